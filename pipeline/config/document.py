"""A config as it was written: a tree whose every value knows where it came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from pipeline.core.errors import ConfigError

MAX_DEPTH = 16
SIZE_KEYS = ("size", "width", "height", "factor")
# These sections may be given as a single value, which stands for this key.
SHORT_FOR = {"source": "path", "status": "listen"}


@dataclass
class Node:
    """A dict or list of nodes, or a scalar. YAML's scalars stay text until they have a key."""

    value: Any
    where: str  # a file and line, or a flag
    folder: Path = field(default_factory=Path)  # where its relative paths start

    def plain(self) -> Any:
        if isinstance(self.value, dict):
            return {key: node.plain() for key, node in self.value.items()}
        if isinstance(self.value, list):
            return [node.plain() for node in self.value]
        return self.value

    def spelled_out(self, section: str) -> "Node":
        if section not in SHORT_FOR or isinstance(self.value, dict | list) or not self.value:
            return self
        return Node({SHORT_FOR[section]: self}, self.where, self.folder)

    def nearest(self, keys: Sequence[str]) -> "Node":
        """The node at these keys, or the last one on the way that exists."""
        if not keys:
            return self
        if isinstance(self.value, list) and keys[0].isdecimal() and int(keys[0]) < len(self.value):
            child: Node = self.value[int(keys[0])]
        elif isinstance(self.value, dict) and keys[0] in self.value:
            child = self.value[keys[0]]
        else:
            child = self
        return child.nearest(keys[1:])


def from_python(value: Any, where: str, depth: int = 0) -> Node:
    if depth > MAX_DEPTH:
        raise ConfigError(f"{where}: nested more than {MAX_DEPTH} levels deep")
    if isinstance(value, Mapping):
        return Node({str(k): from_python(v, where, depth + 1) for k, v in value.items()}, where)
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return Node([from_python(item, where, depth + 1) for item in value], where)
    return Node(value, where)


def override(document: Node, path: str, new: Node) -> None:
    """Set the value at a dotted path, such as outputs.0.file."""
    *parents, last = path.split(".")
    node = document
    for key in parents:
        node = _child(node, key, new.where)
    if parents[-1:] == ["scale"] and last in SIZE_KEYS and isinstance(node.value, dict):
        for rival in ("size", "factor") if last in ("width", "height") else SIZE_KEYS:
            node.value.pop(rival, None)
    place = _child(node, last, new.where)
    place.value, place.where, place.folder = new.value, new.where, new.folder


def _child(node: Node, key: str, where: str) -> Node:
    """The child at `key`, made if it is missing. It is a copy, since an alias may share it."""
    if isinstance(node.value, dict) and key == "0" and {"file", "zmq"} & set(node.value):
        return node  # a single output that is not written as a list
    if isinstance(node.value, list):
        if not key.isdecimal() or int(key) > len(node.value):
            raise ConfigError(
                f"{where}: expected an index from 0 to {len(node.value)}, not {key!r}"
            )
        index: Any = int(key)
        if index == len(node.value):
            node.value.append(Node(None, where))
    else:
        if not isinstance(node.value, dict):
            node.value = [Node(None, where)] if key == "0" else {}
            return _child(node, key, where)
        index = key
        node.value.setdefault(key, Node(None, where))
    old = node.value[index].spelled_out(key)
    value = old.value.copy() if isinstance(old.value, dict | list) else old.value
    child = node.value[index] = Node(value, old.where, old.folder)
    return child
