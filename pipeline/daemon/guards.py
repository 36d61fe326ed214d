"""Who may ask the status server, and whose pages may show its pictures."""

import base64
import binascii
import hmac
import ipaddress
import socket
from contextlib import suppress
from email.message import Message
from http import HTTPStatus
from urllib.parse import urlsplit

from pipeline.config.model import StatusConfig, origin_of


class RefusedError(Exception):
    def __init__(self, status: HTTPStatus, why: str) -> None:
        self.status, self.why = status, why


def admit(headers: Message, config: StatusConfig, token: str | None = None) -> None:
    """Raises RefusedError. A `token` that is given stands in for the header's."""
    # A browser always names the host. A load balancer's check may not.
    if "Host" in headers and not _is_our_name(headers["Host"], config):
        raise RefusedError(HTTPStatus.FORBIDDEN, "unknown Host; add it to status.hosts")
    offered = token.encode() if token else _token_in(headers.get("Authorization", ""))
    if config.token and not hmac.compare_digest(offered, config.token.encode()):
        raise RefusedError(HTTPStatus.UNAUTHORIZED, "give the token, as the password or a bearer")


def sharing(headers: Message, config: StatusConfig) -> dict[str, str]:
    """Return the headers that let the page which has asked use a picture, if the config does."""
    origin = origin_of(headers.get("Origin") or headers.get("Referer", ""))
    if not origin or origin not in config.origins:
        return {}
    return {"Cross-Origin-Resource-Policy": "cross-origin", "Access-Control-Allow-Origin": origin}


def _is_our_name(header: str, config: StatusConfig) -> bool:
    """A web page can point a name of its own at this machine. It cannot do that with an address."""
    try:
        host = urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return False
    with suppress(ValueError):
        return ipaddress.ip_address(host).is_loopback or bool(config.token)
    machine = socket.gethostname().lower()
    own = (machine, f"{machine}.local") if config.token else ()
    return host in ("localhost", config.listen[0], *config.hosts, *own)


def _token_in(authorization: str) -> bytes:
    scheme, _, value = authorization.partition(" ")
    if scheme.lower() == "basic":
        with suppress(binascii.Error, ValueError):
            return base64.b64decode(value).partition(b":")[2]
    return value.strip().encode("latin-1", "replace") if scheme.lower() == "bearer" else b""
