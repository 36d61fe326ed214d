"""A source as a program gives it, which may be bytes or a file object."""

import os
from collections.abc import Mapping
from typing import Any, BinaryIO

from msgspec import structs

from pipeline.config.source import SourceConfig
from pipeline.core.blob import Blob, is_blob, path_of

Location = str | os.PathLike[str] | bytes | bytearray | memoryview | BinaryIO
SourceLike = Location | Mapping[str, Any]

NO_PATH = "<given>"


def without_blob(source: SourceLike) -> tuple[dict[str, Any], Blob | None]:
    """Return a config's `source`, and what its path stands for."""
    keys = dict(source) if isinstance(source, Mapping) else {"path": source}
    if not is_blob(given := keys.get("path")):
        return keys, None
    path = path_of(given)
    return keys | {"path": path or NO_PATH}, None if path else Blob(given)


def with_blob(config: SourceConfig, blob: Blob | None) -> SourceConfig:
    return structs.replace(config, blob=blob) if blob else config
