"""Expands ${VAR}, and marks what may be a credential as secret."""

import os
import re
from typing import Any
from urllib.parse import quote

from pipeline.core.filetypes import is_url
from pipeline.core.redaction import remember_secret

_VARIABLE = re.compile(r"\$(\$?)\{([^}]*)\}")


def expand(value: Any, is_secret: bool) -> Any:
    if isinstance(value, list):
        return [expand(item, is_secret) for item in value]
    if isinstance(value, dict):
        return {key: expand(item, is_secret) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    return _VARIABLE.sub(lambda match: _substitute(match, is_secret), value)


def _substitute(match: re.Match[str], is_secret: bool) -> str:
    is_escaped, name = match.groups()
    if is_escaped:
        return match[0][1:]
    if (content := os.environ.get(name)) is None:
        raise ValueError(f"the environment variable {name} is not set")
    before, after = match.string[: match.start()], match.string[match.end() :]
    is_login = ":" in before and re.match(r"[^/]*@", after)  # even if the scheme is mistyped
    if is_login:
        remember_secret(content)
    if is_login and re.fullmatch(r"\w+://[^/@]*", before):
        content = quote(content, safe=":")  # a password may hold @, / or %
    if is_secret or _is_camera_url(before + content + after):
        remember_secret(content)
    return content


def _is_camera_url(text: str) -> bool:
    """Some cameras take their password in the path, so every variable in one counts."""
    return is_url(text) and not text.lower().startswith(("tcp:", "ipc:"))
