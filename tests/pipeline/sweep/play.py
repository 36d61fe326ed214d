"""Takes a daemon through a scenario, and writes down what can be seen from outside."""

import shutil
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from tests.pipeline.sweep import film

STRANGERS = ("gate.mp4", "gate-notes.mp4", "gate2-20200101T000000Z.mp4")
_PROBE_SECONDS = 1.0


class Probe(NamedTuple):
    time: float
    view: dict  # the stream's entry in /status.json, which is asked for first
    filed: dict  # by output, the numbers of the frames that have been seen in its files


@dataclass
class Run:
    """One life of the daemon."""

    start: float
    before: dict  # each file's bytes, as the last run has left them
    probes: list = field(default_factory=list)
    end: float = 0.0
    ending: str = "stop"  # or `kill`, or `died`
    status: int = 0
    stop_seconds: float = 0.0
    summary: dict | None = None

    @property
    def ready(self):
        """When it first answered. A busy machine may take seconds to start a process."""
        return self.probes[0].time if self.probes else self.end


class Play:
    """A rig runs the daemon and keeps the time. There is a simulated one and a real one."""

    def __init__(self, scenario, camera, rig):
        self.scenario, self.camera, self.rig = scenario, camera, rig
        self.runs, self.lost_files = [], []
        self.files = {}  # for every video ever seen: its size, its frames and its tags
        self.triggers, self.jpegs = [], []  # the times of those that were taken; the page's
        self._reloads, self._due = 0, list(scenario.triggers)

    def run(self):
        self._add_strangers()
        self._start()
        for kind, start, end in self.scenario.daemon:
            self._wait_until(start)
            getattr(self, f"_{kind.replace('-', '_')}")(end)
        self._wait_until(self.scenario.seconds)
        self._stop()
        self.lost_files += [n for n in STRANGERS if not Path("usb/rec", n).exists()]
        return self

    def videos(self, name):
        """Return the frames and tags of an output's files, by their paths."""
        (base,) = (Path(o["file"]) for o in self.scenario.outputs() if o["name"] == name)
        own = sorted(path for path in self.files if _is_of(path, base))
        return {path: self.files[path][1:] for path in own}

    @property
    def recordings(self):
        outputs = self.scenario.outputs()
        return [output["name"] for output in outputs if "codec" in output and "when" not in output]

    def _add_strangers(self):
        Path("usb/rec").mkdir(parents=True, exist_ok=True)
        for name in STRANGERS:
            Path("usb/rec", name).write_bytes(b"not a segment")

    def _start(self):
        kept = (path for path in Path("card").glob("[!.]*") if path.name != "now.png")
        self.runs.append(Run(self.rig.now(), {path: path.read_bytes() for path in kept}))
        self.rig.start(self.scenario.config(self.rig.url, self._reloads))

    def _stop(self):
        run = self.runs[-1]
        run.end = self.rig.now()
        run.status, run.summary = self.rig.stop()
        run.stop_seconds = self.rig.now() - run.end
        self._read_files()

    def _wait_until(self, time, probes=True):
        while (left := time - self.rig.now()) > 1e-6:
            self.rig.sleep(min(left, _PROBE_SECONDS))
            now = self.rig.now()
            if probes and (view := self.rig.view()):
                self._read_files()
                self.runs[-1].probes.append(Probe(now, view, self._filed()))
                self.jpegs += self.rig.jpegs() if self.scenario.is_masked else []
                if self._due and self._due[0] <= now and view["frames"]:
                    del self._due[0]
                    self.triggers.append(self.rig.now())
                    self.rig.trigger()

    def _read_files(self):
        for path in (*Path("card").glob("*"), *Path("usb/rec").glob("*-2*Z*")):
            with suppress(FileNotFoundError):
                size = path.stat().st_size
                is_video = path.suffix != ".png" and path.name[0] != "."
                if is_video and size != self.files.get(path, [None])[0]:
                    frames, tags = film.read_video(path)
                    if path.exists():
                        self.files[path] = size, frames, tags

    def _filed(self):
        return {
            name: {number for frames, _ in self.videos(name).values() for number, _ in frames}
            for name in self.recordings
        }

    def _reload(self, end):
        self._reloads += 1
        self.rig.reload(self.scenario.config(self.rig.url, self._reloads))

    def _restart(self, end):
        self._stop()
        self._wait_until(end, probes=False)
        self._start()

    def _kill(self, end):
        self.runs[-1].end, self.runs[-1].ending = self.rig.now(), "kill"
        self.rig.kill()
        self._read_files()
        self._wait_until(end, probes=False)
        self._start()

    def _full(self, end):
        self.rig.set_disk("full")
        self._wait_until(end)
        self.rig.set_disk("fine")

    def _read_only(self, end):
        """The daemon starts again with it, as after a reboot."""
        self._stop()
        self.rig.set_disk("read-only")
        self._start()
        self._wait_until(end)
        self.rig.set_disk("fine")

    def _remove(self, end):
        self._read_files()
        shutil.rmtree("usb/rec", ignore_errors=True)
        self._add_strangers()

    def _hold(self, end):
        """Another program reads the oldest segment for longer than it would be kept."""
        with ExitStack() as stack:
            held = None
            with suppress(FileNotFoundError, ValueError):
                stack.enter_context((path := max(Path("usb/rec").glob("gate-2*Z*"))).open("rb"))
                held = path
            self._wait_until(end)
            self.lost_files += [held] if held and not held.exists() else []


def _is_of(path, base):
    return path == base or (path.parent == base.parent and path.name.startswith(f"{base.stem}-2"))
