"""What a seed stands for. Times are seconds from the camera's first frame."""

import random
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from tests.pipeline.sweep import film

TIMEOUT = 6.0  # the source's
USB_BYTES = 1 << 20

TIMED = ("rtsp", "mediamtx", "mediamtx-udp")
_TRANSPORTS = {
    "h264": ["rtsp"] * 4 + ["mediamtx", "mediamtx-udp", "tcp"],
    "hevc": ["rtsp", "rtsp", "mediamtx", "tcp"],
    "mjpeg": ["http", "multipart", "tcp"],
}


class Spell(NamedTuple):
    kind: str
    start: float
    end: float

    def __repr__(self):
        return f"{self.kind} {self.start:.1f}-{self.end:.1f}"


@dataclass
class Scenario:
    """The defaults are a sound camera to which nothing happens."""

    seconds: float
    fps: int
    group: int  # frames from one keyframe to the next
    seed: int | None = None
    codec: str = "h264"
    transport: str = "rtsp"
    reorders: bool = False
    has_sound: bool = False
    opening: str = "next"  # a connection begins at `any` frame, the `next` keyframe or the `last`
    flaw: str | None = None  # of its clock
    factor: float = 1  # by which that runs, or the seconds by which it jumps
    link: Sequence[Spell] = ()  # stall, pause or cut
    daemon: Sequence[Spell] = ()  # reload, restart, kill, full, read-only, remove or hold
    container: str = "mp4"
    segment: int = 300
    extras: Sequence[str] = ()  # the outputs beside the plain recording
    gate: dict | None = None  # `when`, `before` and `after` of one more recording
    triggers: Sequence[float] = ()
    moves: Sequence[Spell] = ()
    is_masked: bool = False

    def outputs(self, reloads=0):
        copy = {"codec": "copy", "segment": self.segment, "audio": self.has_sound}
        copy |= {"codec": "libx264"} if self.is_masked else {}
        small = {"scale": {"size": "32x32"}}
        known = {
            "copy": {"file": f"card/copy.{self.container}", **copy},
            "usb": {"file": "usb/rec/gate.mp4", **copy, "segment": 2, "keep": "6s"},
            "room": {"file": "usb/rec/yard.mkv", **copy, "keep": "7d", "min_free": "20%"},
            "encoded": {"file": "card/encoded.mp4", **copy, "codec": "libx264", **small},
            "single": {"file": "card/single.mkv", "codec": copy["codec"]},
            "events": {"file": f"card/events.{self.container}", **copy, **(self.gate or {})},
            "snapshot": {"file": "card/now.png", "max_fps": 0.5},
            "stills": {"file": "card/still_%03d.png", "max_fps": 0.5, "keyframes_only": True},
            "crop": {"file": "card/crop.png", "scale": {"crop": [0, 0, 999, 999]}},
            "detector": {"file": "/dev/null", "max_fps": 1 + reloads},
        }
        # Every other reload takes the detector away, or brings it in.
        names = {"copy", *self.extras, *["events"] * bool(self.gate)} ^ (
            {"detector"} if reloads % 4 in (2, 3) else set()
        )
        return [known[name] | {"name": name} for name in sorted(names)]

    def config(self, url, reloads=0):
        source = {"path": url, "timeout": TIMEOUT, "max_backoff": 0.5}
        source |= {"transport": "udp"} if self.transport == "mediamtx-udp" else {}
        source |= {"mask": [film.SECRET]} if self.is_masked else {}
        motion = {"ignore": [film.NUMBER]} if self.gate and "motion" in self.gate["when"] else None
        return {"source": source, "outputs": self.outputs(reloads), "motion": motion}


def draw(seed, seconds):
    dice = random.Random(seed)
    codec = dice.choice(["h264"] * 4 + ["hevc", "mjpeg"])
    transport, fps = dice.choice(_TRANSPORTS[codec]), dice.choice([2, 5, 10, 15, 15, 25])
    is_timed, is_direct = transport in TIMED, not transport.startswith("mediamtx")
    has_sound = is_timed and dice.random() < 0.6
    flaws = [None, None, None, "stuck", "slow", "fast", "jump", "creep"]
    flaw = dice.choice(flaws + ["sound"] * 2 * has_sound) if is_timed else None
    factors = {
        "slow": dice.choice([0.09, 0.5, 0.8, 0.95]),
        "fast": dice.choice([1.05, 1.25, 2, 11]),
        "jump": dice.choice([-1, 1]) * dice.choice([2, 20, 3600]),
        "creep": dice.choice([0.998, 1.002]),
        "sound": dice.choice([0, 0.8, 0.97, 1.03, 1.25]),
    }
    names = ["usb", "room", "encoded", "single", "snapshot", "stills", "detector"]
    extras = [name for name in names if dice.random() < 0.35] + ["crop"] * (dice.random() < 0.1)
    links = (
        {"stall": (1, TIMEOUT - 1.5), "pause": (1.5, 3)} | {"cut": (0.2, 4)} if is_direct else {}
    )
    mishaps = {"reload": (0, 0), "restart": (0.2, 1), "kill": (0.2, 1)}
    if "usb" in extras or "room" in extras:
        mishaps |= {"full": (4, 7), "read-only": (4, 7), "remove": (0, 0), "hold": (9, 10)}
    return Scenario(
        seed=seed,
        seconds=seconds,
        codec=codec,
        transport=transport,
        fps=fps,
        group=1 if codec == "mjpeg" else fps * dice.choice([1, 1, 2, 3]),
        reorders=is_timed and flaw != "stuck" and fps >= 10 and dice.random() < 0.2,
        has_sound=has_sound,
        opening=dice.choice(["any", "next", "last"] if is_timed else ["any", "next"]),
        flaw=flaw,
        factor=factors.get(flaw, 1),
        link=_spells(dice, links or {"stall": (1, 4)}, seconds, (6, 25)),
        daemon=_spells(dice, mishaps, seconds, (4, 14)),
        container=dice.choice(["mp4", "mp4", "mkv", "mov"] + ["ts"] * (codec != "mjpeg")),
        segment=dice.choice([2, 5, 10, 300]),
        extras=extras,
        **_events(random.Random(f"{seed} events"), seconds),
    )


def _events(dice, seconds):
    when = dice.choice([None, None, ["motion"], ["trigger"], ["motion", "trigger"]])
    gate = {"when": when, "before": dice.choice([0, 1, 3, 5]), "after": dice.choice([0.5, 2, 4])}
    triggers = [spell.start for spell in _spells(dice, {"": (0, 0)}, seconds, (0.5, 16))]
    return {
        "gate": when and gate,
        "triggers": triggers if "trigger" in (when or ()) else (),
        "moves": _spells(dice, {"move": (1.5, 5)}, seconds, (3, 18)) if when else (),
        "is_masked": dice.random() < 0.2,
    }


def _spells(dice, lengths, seconds, gaps):
    spells, time = [], 2.0
    while True:
        kind, start = dice.choice(list(lengths)), time + dice.uniform(*gaps)
        if (time := start + dice.uniform(*lengths[kind])) > seconds - 5:
            return spells
        spells.append(Spell(kind, start, time))
