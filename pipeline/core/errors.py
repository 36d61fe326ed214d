"""What can go wrong, and how it is put in one line."""

from pipeline.core.redaction import redact


class PipelineError(Exception):
    """Raised when reading, scaling or writing fails. The package's other errors derive from it.

    Args:
        message: The cause, in one line. Credentials are removed from it.
    """

    def __init__(self, message: str) -> None:
        super().__init__(redact(message))


class ConfigError(PipelineError):
    """Raised when a config, a flag or an argument asks for something that cannot be done."""


class DamagedPacketError(Exception):
    """One packet of audio or subtitles cannot be used. The next one may do better."""


class DamagedFrameError(PipelineError):
    """Raised by a `VideoReader` for a frame that is damaged, or depends on a damaged one."""


class HandshakeError(PipelineError):
    """Raised when a ZeroMQ peer refuses the connection, or does not have the expected key."""


class Stopped(Exception):  # noqa: N818
    """Ends a wait once its stream has been told to stop."""


def reason(error: BaseException) -> str:
    """The cause alone. The system's and FFmpeg's full texts repeat the path or URL."""
    if isinstance(error, PipelineError):
        return str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return redact(getattr(error, "strerror", None) or f"{type(error).__name__}: {error}")


def as_failure(error: Exception, subject: str) -> PipelineError:
    """Even a fault that nobody foresaw ends in one line, with the original as its cause."""
    if isinstance(error, PipelineError):
        return error
    failure = PipelineError(f"{subject} failed: {reason(error)}")
    failure.__cause__ = error
    return failure


class explained:  # noqa: N801 (it reads as contextlib's do, and is a class to be quick and reusable)
    """Turns an OSError, or one of `kinds`, into "cannot ACTION: cause"."""

    def __init__(self, action: str, *kinds: type[Exception]) -> None:
        self._action = action
        self._kinds: tuple[type[Exception], ...] = (OSError, *kinds)

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if error and isinstance(error, self._kinds):
            raise PipelineError(f"cannot {self._action}: {reason(error)}") from None
