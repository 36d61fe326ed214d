"""CURVE keys: making them, reading them, and putting them on a socket."""

import os
import tempfile
import threading
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import zmq
from zmq.auth.certs import create_certificates, load_certificate
from zmq.utils import z85

from pipeline.core.errors import ConfigError, explained, reason
from pipeline.core.logs import Log

# Of the protocol by which ZeroMQ asks whether to let a peer in: its RFC 27.
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"
_STATUS = {True: b"200", False: b"400"}

PathLike = str | os.PathLike[str]


class Curve:
    """Holds one side's CURVE keys, which encrypt and authenticate a ZeroMQ connection.

    `scaler-pipe --make-keys NAME` writes the files NAME.key and NAME.key_secret. Pass a `Curve` to
    `Subscriber`, which calls its methods for you.

    Args:
        secret_key: The path of this side's .key_secret file.
        server_key: For the side that connects, the path of the other side's .key file.
        allow: For the side that binds, the .key files of those who may connect, or folders of such
            files.

    Raises:
        ConfigError: A file cannot be read or is not the right kind of key, or this build of ZeroMQ
            has no CURVE.

    Example:
        keys = Curve("viewer.key_secret", server_key="board.key")
        subscriber = Subscriber("tcp://127.0.0.1:5556", curve=keys)
    """

    def __init__(
        self,
        secret_key: PathLike,
        *,
        server_key: PathLike | None = None,
        allow: PathLike | Iterable[PathLike] = (),
    ) -> None:
        if not zmq.has("curve"):
            raise ConfigError("this build of ZeroMQ has no CURVE, so it cannot encrypt")
        self._public, secret = _read_key(Path(secret_key))
        if secret is None:
            raise ConfigError(f"{secret_key} holds no secret key; its name ends in .key_secret")
        if zmq.curve_public(secret) != self._public:
            raise ConfigError(f"the two keys in {secret_key} do not belong together")
        self._secret = secret
        self._server = _read_key(Path(server_key))[0] if server_key else None
        self._allow = tuple(map(Path, [allow] if isinstance(allow, str | os.PathLike) else allow))
        for path in self._allowed_files():
            _read_key(path)
        self._log = Log()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Curve) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def protect(self, socket: "zmq.Socket[bytes]", binds: bool) -> None:
        """Put the keys on a socket, before the socket binds or connects.

        Args:
            socket: The ZeroMQ socket.
            binds: Whether the socket will bind, and so be the CURVE server.

        Raises:
            ConfigError: The socket binds and `allow` is empty, or connects and has no `server_key`.
        """
        if not (self._allow if binds else self._server):
            raise ConfigError(
                f"curve needs {'allow to bind' if binds else 'server_key to connect'}"
            )
        socket.curve_secretkey, socket.curve_publickey = self._secret, self._public
        if binds:
            socket.curve_server, socket.zap_domain = True, b"scaler-pipe"
        else:
            socket.curve_serverkey = self._server

    def start_authenticator(self, context: "zmq.Context[Any]") -> threading.Thread:
        """Start and return the thread that checks clients' keys for the sockets of `context`.

        Only sockets that bind need the thread. It ends when the context is terminated.
        """
        # pyzmq's own authenticator needs an event loop, and fails with the one of Windows.
        handler = context.socket(zmq.REP)
        handler.linger = 0
        handler.bind(_ZAP_ENDPOINT)
        thread = threading.Thread(target=self._answer, args=(handler,), name="keys", daemon=True)
        try:
            thread.start()
        except RuntimeError:
            handler.close()
            raise
        return thread

    def _answer(self, handler: "zmq.Socket[bytes]") -> None:
        with handler, suppress(zmq.ContextTerminated):
            while True:
                version, request, domain, _, _, mechanism, *keys = handler.recv_multipart()
                is_curve = mechanism == b"CURVE"
                is_allowed = is_curve and self.callback(domain.decode(), z85.encode(keys[0]))
                handler.send_multipart([version, request, _STATUS[is_allowed], b"", b"", b""])

    def callback(self, domain: str, key: bytes) -> bool:
        """Return whether the client with the public `key` may connect. The `domain` is ignored.

        The authenticator calls this method at each handshake. The files in `allow` are read each
        time, so a new key needs no restart.
        """
        for path in self._allowed_files():
            try:
                if _read_key(path)[0] == key:
                    return True
            except ConfigError as error:
                self._log.warning("%s", str(error))
        self._log.warning("refused the key %s, which is not in curve.allow", key.decode())
        return False

    def _allowed_files(self) -> list[Path]:
        files: list[Path] = []
        for path in self._allow:
            files += path.glob("[!.]*.key") if os.path.isdir(path) else [path]  # noqa: PTH112 (it never raises)
        return files

    def _identity(self) -> tuple[object, ...]:
        return self._public, self._server, self._allow


def _read_key(path: Path) -> tuple[bytes, bytes | None]:
    try:
        path.stat()  # for the system's own words if it is missing
        keys = load_certificate(path)
        if any(key is not None and len(z85.decode(key)) != 32 for key in keys):
            raise ValueError
    except OSError as error:
        raise ConfigError(f"cannot read the key {path}: {reason(error)}") from None
    except Exception:  # the decoder has several ways to fail
        raise ConfigError(f"{path} is not a key; scaler-pipe --make-keys NAME makes one") from None
    return keys


def make_keys(name: Path) -> tuple[Path, Path]:
    """NAME.key, to hand out, and NAME.key_secret, which only its owner can read."""
    public, secret = (name.with_name(name.name + suffix) for suffix in (".key", ".key_secret"))
    for path in (public, secret):
        if os.path.lexists(path):
            raise ConfigError(f"{path} exists, and a key is never replaced")
    with explained(f"write {public}"), tempfile.TemporaryDirectory(dir=name.parent) as private:
        made = create_certificates(private, name.name)
        for source, target, mode in zip(made, (public, secret), (0o644, 0o600), strict=True):
            Path(source).chmod(mode)
            Path(source).rename(target)
    return public, secret
