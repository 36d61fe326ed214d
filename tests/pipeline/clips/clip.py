"""Draws a small clip, and has ffmpeg make it. Each frame shows its number, and some flash."""

from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path

import numpy as np

from tests.pipeline.support import ffmpeg

PITCH = 440

# Each container's encoders for video, sound and subtitles.
_H26X = "libx264 libx264 libx264 libx265"
CONTAINERS = {
    "mp4": (
        f"{_H26X} mpeg4 libvpx-vp9 libaom-av1",
        "aac aac libmp3lame ac3 alac libopus",
        "mov_text",
    ),
    "mov": (f"{_H26X} prores_ks mjpeg qtrle", "aac pcm_s16le pcm_s24be adpcm_ima_qt", "mov_text"),
    "mkv": (
        f"{_H26X} mpeg2video mpeg4 ffv1 libvpx-vp9",
        "aac ac3 eac3 flac libopus libvorbis mp2 truehd dca pcm_s16le",
        "srt ass webvtt",
    ),
    "webm": ("libvpx libvpx-vp9", "libopus libvorbis", "webvtt"),
    "ts": (f"{_H26X} mpeg2video", "aac aac ac3 mp2", ""),
    "avi": ("mpeg4 mpeg4 libx264 mjpeg huffyuv msmpeg4 dvvideo", "libmp3lame pcm_s16le ac3", ""),
    "flv": ("flv libx264", "libmp3lame aac", ""),
    "nut": ("libx264 mpeg4", "mp2 pcm_s16le", ""),
    "mpg": ("mpeg2video mpeg1video", "mp2 ac3", ""),
    "wmv": ("wmv2", "wmav2", ""),
    "3gp": ("h263", "aac", ""),
    "h264": ("libx264", "", ""),
}  # fmt: skip
_WEIGHTS = {"mp4": 5, "mkv": 6, "ts": 4, "mov": 2, "avi": 2, "webm": 2}
_RATES = ("25", "25", "30000/1001", "30000/1001", "24000/1001", "60", "10", "2")
_FIXED = {"h263": (128, 96), "dvvideo": (720, 576)}
_QUALITY = {
    "libx264": "-preset veryfast",
    "libx265": "-preset ultrafast",
    "libvpx": "-deadline realtime -b:v 300k",
    "libvpx-vp9": "-deadline realtime -cpu-used 8",
    "libaom-av1": "-usage realtime -cpu-used 8",
}
_ALPHA = {"libvpx-vp9": "yuva420p", "qtrle": "argb", "ffv1": "yuva420p"}
_COLORS = (
    "-colorspace bt709 -color_primaries bt709 -color_trc bt709 -color_range tv",
    "-colorspace bt2020nc -color_primaries bt2020 -color_trc bt709 -color_range tv",
    "-colorspace bt2020nc -color_primaries bt2020 -color_trc smpte2084 -color_range tv",
)
_MANY = ("mono", "stereo", "stereo", "5.1", "5.1(side)", "3.0", "4.0", "quad", "5.0", "6.1", "7.1")
_LAYOUTS = {
    **dict.fromkeys(("pcm_s16le", "pcm_s24be"), _MANY),
    "flac": _MANY[:5],
    **dict.fromkeys(("aac", "ac3", "eac3"), ("mono", "stereo", "stereo", "5.1", "4.0")),
}
_ANY_RATE = (48000, 48000, 44100, 22050, 11025, 8000)
_SAMPLE_RATES = dict.fromkeys(("aac", "libmp3lame", "pcm_s16le", "flac"), _ANY_RATE)


@dataclass
class Track:
    codec: str
    rate: int
    layout: str
    start: float
    shorter: float  # than the video, in seconds


@dataclass
class Clip:
    container: str
    codec: str
    rate: str
    seconds: float
    keyframes: int  # one in so many
    reordering: str  # none, closed, open or leading
    pixels: str
    color: str
    sounds: list
    subtitles: str | None
    cues: list = field(repr=False)
    beeps: list = field(repr=False)
    hold: tuple | None = None  # from when to when one frame stays
    pause: tuple | None = None  # when everything pauses, and for how long
    gap: tuple | None = None  # from when to when the sound is missing

    @property
    def length(self):
        return self.seconds + (self.pause[1] if self.pause else 0)


