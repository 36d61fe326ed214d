"""Keeps credentials out of every text that leaves the process."""

import re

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
    for secret in _secrets:
        text = text.replace(secret, _MASK)
    return _QUERY.sub(rf"\1{_MASK}", _LOGIN.sub(_mask_login, _AMBIGUOUS.sub(_MASK, text)))


def redact_url(url: str) -> str:
    """For a whole URL, whose login and query may hold spaces."""
    scheme, _, rest = url.partition("://")
    login, at, rest = rest.rpartition("@")
    place, mark, _ = rest.partition("?")
    shown = _MASK if "?" in login else f"{_MASK}@" * len(at) + place + f"?{_MASK}" * len(mark)
    return redact(f"{scheme}://{shown}")


def _mask_login(login: re.Match[str]) -> str:
    return login[0] if login.string.endswith("ipc://", 0, login.start()) else f"{_MASK}@"
