"""YAML to a document. It is built from parser events, so limits apply before anything grows."""

import codecs
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from pipeline.config.document import MAX_DEPTH, Node
from pipeline.core.errors import ConfigError, reason

MAX_BYTES = 256 << 10
MAX_VALUES = 20_000  # with aliases expanded

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_yaml(path: Path) -> Node:
    try:
        with path.expanduser().open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"cannot read {path}: {reason(error)}") from None
    if len(data) > MAX_BYTES:
        raise ConfigError(f"{path} is over {MAX_BYTES >> 10} KiB, so not a config; -i takes video")
    folder = path.expanduser().parent
    return parse_yaml(_decoded(data, path), lambda line: f"{path}:{line + 1}", folder)


def _decoded(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:2].count(0) == 1:  # UTF-16 without a mark
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{path}:{line}: this is not UTF-8 text; save it as UTF-8") from None
    # Text pasted from a web page is often indented with no-break spaces.
    if found := re.search(r"(?m)^ *\u00a0|:\u00a0", text):
        line = text.count("\n", 0, found.start()) + 1
        raise ConfigError(f"{path}:{line}: found a no-break space; replace it with a plain one")
    return text.lstrip("\ufeff").rstrip("\x1a")


def parse_yaml(text: str, place: Callable[[int], str], folder: Path) -> Node:
    try:
        return _Builder(YAML(typ="base", pure=True).parse(text), place, folder).document()
    except YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        line = mark.line if mark else text.count("\n", 0, getattr(error, "position", 0))
        problem = getattr(error, "problem", None) or getattr(error, "reason", "not YAML")
        if "'\\t'" in problem:
            problem = "found a tab; YAML is indented with spaces"
        elif "${" in "".join(text.split("\n")[line : line + 1]):
            problem += "; inside { } or [ ], a value with ${...} needs quotes"
        elif re.search(r": +\{\w+\}", text):
            problem += "; a value that starts with { needs quotes"
        raise ConfigError(f"{place(line)}: {problem}") from None
    except (AssertionError, ValueError, OverflowError) as error:  # directives and escapes
        raise ConfigError(f"{place(0)}: not YAML: {error}") from None


class _Builder:
    def __init__(self, stream: Iterator[Any], place: Callable[[int], str], folder: Path) -> None:
        self._events, self._place, self._folder = stream, place, folder
        self._anchors: dict[str, tuple[Node, int]] = {}
        self._values = 0

    def document(self) -> Node:
        documents = [
            self._node(next(self._events), 0)
            for event in self._events
            if isinstance(event, events.DocumentStartEvent)
        ]
        documents = [node for node in documents if node.value not in ("", None)]
        if len(documents) > 1:
            raise ConfigError(f"{documents[1].where}: a second document; a config has one")
        return documents[0] if documents else Node({}, self._place(0), self._folder)

    def _node(self, event: Any, depth: int) -> Node:
        where, before = self._place(event.start_mark.line), self._values
        if depth > MAX_DEPTH:
            raise ConfigError(f"{where}: nested more than {MAX_DEPTH} levels deep")
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self._anchors:
                raise ConfigError(f"{where}: *{event.anchor} has no anchor; quote a glob")
            node, size = self._anchors[event.anchor]
            self._count(size, where)
            if _depth(node) + depth > MAX_DEPTH:
                raise ConfigError(f"{where}: nested more than {MAX_DEPTH} levels deep")
            return Node(node.value, node.where, node.folder)
        if event.tag not in (None, "tag:yaml.org,2002:str"):
            raise ConfigError(f"{where}: a config has no use for YAML tags such as {event.tag}")
        self._count(1, where)
        node = Node(self._value(event, depth), where, self._folder)
        if event.anchor:
            self._anchors[event.anchor] = node, self._values - before
        return node

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, events.ScalarEvent):
            is_null = not event.style and event.value in ("~", "null", "Null", "NULL")
            return None if is_null else event.value
        children = self._children(depth + 1)
        return list(children) if isinstance(event, events.SequenceStartEvent) else _keyed(children)

    def _children(self, depth: int) -> Iterator[Node]:
        while not isinstance(event := next(self._events), events.CollectionEndEvent):
            yield self._node(event, depth)

    def _count(self, values: int, where: str) -> None:
        self._values += values
        if self._values > MAX_VALUES:
            raise ConfigError(f"{where}: over {MAX_VALUES} values, counting those behind aliases")


def _keyed(children: Iterator[Node]) -> dict[str, Node]:
    entries: dict[str, Node] = {}
    for key, node in zip(children, children, strict=True):
        if not isinstance(key.value, str):
            raise ConfigError(f"{key.where}: a key must be text; quote a value that starts with {{")
        if key.value in entries:
            first = entries[key.value].where
            raise ConfigError(f"{key.where}: duplicate key {key.value!r}, first at {first}")
        entries[key.value] = Node(node.value, key.where, node.folder)
    if merge := entries.pop("<<", None):
        for base in merge.value if isinstance(merge.value, list) else [merge]:
            if not isinstance(base.value, dict):
                raise ConfigError(f"{merge.where}: << takes a mapping, or a list of them")
            entries = base.value | entries
    return entries


def _depth(node: Node) -> int:
    children = node.value.values() if isinstance(node.value, dict) else node.value
    return 1 + max(map(_depth, children), default=0) if isinstance(node.value, dict | list) else 0