def draw_clip(random):
    (container,) = random.choices(list(CONTAINERS), [_WEIGHTS.get(c, 1) for c in CONTAINERS])
    videos, sounds, subtitles = (names.split() for names in CONTAINERS[container])
    codec, seconds = random.choice(videos), random.choice((2.5, 4, 6))
    rate = random.choice(_RATES[:5] if codec.endswith("video") else _RATES)
    if codec == "dvvideo":
        rate, seconds = "25", 1.2
    orders = {"libx264": "none closed closed open", "libx265": "none closed open leading"}
    orders |= {"mpeg4": "none open", "mpeg2video": "none open", "mpeg1video": "none open"}
    has_tags = codec in ("libx264", "libx265", "libvpx-vp9", "prores_ks") and random.random() < 0.3
    color = random.choice(_COLORS) if has_tags else ""
    pixels = "yuv420p10le" if "2020" in color and codec != "prores_ks" else ""
    if codec in _ALPHA and container != "mp4" and not color and random.random() < 0.4:
        pixels = _ALPHA[codec]
    count = random.choice((0, 1, 1, 1, 1 + (container != "flv"))) if sounds else 0
    clip = Clip(
        container,
        codec,
        rate,
        seconds,
        random.choice((5, 12, 30, 250)),
        random.choice(orders.get(codec, "none").split()),
        pixels,
        color,
        [_draw_track(random, sounds, container) for _ in range(count)],
        random.choice(subtitles) if subtitles and random.random() < 0.35 else None,
        _draw_cues(random, seconds, may_overlap=container == "mkv"),
        list(np.cumsum([random.uniform(0.3, 0.7) for _ in range(20)]) - 0.2),
    )  # fmt: skip
    if container in ("mp4", "mov", "mkv", "webm", "flv", "nut", "ts") and random.random() < 0.3:
        _draw_timing(random, clip)
    return clip


def _draw_track(random, codecs, container):
    codec = random.choice(codecs)
    rate = random.choice(_SAMPLE_RATES.get(codec, (48000,)))
    if codec == "libmp3lame":
        rate = random.choice((44100, 22050, 11025)[: 2 + (container != "mp4")])
    layout = random.choice(_LAYOUTS.get(codec, ("stereo",)))
    start = random.choice((0, 0, 0, 0.3)) * (container != "avi")
    return Track(codec, rate, layout, start, random.choice((0, 0, 0, 0.6, -0.8)))


def _draw_cues(random, seconds, may_overlap):
    cues, time = [], random.uniform(0, 0.5)
    while time < seconds - 0.3:
        end = min(time + random.choice((0.3, 0.8, 3)), seconds)
        cues.append((round(time, 2), round(end, 2), f"Line {len(cues)}"))
        time = (time if may_overlap and random.random() < 0.5 else end) + random.uniform(0.1, 0.6)
    return cues


def _draw_timing(random, clip):
    at = round(random.uniform(0.6, clip.seconds - 1.5), 2)
    long = 3000 if clip.codec == "mpeg4" else 7200  # its encoder takes no more
    kind = random.choice(("hold", "hold", "pause", "gap"))
    if kind == "hold":
        clip.hold = at, round(random.uniform(at + 0.6, clip.seconds - 0.6), 2)
    elif kind == "pause" and not clip.subtitles:
        clip.pause = at, random.choice((1.5, 4) if clip.container == "ts" else (1.5, 20, long))
    elif clip.container in ("mkv", "webm", "ts", "nut"):
        clip.gap = at, at + random.choice((0.06, 0.3, 1.2))


def make(clip, name, *more, size=(64, 48), first=0):
    """`first` is the number of the first frame."""
    size = _FIXED.get(clip.codec, size)
    Path("frames.raw").write_bytes(_frames(clip, first))
    words = ["-f", "rawvideo", "-pix_fmt", "ya8", "-s", "8x8", "-r", clip.rate, "-i", "frames.raw"]
    options = ["-map", 0, "-vsync", "passthrough", *_video_options(clip, size)]
    for number, track in enumerate(clip.sounds):
        Path(f"{number}.raw").write_bytes(_samples(clip, track, number))
        words += ["-f", "f32le", "-ar", track.rate, "-i", f"{number}.raw"]
        options += ["-map", number + 1, f"-c:a:{number}", track.codec]
        options += [f"-filter:a:{number}", _audio_filters(clip, track)]
        options += [f"-metadata:s:a:{number}", f"language={('eng', 'fra')[number]}"]
    if clip.subtitles:
        Path("cues.srt").write_text("".join(_cue(n, *cue) for n, cue in enumerate(clip.cues, 1)))
        words += ["-i", "cues.srt"]
        options += ["-map", len(clip.sounds) + 1, "-c:s", clip.subtitles]
    ffmpeg(*words, *options, "-threads", 1, "-strict", -2, *more, "-y", name)
    return name


