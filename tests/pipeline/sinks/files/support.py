"""A short job of colour bars, and its frames."""

from pathlib import Path

import pipeline
from tests.pipeline.support import collect

BARS = {"pattern": "bars", "size": "96x64", "frames": 10, "fps": "30000/1001"}


def write(file, source=BARS, scale=None, **keys):
    pipeline.run({"source": source, "scale": scale, "outputs": {"file": file, **keys}})
    return Path(file)


def bars(**scale):
    return [message.frame for message in collect(BARS, **scale)]
