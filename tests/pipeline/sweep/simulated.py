"""The whole daemon in this process, on a virtual clock, with a made-up camera and a small disk."""

import errno
import os
import time
from collections import namedtuple
from contextlib import ExitStack, contextmanager, suppress
from fractions import Fraction
from pathlib import Path
from random import Random
from unittest import mock

import av
import msgspec

from pipeline import Pipeline, PipelineError
from pipeline.config.source import SourceConfig
from pipeline.core.packet import Packet
from pipeline.daemon.pictures import View, thumbnail
from pipeline.daemon.views import overview
from pipeline.media.compat import padded_packet
from pipeline.sources.container import ContainerSource
from tests.pipeline.sweep import film
from tests.pipeline.sweep.scenario import TIMED, TIMEOUT, USB_BYTES
from tests.pipeline.sweep.virtual_time import VirtualTime

_SYNC_SECONDS = 10
_Usage = namedtuple("_Usage", "total used free")


class Feed(ContainerSource):
    """Takes its description from a short file, and its packets from the camera."""

    def __init__(self, rig, opening, context):
        if rig.camera.is_cut(rig.now()):
            raise PipelineError("the camera refuses the connection")
        super().__init__(
            None, SourceConfig(path="sample.nut"), opening._replace(kind="file"), context
        )
        is_timed = rig.camera.scenario.transport in TIMED
        rate = self.info.rate if is_timed else None
        self.info = msgspec.structs.replace(self.info, origin=0, has_timestamps=is_timed, rate=rate)
        self._rig, self._messages = rig, rig.camera.connect(rig.now())

    def read(self, plan, on_read):
        self.follow(plan)
        held = None  # FFmpeg's parser gives a frame when the next begins
        for message in self._messages:
            wait = message.due - self._rig.now()
            self._context.sleep(min(wait, TIMEOUT))
            if wait > TIMEOUT:
                break
            on_read()
            if message.frame:
                message, held = held, message
            if message and (message.frame or "audio" in self._kinds):
                yield self._packet(message)
        if held:
            yield self._packet(held)

    def _packet(self, message):
        data, stream = padded_packet(message.data), self.demuxer._streams[message.track]
        data.is_keyframe = not message.frame or message.frame.is_keyframe
        packet = Packet(data, message.track, self.info, 0, is_keyframe=data.is_keyframe)
        if self.info.has_timestamps:
            tick = data.time_base = stream.time_base
            data.pts, data.dts = round(message.stamp / tick), round(message.decode_stamp / tick)
            packet.pts, packet.dts = float(data.pts * tick), float(data.dts * tick)
        packet.duration = film.SAMPLES / film.RATE * message.track
        packet.size, packet.started_ns = data.size, time.perf_counter_ns()
        return packet


class SimulatedRig:
    url, is_relayed = "rtsp://127.0.0.1:1/never-called", False

    def __init__(self, camera):
        self.camera, self._clock = camera, VirtualTime()
        self.sleep, self.epoch = self._clock.sleep, self._clock.epoch
        self._daemon, self._disk, self._filler = None, "fine", 0
        self._dirty, self._late = {}, []  # since when each file has had bytes that are not synced

    @contextmanager
    def running(self):
        _write_sample(self.camera)
        stand_ins = {
            "pipeline.engine.playback.open_source": lambda _, *rest: Feed(self, *rest),
            "os.pwrite": self._guarded(os.pwrite, self._before_write),
            "os.open": self._guarded(os.open, self._before_open),
            "os.fsync": lambda file: self._note_sync(_path_of(file)),
            "shutil.disk_usage": lambda _: self._usage(),
            "random.uniform": Random(self.camera.scenario.seed).uniform,  # for the backoff
        }
        with ExitStack() as stack:
            for name, stand_in in stand_ins.items():
                stack.enter_context(mock.patch(name, stand_in))
            stack.enter_context(self._clock.governing())
            stack.callback(lambda: self._daemon and self._daemon.stop())
            yield self

    def now(self):
        return self._clock.now

    def start(self, config):
        self._daemon = Pipeline(config).start()

    def reload(self, config):
        self._daemon.reload(config)

    def view(self):
        return overview(self._daemon._streams)["streams"][0]

    def trigger(self):
        self._daemon.trigger()

    def jpegs(self):
        stream = self._daemon._streams["main"]
        return list(filter(None, (thumbnail(stream), View.of(stream).jpeg(None))))

    def stop(self):
        summary = msgspec.to_builtins(self._daemon.stop().streams["main"])
        return int(summary["state"] != "done"), summary

    def kill(self):
        """Whatever it does from now on is undone."""
        files = {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}
        self._daemon.stop()
        for path in {path for path in Path().rglob("*") if path.is_file()} - set(files):
            path.unlink()
        for path, data in files.items():
            path.write_bytes(data)

    def set_disk(self, state):
        self._disk, self._filler = state, 0
        self._filler = self._usage().free * (state == "full")

    def unsynced(self):
        return self._late + [f"{path} is never synced" for path in self._dirty if path.exists()]

    @staticmethod
    def _guarded(call, guard):
        return lambda *arguments, **keys: guard(*arguments) or call(*arguments, **keys)

    def _before_write(self, file, data, _):
        if "usb" in (path := _path_of(file)).parts and len(data) > self._usage().free:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if "card" in path.parts:
            self._dirty.setdefault(path, self.now())

    def _before_open(self, path, flags, *_):
        if self._disk == "read-only" and "usb" in Path(path).parts and flags & os.O_CREAT:
            raise OSError(errno.EROFS, os.strerror(errno.EROFS))

    def _note_sync(self, path):
        if (waited := self.now() - self._dirty.pop(path, self.now())) > _SYNC_SECONDS - 2:
            self._late.append(f"{path} waits {waited:.1f} s for its sync")

    def _usage(self):
        used = self._filler
        for path in Path("usb/rec").glob("*"):
            with suppress(FileNotFoundError):
                used += path.stat().st_size
        return _Usage(USB_BYTES, used, max(USB_BYTES - used, 0))


def _path_of(file):
    return Path(f"/proc/self/fd/{file}").readlink()


def _write_sample(camera):
    scenario = camera.scenario
    with av.open("sample.nut", "w") as container:
        video = container.add_mux_stream(scenario.codec, scenario.fps, width=64, height=64)
        video.time_base = Fraction(1, 90_000)
        items = [
            (video, f.data, f.number + 1, n, scenario.fps) for n, f in enumerate(camera.frames[:9])
        ]
        if scenario.has_sound:
            audio = container.add_stream("pcm_alaw", film.RATE, layout="mono")
            items.append((audio, camera.sound[0], 0, 0, film.RATE))
        for stream, data, pts, dts, rate in items:
            packet = padded_packet(data)
            packet.stream, packet.time_base = stream, Fraction(1, rate)
            packet.pts, packet.dts, packet.is_keyframe = pts, dts, not dts
            container.mux(packet)