def _frames(clip, first):
    """Of 4×4 cells: a bright corner, a transparent one, the flash, and the number's bits."""
    times = np.arange(round(clip.seconds * Fraction(clip.rate))) / float(Fraction(clip.rate))
    cells = np.full((len(times), 16, 2), 255, np.uint8)
    bits = (first + np.arange(len(times)))[:, None] >> np.arange(12) & 1
    cells[:, 4:, 0] = 50 + 150 * bits
    cells[:, 1:3, 0] = 50 + 150 * (abs(times[:, None] - clip.beeps) < 0.05).any(axis=1)[:, None]
    cells[:, 3] = 0
    return cells.reshape(-1, 4, 4, 2).repeat(2, axis=1).repeat(2, axis=2).tobytes()


def _video_options(clip, size):
    filters = ["scale={}:{}:flags=neighbor".format(*size)]
    if clip.hold:
        filters.append("select='not(between(t,{},{}))'".format(*clip.hold))
    if clip.pause:
        filters.append("setpts='PTS+gte(T,{})*{}/TB'".format(*clip.pause))
    plain = {
        "mjpeg": "yuvj420p",
        "prores_ks": "yuv422p10le",
        "huffyuv": "yuv422p",
        "qtrle": "rgb24",
    }
    pixels = clip.pixels or plain.get(clip.codec, "yuv420p")
    words = ["-c:v", clip.codec, "-vf", ",".join(filters), "-pix_fmt", pixels, "-g", clip.keyframes]
    words += [*_QUALITY.get(clip.codec, "-q:v 2").split(), *clip.color.split()]
    frames, is_open = 3 * (clip.reordering != "none"), int(clip.reordering == "open")
    own = f"bframes={frames}:b-adapt=0:scenecut=0:open-gop={is_open}"
    if clip.codec == "libx264":
        return [*words, "-x264-params", own + ":cll=4000,400" * ("2084" in clip.color)]
    if clip.codec == "libx265":
        own += f":radl=2:min-keyint={clip.keyframes}" * (clip.reordering == "leading")
        own += ":max-cll=4000,400" * ("2084" in clip.color)
        return [*words, "-x265-params", f"{own}:log-level=none:pools=none:frame-threads=1"]
    return [*words, "-bf", 2 * is_open]


def _samples(clip, track, number):
    """A soft tone, which swells at each flash. The second track swells between them."""
    seconds = max(clip.seconds - track.shorter - track.start, 0.5)
    times = np.arange(round(seconds * track.rate)) / track.rate + track.start
    beeps = np.array(clip.beeps) + 0.15 * number
    nearest = beeps[np.searchsorted((beeps[1:] + beeps[:-1]) / 2, times)]
    loudness = 0.15 + 0.55 * np.exp(-(((times - nearest) / 0.03) ** 2))
    return (loudness * np.sin(2 * np.pi * PITCH * times)).astype("<f4").tobytes()


def _audio_filters(clip, track):
    channels = {"mono": 1, "stereo": 2, "quad": 4}.get(track.layout)
    channels = channels or int(track.layout[0]) + int(track.layout[2])
    filters = [f"pan={track.layout}|" + "|".join(f"c{n}=c0" for n in range(channels))]
    filters.append(f"asetpts=PTS+{track.start}/TB")
    if clip.gap:
        filters.append("aselect='not(between(t,{},{}))'".format(*clip.gap))
    if clip.pause:
        filters.append("asetpts='PTS+gte(T,{})*{}/TB'".format(*clip.pause))
    return ",".join(filters)


def _cue(number, start, end, text):
    times = (f"00:00:{time:06.3f}".replace(".", ",") for time in (start, end))
    return f"{number}\n{' --> '.join(times)}\n{text}\n\n"
