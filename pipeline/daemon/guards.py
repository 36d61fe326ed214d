"""Who may ask the status server, and whose pages may show its pictures."""

import base64
import binascii
import hmac
import ipaddress
import socket
from collections.abc import Mapping
from contextlib import suppress
from email.message import Message
from http import HTTPStatus
from typing import TypeVar
from urllib.parse import urlsplit

from pipeline.config.model import StatusConfig, origin_of

Named = TypeVar("Named")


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


def refuse_other_pages(headers: Message) -> None:
    """Any web page can make a browser send a POST, but the browser then says whose it is."""
    origin, own = headers.get("Origin"), headers.get("Host", "")
    is_own = origin is None or origin.lower().partition("://")[2] == own.lower() != ""
    if not is_own or headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin"):
        raise RefusedError(HTTPStatus.FORBIDDEN, "a page of another origin cannot do that")


def stream_named(query: Mapping[str, str], streams: Mapping[str, Named]) -> Named:
    """Raises RefusedError. The name may be left out if there is only one."""
    if "stream" not in query and len(streams) != 1:
        raise RefusedError(HTTPStatus.BAD_REQUEST, "say which stream, with ?stream=NAME")
    if (name := query.get("stream", next(iter(streams), ""))) not in streams:
        raise RefusedError(HTTPStatus.NOT_FOUND, "there is no such stream")
    return streams[name]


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
