"""Whether a server's certificate is checked, and why it was refused."""

from contextlib import suppress
from pathlib import Path
from urllib.parse import urlsplit

from pipeline.config.source import SourceConfig
from pipeline.core.errors import ConfigError

_PORTS = {"https": 443, "rtsps": 322, "rtmps": 443, "tls": 443}


def is_unverified_by_default(config: SourceConfig) -> bool:
    has_chosen = config.verify_tls is not None or "tls_verify" in (config.options or {})
    return not has_chosen and config.scheme in _PORTS


def tls_options(config: SourceConfig) -> dict[str, str]:
    """For any URL, since a plain one may redirect. FFmpeg's own default depends on its version."""
    if not config.verify_tls:
        return {"tls_verify": "0"}
    return {"tls_verify": "1", "ca_file": _authorities(config)}


def why_refused(config: SourceConfig) -> str | None:
    """FFmpeg says only "Input/output error", so this shakes hands once more to learn the cause."""
    import socket
    import ssl

    if not config.verify_tls:
        return None
    with suppress(OSError, ValueError):
        url = urlsplit(config.path or "")
        if url.scheme in _PORTS:
            trust = ssl.create_default_context(cafile=_authorities(config))
            address = url.hostname, url.port or _PORTS[url.scheme]
            with socket.create_connection(address, config.silence_limit) as connection:
                try:
                    trust.wrap_socket(connection, server_hostname=url.hostname).close()
                except ssl.SSLCertVerificationError as error:
                    return f"its certificate is refused: {error.verify_message.rstrip('.')}"
    return "an input/output error, as when it leads to a server whose certificate is refused"


def _authorities(config: SourceConfig) -> str:
    """PyAV's wheels look for the system's where the machine that built them had its own."""
    import ssl

    is_named = isinstance(config.verify_tls, str)
    file = str(config.verify_tls) if is_named else ssl.get_default_verify_paths().cafile
    if not file:
        raise ConfigError("source.verify_tls: this system lists no authorities; name a CA file")
    if not Path(file).is_file():
        raise ConfigError(f"source.verify_tls: there is no file {file}")
    return file
