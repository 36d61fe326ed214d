"""What the config's sections have in common, and the kinds of value that several of them use."""

from typing import get_args

from msgspec import Struct

from pipeline.config import values
from pipeline.config.convert import RuleError
from pipeline.config.values import Kind, choice
from pipeline.wire.endpoints import is_socket_file, parse_endpoint
from scaler.color import Matrix, Range, Siting


class Section(Struct, frozen=True, kw_only=True):
    """A key is a field annotated with its `Kind`, unless it holds sections, and its help."""

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def need_one(self, *keys: str) -> None:
        if len(given := self.given(*keys)) > 1:
            raise RuleError(given[1], f"give {given[0]} or {given[1]}, not both")
        if not given:
            raise RuleError("", f"needs one of {', '.join(keys)}")

    def refuse(self, keys: str, why: str) -> None:
        if given := self.given(*keys.split()):
            raise RuleError(given[0], why)


MATRIX = choice(*get_args(Matrix))
RANGE = choice(*get_args(Range))
SITING = choice(*get_args(Siting))
ENDPOINT = Kind(
    lambda value: parse_endpoint(values.text(value)),
    {"type": "string"},
    is_path=is_socket_file,
)
