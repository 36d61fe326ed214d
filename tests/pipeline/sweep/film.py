"""Video whose every frame shows its number, and sound whose pitch tells the time."""

import math
from contextlib import suppress
from fractions import Fraction
from pathlib import Path
from typing import NamedTuple

import av
import numpy as np

SIDE, RATE, SAMPLES = 64, 8000, 320  # of a picture; of the sound, and of one packet of it
BEAT, PITCHES = 0.25, 16  # the pitch steps up at each beat
# No number reaches the last row of bits, so things move there, beside a red square to be masked.
NUMBER, SECRET = [0, 0, 64, 48], [48, 48, 16, 16]

_ENCODERS = {"h264": "libx264", "hevc": "libx265", "mjpeg": "mjpeg"}
_BITS = 1 << np.arange(16).reshape(4, 4)


class Coded(NamedTuple):
    number: int  # in the order of showing
    data: bytes
    is_keyframe: bool


def encode_video(scenario):
    """Return the frames in the order in which they are sent."""
    codec = av.CodecContext.create(_ENCODERS[scenario.codec], "w")
    codec.width = codec.height = SIDE
    codec.time_base, codec.framerate = Fraction(1, scenario.fps), Fraction(scenario.fps)
    codec.pix_fmt, codec.thread_count = "yuvj420p" if scenario.codec == "mjpeg" else "yuv420p", 1
    own = f"keyint={scenario.group}:min-keyint={scenario.group}:scenecut=0:open-gop=0"
    own += f":bframes={2 * scenario.reorders}:b-adapt=0:b-pyramid=0:repeat-headers=1"
    codec.options = {
        "h264": {"preset": "ultrafast", "x264-params": own},
        "hevc": {"preset": "ultrafast", "x265-params": own + ":log-level=none:pools=none:info=0"},
        "mjpeg": {},
    }[scenario.codec]
    packets, planes = [], np.full((SIDE * 3 // 2, SIDE), 128, np.uint8)
    for number in range(math.ceil((scenario.seconds + 8) * scenario.fps)):
        planes[:SIDE] = np.where(number & _BITS, 215, 40).repeat(16, 0).repeat(16, 1)
        if any(start <= number / scenario.fps < end for _, start, end in scenario.moves):
            planes[48:SIDE, round(number / scenario.fps * 14) % 36 :][:, :8] = 100
        if scenario.is_masked:
            planes[48:SIDE, 48:] = 90
            planes[SIDE:].reshape(2, SIDE // 2, SIDE // 2)[1, 24:, 24:] = 240
        frame = av.VideoFrame.from_ndarray(planes, codec.pix_fmt)
        frame.pts = number
        packets += codec.encode(frame)
    return [Coded(p.pts, bytes(p), p.is_keyframe) for p in packets + codec.encode(None)]


def encode_sound(seconds):
    """Return packets of A-law."""
    times = np.arange(math.ceil(seconds + 8) * RATE) / RATE
    samples = 12000 * np.sin(2 * np.pi * _pitch(times // BEAT % PITCHES) * times)
    frame = av.AudioFrame.from_ndarray(samples.astype(np.int16)[None], "s16", "mono")
    codec = av.CodecContext.create("pcm_alaw", "w")
    frame.sample_rate = codec.sample_rate = RATE
    codec.layout, codec.format = "mono", "s16"
    data = b"".join(map(bytes, codec.encode(frame)))
    return [data[at : at + SAMPLES] for at in range(0, len(data), SAMPLES)]


def number_of(frame):
    plane = frame.to_ndarray()[: frame.height]
    plane = plane if plane.ndim == 2 else plane[..., 1]
    step = len(plane) // 4
    return int(_BITS[plane[step // 2 :: step, step // 2 :: step] > 128].sum())


def read_video(path):
    """Return each frame's number and time, and the file's tags. A torn end is no error."""
    frames, tags = [], {}
    try:
        with _opened(path) as container:
            tags = {key.lower(): value for key, value in container.metadata.items()}
            container.streams.video[0].codec_context.thread_count = 1
            for frame in container.decode(video=0):
                frames.append((number_of(frame), frame.time))
    except (av.FFmpegError, IndexError):
        pass
    return frames, tags


def shows_secret(file):
    """Tell whether any frame has anything red. A torn end is no error."""
    with suppress(av.FFmpegError, IndexError), av.open(file) as container:
        container.streams.video[0].codec_context.thread_count = 1
        for frame in container.decode(video=0):
            red, green, _ = frame.to_ndarray(format="rgb24").astype(int).T
            if (red - green).max() > 40:
                return True
    return False


def first_is_keyframe(path):
    with _opened(path) as container:
        return next(container.demux(video=0)).is_keyframe


def beats_heard(path: Path, times):
    """Return which beat sounds at each of these times, or None where there is silence."""
    with av.open(str(path)) as container:
        if not (container.streams.audio and container.streams.audio[0].codec_context.sample_rate):
            return [None] * len(times)
        rate = container.streams.audio[0].codec_context.sample_rate
        sound = np.zeros(round((max(times) + 2) * rate))
        for frame in container.decode(audio=0):
            if frame.time >= 0:
                place = sound[round(frame.time * rate) :][: frame.samples]
                samples = frame.to_ndarray()[0][: len(place)]
                place[:] = samples / (32768 if samples.dtype == np.int16 else 1)
    windows = (sound[round(time * rate) :][: rate // 16] for time in times)
    return [_beat_of(window, rate) for window in windows]


def _opened(path):
    return av.open(str(path), format="mpegts" if Path(path).suffix == ".ts" else None)


def _pitch(beat):
    return 500 + 160 * beat


def _beat_of(samples, rate):
    if samples.std() < 0.05:
        return None
    pitch = np.abs(np.fft.rfft(samples)).argmax() * rate / len(samples)
    return round((pitch - _pitch(0)) / (_pitch(1) - _pitch(0)))
