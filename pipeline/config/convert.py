"""A document to the model's types, with errors that give the file, the line and the key."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

from msgspec import Struct

from pipeline.config.document import Node
from pipeline.config.values import NAME, Kind, suggestion
from pipeline.config.variables import expand
from pipeline.core import system
from pipeline.core.errors import ConfigError

Keys = tuple[str, ...]

_MISTAKEN_FOR = {
    "file": ("path",),
    "url": ("path", "zmq"),
    "path": ("file",),
    "input": ("source", "path"),
    "stream": ("streams", "topic"),
}


class RuleError(ValueError):
    """From a section that finds its keys at odds. `key` is a dotted path within the section."""

    def __init__(self, key: str | Keys, problem: str) -> None:
        super().__init__(problem)
        self.keys = tuple(filter(None, key.split("."))) if isinstance(key, str) else key


class Key(NamedTuple):
    type: Any
    kind: Kind | None  # None where it holds sections
    help: str


@cache
def keys_of(section: type[Struct]) -> dict[str, Key]:
    keys = {}
    for name, hint in get_type_hints(section, include_extras=True).items():
        if get_origin(hint) is Annotated:
            type, *notes, help = get_args(hint)
            if isinstance(type, UnionType):
                type = next(option for option in get_args(type) if option is not NoneType)
            keys[name] = Key(type, notes[0] if notes else None, help)
    return keys


def convert(node: Node, type: Any, keys: Keys = ()) -> Any:
    """`type` is a section, a tuple of sections, or a dict of them by name."""
    if get_origin(type) is tuple:
        items = node.value if isinstance(node.value, list) else [node]
        section = get_args(type)[0]
        return tuple(convert(item, section, (*keys, str(i))) for i, item in enumerate(items))
    if get_origin(type) is dict:
        named = {}
        for name, child in _entries(node, keys).items():
            with _located(child, keys):
                NAME.parse(name)
            named[name] = convert(child, get_args(type)[1], (*keys, name))
        return named
    return _section(node, type, keys)


def _section(node: Node, section: type[Struct], keys: Keys) -> Any:
    known, fields = keys_of(section), {}
    node = node.spelled_out(keys[-1]) if keys else node
    for name, child in _entries(node, keys).items():
        if not keys and name.startswith("x-"):  # a place for anchors
            continue
        with _located(child, keys):
            if name not in known:
                raise ValueError(f"unknown key {name!r}; {_hint(name, known)}")
        if child.value is not None:
            type, kind, _ = known[name]
            place = (*keys, name)
            fields[name] = _scalar(child, kind, place) if kind else convert(child, type, place)
    try:
        return section(**fields)
    except RuleError as error:
        raise _error(node.nearest(error.keys), keys + error.keys, str(error)) from None


def _hint(name: str, known: dict[str, Key]) -> str:
    if meant := next((key for key in _MISTAKEN_FOR.get(name, ()) if key in known), None):
        return f"did you mean {meant}?"
    if "scale" in known and name in keys_of(known["scale"].type):
        return f"did you mean scale.{name}?"
    return suggestion(name, known)


def _entries(node: Node, keys: Keys) -> dict[str, Node]:
    if node.value in ("", None):
        return {}
    if not isinstance(node.value, dict):
        found = "a list" if isinstance(node.value, list) else "a single value"
        raise _error(node, keys, f"expected keys and values, as in 'key: value', not {found}")
    return node.value


def _scalar(node: Node, kind: Kind, keys: Keys) -> Any:
    with _located(node, keys):
        if (written := node.plain()) == "":
            raise ValueError("has no value; quote one that starts with #")
        if (value := expand(written, kind.is_secret)) == "":
            raise ValueError(f"{written} is empty")
        try:
            parsed = kind.parse(value)
        except ValueError as error:
            if isinstance(value, str) and value != written:  # it may be a credential
                raise ValueError(str(error).replace(repr(value), written)) from None
            raise
        if isinstance(parsed, tuple) and kind.is_path:
            return tuple(_placed(item, kind, node.folder) for item in parsed)
        return _placed(parsed, kind, node.folder) if kind.is_path else parsed


def _placed(value: str, kind: Kind, folder: Path) -> str:
    if not (kind.is_path and kind.is_path(value)):
        return value
    if os.path.normcase(value) == os.devnull:  # on Windows it looks like a relative path
        return os.devnull
    system.check_path(value)
    scheme = "ipc://" if value.startswith("ipc://") else ""
    try:
        path = folder / Path(value.removeprefix(scheme)).expanduser()
    except RuntimeError:
        raise ValueError(f"{value!r} names an unknown user's home") from None
    if os.path.realpath(shorter := os.path.normpath(path)) == os.path.realpath(path):
        path = Path(shorter)  # not where ".." follows a link
    return scheme + ("./-" if str(path) == "-" else str(path))


@contextmanager
def _located(node: Node, keys: Keys) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise _error(node, keys, str(error)) from None


def _error(node: Node, keys: Keys, problem: str) -> ConfigError:
    is_flag = node.where.startswith("-")
    parts = (node.where, "" if is_flag else ".".join(keys), problem)
    return ConfigError(": ".join(filter(None, parts)))
