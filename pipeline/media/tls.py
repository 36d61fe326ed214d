"""Whether a server's certificate is checked, and why it was refused."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pipeline.core.errors import ConfigError

_PORTS = {"https": 443, "rtsps": 322, "rtmps": 443, "tls": 443}


def is_encrypted(scheme: str) -> bool:
    return scheme in _PORTS


def tls_options(verify: bool | str | None) -> dict[str, str]:
    """Any URL gets these, since a plain one may redirect. FFmpeg's default varies by version."""
    if not verify:
        return {"tls_verify": "0"}
    return {"tls_verify": "1", "ca_file": _authorities(verify)}


def why_refused(location: str, verify: bool | str | None, timeout: float) -> str | None:
    """FFmpeg says only "Input/output error", so this shakes hands once more to learn the cause."""
    import socket
    import ssl

    if not verify:
        return None
    with suppress(OSError, ValueError):
        url = urlsplit(location)
        if url.scheme in _PORTS:
            trust = ssl.create_default_context(cafile=_authorities(verify))
            address = url.hostname, url.port or _PORTS[url.scheme]
            with socket.create_connection(address, timeout) as connection:
                try:
                    trust.wrap_socket(connection, server_hostname=url.hostname).close()
                except ssl.SSLCertVerificationError as error:
                    return f"its certificate is refused: {error.verify_message.rstrip('.')}"
    return "an input/output error, as when it leads to a server whose certificate is refused"


def _authorities(verify: bool | str) -> str:
    """PyAV's wheels look for the system's where the machine that built them had its own."""
    import ssl

    file = verify if isinstance(verify, str) else ssl.get_default_verify_paths().cafile
    if not file:
        raise ConfigError("verify_tls: this system lists no authorities; name a CA file")
    if not Path(file).is_file():
        raise ConfigError(f"verify_tls: there is no file {file}")
    return file
