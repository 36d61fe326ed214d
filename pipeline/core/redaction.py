"""Keeps credentials out of every text that leaves the process."""

import re
from urllib.parse import quote, unquote

_MASK = "***"
# A shorter secret would blot out ordinary words. In a URL it is hidden by its place.
_SHORTEST = 4
# An @ after a ? may end a password or lie in a query, so either side of it may be secret.
_AMBIGUOUS = re.compile(r"(?<=://)[^\s?]*\?\S*@(\S*[^\s'\":,;])?")
_LOGIN = re.compile(r"(?<=://)\S*@|(?<=:)[^\s/:@]+@(?=[\w\[])")
_QUERY = re.compile(r"(://[^\s?]*\?)[^\s'\"]*[^\s'\":,;]")

_secrets: tuple[str, ...] = ()


def remember_secret(secret: str) -> None:
    global _secrets
    if len(secret) >= _SHORTEST:
        _secrets = tuple(sorted({*_secrets, secret}, key=len, reverse=True))


def redact(text: str) -> str:
    """Without the remembered secrets, and without any URL's login or query."""
    return _mask_urls(_mask_secrets(text))


def redact_url(url: str) -> str:
    """For a whole URL. It is escaped meanwhile, so that no space or quote can end it early."""
    scheme, _, rest = _mask_secrets(url).partition("://")
    # What follows an RTMP URL's host and application is the stream's key.
    if scheme.startswith("rtmp") and (parts := re.match(r"([^/]*/[^/?]*/)(.+)", rest)):
        rest = _MASK if "@" in parts[2] else parts[1] + _MASK
    escaped = quote(rest, safe="/@?*", errors="surrogateescape")
    return unquote(_mask_urls(f"{scheme}://{escaped}"), errors="surrogateescape")


def _mask_secrets(text: str) -> str:
    for secret in _secrets:
        text = text.replace(secret, _MASK)
    return text


def _mask_urls(text: str) -> str:
    return _QUERY.sub(rf"\1{_MASK}", _LOGIN.sub(_mask_login, _AMBIGUOUS.sub(_MASK, text)))


def _mask_login(login: re.Match[str]) -> str:
    return login[0] if login.string.endswith("ipc://", 0, login.start()) else f"{_MASK}@"
