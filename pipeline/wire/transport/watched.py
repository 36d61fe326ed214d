"""Arrays that say when the application has let go of them."""

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Watch(weakref.ref[Any]):
    """Is passed to a callback once its array has gone, and has the memory that it viewed."""

    memory: NDArray[np.uint8]


class _Token:
    """Goes when its array does. An array would drop its own watch before calling that back."""

    watch: Watch


class _Watched(np.ndarray[Any, Any]):
    token: _Token


def watched(memory: NDArray[np.uint8], callback: Callable[[Any], object]) -> NDArray[np.uint8]:
    """Return a view. The callback must be built in, or a Ctrl-C could land in it and be lost."""
    view: _Watched = memory.view(_Watched)
    view.token = token = _Token()
    token.watch = Watch(token, callback)
    token.watch.memory = memory
    return view
