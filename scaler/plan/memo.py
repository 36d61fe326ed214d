"""Remembers a method's results on its object.

functools.cache would keep every object alive, or tie each into a cycle that holds its tables until
the collector comes by.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

Method = TypeVar("Method", bound=Callable[..., Any])


def remembered(method: Method) -> Method:
    def recall(self: Any, *arguments: object) -> Any:
        results = vars(self).setdefault("_remembered", {})
        if (result := results.get(key := (method, arguments))) is None:
            result = results[key] = method(self, *arguments)
        return result

    return cast(Method, recall)
