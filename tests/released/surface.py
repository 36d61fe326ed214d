"""What a program can rely on, read from whichever scaler-pipe is imported.

It uses documented names alone, so that it runs on any release as it does on today's code.
"""

import inspect
import json
import re
import socket
import subprocess
import sys
import time
from urllib.request import ProxyHandler, build_opener

import pipeline
import scaler

ROUTES = ("/", "/status.json", "/healthz", "/metrics", "/thumbnail.jpg?stream=main")
_PROTOCOLS = {
    f"__{n}__" for n in ("enter", "exit", "iter", "next", "aenter", "aexit", "aiter", "anext")
}


def names():
    """Each public name and member, with its parameters if it can be called."""
    found = {}
    for package in (scaler, pipeline):
        for name in package.__all__:
            value = getattr(package, name)
            found[f"{package.__name__}.{name}"] = _parameters(value)
            for member in _members(value):
                found[f"{package.__name__}.{name}.{member}"] = _parameters(getattr(value, member))
    scaling = scaler.Scaler((2, 2))
    return found | {f"scaler.Scaler.{name}": None for name in vars(scaling) if name[0] != "_"}


def reader():
    """Return the same for what `pipeline.frames` returns, whose class has no public name."""
    with pipeline.frames({"pattern": "bars", "size": "16x12", "frames": 1}) as frames:
        return {
            # Python calls a protocol's methods, so their parameters' names are no promise.
            f"pipeline.frames().{n}": None if n in _PROTOCOLS else _parameters(getattr(frames, n))
            for n in _members(type(frames))
        }


def _members(value):
    ours = [
        c for c in getattr(value, "__mro__", ()) if c.__module__.startswith(("scaler", "pipeline"))
    ]
    return sorted({n for c in ours for n in vars(c) if n[0] != "_" or n in _PROTOCOLS})


def _parameters(value):
    """Each one's name and kind, and its default if it has one."""
    try:
        parameters = inspect.signature(value).parameters.values()
    except (TypeError, ValueError):
        return None
    return [
        f"{p.kind.name.lower()} {p.name}" + ("" if p.default is p.empty else f"={p.default!r}")
        for p in parameters
    ]


def flags():
    words = [sys.executable, "-m", "pipeline", "--help"]
    text = subprocess.run(words, capture_output=True, text=True, check=True).stdout
    return sorted(set(re.findall(r"(?<=[ \[])--?[a-z][a-z-]*", text)))


def keys(schema):
    """Each section's keys, and the words that a key takes, from configs/schema.json."""
    found = []
    for section, body in {"top": schema, **schema["$defs"]}.items():
        for key, entry in body.get("properties", {}).items():
            found += [f"{section}.{key}", *(f"{section}.{key}={w}" for w in entry.get("enum", ()))]
    return found


def served():
    """Each route's type, the metrics with their labels, and the fields of /status.json."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    config = {"source": {"pattern": "bars", "size": "32x24"}, "outputs": {"file": "/dev/null"}}
    types, bodies = [], {}
    with pipeline.Pipeline(config | {"status": port}) as running:
        while running.summary().frames < 2 and not running.wait(0):
            time.sleep(0.01)
        for route in ROUTES:
            with build_opener(ProxyHandler({})).open(f"http://127.0.0.1:{port}{route}") as reply:
                types.append(f"{route} {reply.headers.get_content_type()}")
                bodies[route] = reply.read()
    samples = re.findall(r"(?m)^(scaler_pipe_\w+)\{(.*)\}", bodies["/metrics"].decode())
    metrics = {" ".join([name, *re.findall(r'(\w+)="', labels)]) for name, labels in samples}
    status = json.loads(bodies["/status.json"])
    return {"routes": types, "metrics": sorted(metrics), "status": sorted(_fields(status))}


def _fields(value, path=""):
    if isinstance(value, dict):
        return {f for key, item in value.items() for f in _fields(item, f"{path}.{key}")} | {path}
    return _fields(value[0], path) if isinstance(value, list) and value else {path}
