"""The libraries to beat.

Each has a module with a `VERSION`, and a function `contenders(job)` that yields every reasonable
way in which the library does that job. Importing the module fails if the library is missing.
"""

from importlib import import_module
from types import ModuleType

NAMES = ("libyuv", "swscale", "OpenCV", "zimg", "IPP", "Simd")

INSTALLED: dict[str, ModuleType] = {}
MISSING: dict[str, str] = {}  # with the reason

for _name in NAMES:
    try:
        INSTALLED[_name] = import_module(f"{__name__}.{_name.lower()}")
    except (ImportError, OSError) as error:
        MISSING[_name] = str(error)
