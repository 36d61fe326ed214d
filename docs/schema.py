"""The config's JSON Schema, from the model."""

from typing import Any, get_args, get_origin

from msgspec import Struct

from pipeline.config.convert import keys_of
from pipeline.config.document import SHORT_FOR
from pipeline.config.model import Config


def schema() -> dict[str, Any]:
    definitions: dict[str, Any] = {}
    root = _object(Config, definitions)
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "scaler-pipe",
        **root,
        "patternProperties": {"^x-": {}},
        "$defs": definitions,
    }


def _object(section: type[Struct], definitions: dict[str, Any]) -> dict[str, Any]:
    properties = {
        name: {"description": help, **(kind.schema if kind else _sections(type, definitions))}
        for name, (type, kind, help) in keys_of(section).items()
    }
    types = ["object", "string"] if _name(section) in SHORT_FOR else "object"
    return {"type": types, "properties": properties, "additionalProperties": False}


def _sections(type: Any, definitions: dict[str, Any]) -> dict[str, Any]:
    if get_origin(type) is tuple:
        item = _sections(get_args(type)[0], definitions)
        return {"anyOf": [item, {"type": "array", "items": item}]}
    if get_origin(type) is dict:
        return {"type": "object", "additionalProperties": _sections(get_args(type)[1], definitions)}
    definitions[_name(type)] = _object(type, definitions)
    return {"$ref": f"#/$defs/{_name(type)}"}


def _name(section: type[Struct]) -> str:
    return section.__name__.removesuffix("Config").lower()
