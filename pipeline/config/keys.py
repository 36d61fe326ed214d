"""The `curve` block."""

from typing import TYPE_CHECKING, Annotated

from pipeline.config.convert import RuleError
from pipeline.config.section import Section
from pipeline.config.values import PATH, Kind, text

if TYPE_CHECKING:
    from pipeline.wire.transport.curve import Curve

_PATHS = Kind(
    lambda value: tuple(map(text, value if isinstance(value, list) else [value])),
    {"type": ["string", "array"]},
    PATH.is_path,
)


class CurveConfig(Section, frozen=True):
    secret_key: Annotated[str | None, PATH, "This side's `.key_secret` file"] = None
    allow: Annotated[
        tuple[str, ...] | None,
        _PATHS,
        "On the side that binds: the `.key` files, or folders of them, that may connect",
    ] = None
    server_key: Annotated[
        str | None, PATH, "On the side that connects: the other side's `.key` file"
    ] = None

    def check(self, binds: bool) -> None:
        side, needed = ("binds", "allow") if binds else ("connects", "server_key")
        if self.given("secret_key", "allow", "server_key") != ["secret_key", needed]:
            raise RuleError("curve", f"the side that {side} takes secret_key and {needed}")

    def keys(self) -> "Curve":
        from pipeline.wire.transport.curve import Curve

        assert self.secret_key
        return Curve(self.secret_key, server_key=self.server_key, allow=self.allow or ())
