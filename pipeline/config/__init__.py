"""From a YAML file or a mapping to a checked `Config`: document, then convert, then model."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pipeline.config.convert import convert
from pipeline.config.document import Node, from_python
from pipeline.config.model import Config

ConfigLike = str | os.PathLike[str] | Mapping[str, Any] | Config


def load_config(config: ConfigLike) -> Config:
    if isinstance(config, Config):
        return config
    if isinstance(config, Mapping):
        return build_config(from_python(config, "config"))
    return build_config(read_document(Path(config)))


def read_document(path: Path) -> Node:
    from pipeline.config.yaml_reader import read_yaml

    return read_yaml(path)


def build_config(document: Node) -> Config:
    config: Config = convert(document, Config)
    return config
