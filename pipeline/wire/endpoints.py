"""Endpoint names."""

import ipaddress
import re

from pipeline.core import system

_TCP = re.compile(r"tcp://(\*|[\w.-]+|\[[0-9a-f:.]+(?:%\w+)?\]):([0-9]{1,5})/?", re.IGNORECASE)


def parse_endpoint(text: str) -> str:
    text = text.strip()
    if text.lower().startswith("ipc://") and len(text) > len("ipc://"):
        return "ipc://" + _socket_path(text[len("ipc://") :])
    if not (match := _TCP.fullmatch(text)) or not 0 < int(match[2]) < 65536:
        raise ValueError(f"expected tcp://HOST:PORT or ipc://PATH, not {text!r}")
    host, zone = re.findall(r"([^%]*)(.*)", match[1])[0]
    host = (host if _is_interface(host) else host.lower()) + zone
    # ZeroMQ binds addresses and interfaces, but no host names.
    return f"tcp://{'127.0.0.1' if host == 'localhost' else host}:{int(match[2])}"


def _socket_path(path: str) -> str:
    if not system.HAS_UNIX_SOCKETS:
        raise ValueError("ipc:// needs Linux or macOS; on Windows, use tcp://127.0.0.1:PORT")
    if path.startswith("@"):
        system.require_linux("an abstract socket, ipc://@NAME,")
    return path


def _is_interface(name: str) -> bool:
    """Unlike a host's name, an interface's depends on its case."""
    if name == name.lower():
        return False
    import socket

    return name in (each for _, each in socket.if_nameindex())


def is_socket_file(endpoint: str) -> bool:
    """An ipc name that starts with @ is abstract, and has no file."""
    return endpoint.startswith("ipc://") and not endpoint.startswith("ipc://@")


def is_local(endpoint: str) -> bool:
    if not (match := _TCP.fullmatch(endpoint)):
        return True
    try:
        return ipaddress.ip_address(match[1].strip("[]")).is_loopback
    except ValueError:
        return match[1] == "lo"
