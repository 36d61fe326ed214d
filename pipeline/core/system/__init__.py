"""The calls that differ by operating system.

They come in two sets. posix.py and windows.py each have the calls on files, processes and pipes.
linux.py has what only Linux offers, and portable.py has the nearest that other systems can do.

Every run imports this, so the modules that are slow to load are imported where they are used.
"""

import select
import sys

from pipeline.core.system.types import *

if sys.platform == "win32":
    from pipeline.core.system.windows import *
else:
    from pipeline.core.system.posix import *

# The call is looked for as well as the name, so that the other set can be tested on Linux.
if sys.platform == "linux" and hasattr(select, "epoll"):
    from pipeline.core.system.linux import *
else:
    from pipeline.core.system.portable import *  # type: ignore[assignment, unused-ignore]


def require_linux(feature: str) -> None:
    """Raise a ValueError that names the feature, on any other system."""
    if not IS_LINUX:
        raise ValueError(f"{feature} needs Linux")


def keep_forever(thing: object) -> None:
    """Have it never be freed, not even at the interpreter's exit."""
    import ctypes

    ctypes.pythonapi.Py_IncRef(ctypes.py_object(thing))
