"""What ffmpeg and ffprobe find in a file. Times are seconds from the file's start."""

import json
import re
import subprocess
import tempfile
from dataclasses import dataclass
from fractions import Fraction
from itertools import dropwhile, groupby
from pathlib import Path

import numpy as np

from tests.support import tool

RATE = 8000  # at which sound is heard
SIDE = 8  # of a frame's thumbnail

_PRIMING = 0.007  # seconds, of Opus
_TEXT = ("subrip", "ass", "mov_text", "webvtt", "eia_608")
_FILTERS = f"scale={SIDE}:{SIDE}:flags=area:out_range=full,format=gray"


@dataclass
class Sound:
    stream: dict
    parts: list  # of each decoded frame, its time and its samples


@dataclass
class Seen:
    video: dict  # ffprobe's stream
    strangers: list  # the streams of other programmes, and other videos
    times: np.ndarray
    sums: list
    thumbnails: np.ndarray  # upright
    keyframes: np.ndarray  # whether each frame is one
    captioned: np.ndarray  # and whether it has closed captions
    end: float  # until which the last frame is shown, at the latest
    earliest_end: float
    steps: set  # between the packets' timestamps, in ticks
    notes: dict  # the side data of the stream and of its first frames, by type
    sounds: list
    cues: list  # for each track of subtitles: start, end and text. None if they are pictures
    complaints: str
    lacks_order: bool = False  # it stands for a file whose pts are only its dts

    @property
    def first_sound(self):
        """Another programme's sound may have taken the first numbers."""
        own = self.sounds[0].stream["index"]
        return sum(s["codec_type"] == "audio" and s["index"] < own for s in self.strangers)

    @property
    def period(self):
        return float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.04

    @property
    def step_back(self):
        """How far its timestamps contradict each other, which ffmpeg shows by repeating a time."""
        repeats = (
            len(list(run)) for is_same, run in groupby(np.diff(self.times) < 0.001) if is_same
        )
        return max(repeats, default=0) * self.period

    @property
    def aspect(self):
        """As it is shown, upright."""
        pixel = self.video.get("sample_aspect_ratio", "1:1").replace(":", "/")
        aspect = Fraction(self.video["width"], self.video["height"]) * (Fraction(pixel) or 1)
        return float(aspect if _matrix(self.notes)[0] else 1 / aspect)


def watch(path):
    """Returns None for a file that has no video to show."""
    found = _probe(path)
    videos = [s for s in found.get("streams", ()) if _is_video(s)]
    if not videos:
        return None
    video = max(videos, key=lambda s: (int(s.get("nb_frames", 3)) > 2, s["width"] * s["height"]))
    programmes = ([s["index"] for s in each["streams"]] for each in found["programs"])
    own = next((each for each in programmes if video["index"] in each), None)
    others = [s for s in found["streams"] if s is not video and "codec_type" in s]
    strangers = [s for s in others if s in videos or (own and s["index"] not in own)]
    streams = [s for s in others if s not in strangers]
    zero = _start_of(found, [video, *streams], bool(strangers))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        complaints = _play(path, video, streams, folder, _is_short_group(found, video))
        if not (folder / "sums").exists() or not (listed := _listing(folder / "sums", zero)):
            return None
        thumbnails = np.fromfile(folder / "thumbnails", np.uint8).reshape(-1, SIDE, SIDE)
        sounds = [_sound(s, folder, zero) for s in streams if s["codec_type"] == "audio"]
        cues = [_cues(s, found, folder, zero) for s in streams if s["codec_type"] == "subtitle"]
    for each in sounds:
        each.stream["counts"] = {f.get("channels") for f in _entries(found, each.stream, "frame")}
    frames, packets = _entries(found, video, "frame"), _entries(found, video, "packet")
    holders = (*frames[:3], video)
    notes = {n.get("side_data_type"): n for e in holders for n in e.get("side_data_list", ())}
    keyframes, shown = _keyframes_and_shown(video, frames, packets, len(listed))
    captioned = np.resize(
        ["A53" in str(frame.get("side_data_list")) for frame in frames], len(listed)
    )
    packets = [packet for packet in packets if "D" not in packet["flags"]]
    times, format = np.array([time for time, _, _ in listed])[shown], found["format"]["format_name"]
    if format == "avi":  # whose frames ffmpeg shows as late as it has decoded them
        times -= float(video["has_b_frames"] * Fraction(video["time_base"]))
    video["states_rate"] = "duration" in packets[0]
    return Seen(
        video | {key: frames[0][key] for key in frames[0] if key.startswith("color_")},
        strangers,
        times,
        [listed[number][2] for number in np.flatnonzero(shown)],
        _upright(thumbnails, notes).astype(int)[shown],
        keyframes[shown],
        captioned[shown],
        *_ends(video, packets, times, format),
        set(np.diff(sorted(packet.get("pts", 0) for packet in packets))),
        notes,
        sounds,
        cues,
        complaints,
    )


def _start_of(found, streams, has_strangers):
    holders = streams if has_strangers else [found["format"]]
    start = min((float(each["start_time"]) for each in holders if "start_time" in each), default=0)
    # FFmpeg's versions differ on whether Opus's priming is part of a Matroska file.
    if "matroska" not in found["format"]["format_name"]:
        return start
    played = [s for s in streams if s["codec_type"] != "subtitle" and "start_time" in s]
    first = min(played, key=lambda stream: float(stream["start_time"]), default={})
    if first.get("codec_name") == "opus" and float(first["start_time"]) <= start:
        start = min(float(s["start_time"]) + _PRIMING * (s["codec_name"] == "opus") for s in played)
    return max(start, 0)


def _entries(found, stream, kind):
    entries = found["packets_and_frames"]
    return [e for e in entries if e["type"] == kind and e["stream_index"] == stream["index"]]


def _keyframes_and_shown(video, frames, packets, count):
    """Some decoders make up pictures before the first keyframe, and one ignores an edit list."""
    flags = {packet.get("pts"): packet["flags"] for packet in packets if "D" in packet["flags"]}
    flags |= {
        packet.get("pts"): packet["flags"] for packet in packets if "D" not in packet["flags"]
    }
    own = [flags.get(frame.get("pts", ""), "K") for frame in frames]
    keyframes = [bool(f["key_frame"]) and "K" in flag for f, flag in zip(frames, own, strict=True)]
    keyframes, shown = np.resize(keyframes, count), np.resize(["D" not in f for f in own], count)
    shown[: keyframes.argmax() * ("K" not in packets[0]["flags"])] = False
    if video["codec_name"] == "hevc":  # its decoder gives only those leading frames that are whole
        decoded = dropwhile(lambda packet: "K" not in packet["flags"], packets)
        times = {packet.get("pts") for packet in decoded if "D" not in packet["flags"]}
        shown |= np.resize([frame.get("pts", "") in times for frame in frames], count)
    return keyframes, shown


def _ends(video, packets, times, format):
    """In MP4, a packet's duration is only the step to the next one that is decoded."""
    tick, last = Fraction(video["time_base"]), max(packets, key=lambda p: p.get("pts", -1e18))
    ends = [times.max() + float(last.get("duration", 0) * tick)]
    if "mp4" in format:
        ends.append(max(times.min() + float(video["duration_ts"] * tick), times.max()))
    if "mp4" in format and len(times) > 1 and len(packets) < int(video.get("nb_frames", 0)):
        ends.append(times.max() + np.diff(np.sort(times)).min())  # ffprobe adds an edit's rest
    if "duration" not in last and len(times) > 1:  # ffprobe states none where frames are reordered
        ends.append(times.max() + np.diff(np.sort(times)).min())
    return max(ends), min(ends)


def _is_video(stream):
    is_cover = stream["disposition"]["attached_pic"]
    return stream.get("codec_type") == "video" and stream.get("width") and not is_cover


def _format_of(path):
    """A very short MPEG-TS is not recognised."""
    return ["-f", "mpegts"] * (Path(path).suffix == ".ts")


def _probe(path):
    entries = "packet=stream_index,pts,dts,duration,flags:frame_side_data:frame=stream_index"
    entries += ",pts,channels,key_frame,color_range,color_space,color_transfer,color_primaries"
    entries += ":format=format_name,start_time"
    words = [tool("ffprobe"), "-v", "quiet", "-of", "json=c=1", "-show_streams", "-show_programs"]
    words += ["-real_time", "1"]  # or it would never finish a track of captions
    result = subprocess.run(
        [*words, "-show_entries", entries, *_format_of(path), path], capture_output=True
    )
    return {} if result.returncode else json.loads(result.stdout.decode(errors="replace"))


def _is_short_group(found, video):
    """Debian's ffmpeg withholds the frames after an open keyframe, if the file ends so soon."""
    packets = _entries(found, video, "packet")
    times = [packet.get("pts", 0) for packet in packets]
    is_short = video.get("codec_name") == "h264" and 1 < len(packets) <= 4
    return is_short and times[0] == min(times)


def _play(path, video, streams, folder, shows_all):
    words = [tool("ffmpeg"), "-v", "error", "-nostdin", "-noautorotate", "-threads", 1]
    words += ["-flags2", "showall"] * shows_all
    words += ["-copyts", *_format_of(path), "-i", path]
    each = ["-map", f"0:{video['index']}", "-vsync", "passthrough", "-enc_time_base", "1/90000"]
    words += [*each, "-autoscale", 0, "-f", "framecrc", folder / "sums"]
    words += [*each, "-vf", _FILTERS, "-f", "rawvideo", folder / "thumbnails"]
    for stream in streams:
        name, chosen = folder / str(stream["index"]), ["-map", f"0:{stream['index']}"]
        if stream["codec_type"] == "audio" and stream.get("sample_fmt") and stream["channels"]:
            mono = "+".join(f"c{n}" for n in range(stream["channels"]))
            each = [*chosen, "-af", f"pan=mono|c0<{mono},aresample={RATE}", "-c", "pcm_f32le"]
            words += [*each, "-f", "framecrc", f"{name}.times", *each, "-f", "f32le", name]
        elif stream.get("codec_name") in _TEXT:
            words += [*chosen, "-f", "srt", name]
    return subprocess.run(list(map(str, words)), capture_output=True).stderr.decode("latin1")


def _listing(path, zero):
    """Read each frame's time, size and checksum."""
    text = path.read_text()
    tick = Fraction(found[1]) if (found := re.search(r"#tb 0: (\S+)", text)) else 0
    rows = (line.split(",") for line in text.splitlines() if not line.startswith("#"))
    return [(float(int(row[2]) * tick) - zero, int(row[4]), row[5]) for row in rows]


def _sound(stream, folder, zero):
    if not (name := folder / str(stream["index"])).exists():
        return Sound(stream, [])
    listed = _listing(Path(f"{name}.times"), zero)
    parts = np.split(np.fromfile(name, "<f4"), np.cumsum([size // 4 for _, size, _ in listed]))
    return Sound(stream, [(time, part) for (time, _, _), part in zip(listed, parts, strict=False)])


def _cues(stream, found, folder, zero):
    if not (name := folder / str(stream["index"])).exists():
        return None

    def seconds(text):
        hours, minutes, rest = text.replace(",", ".").split(":")
        return 3600 * int(hours) + 60 * int(minutes) + float(rest)

    def end_of(start, end):
        """In a fragmented MP4, it does not find how long a cue lasts."""
        return end if end > start else min((t for t in starts if t > start + 0.001), default=1e9)

    tick = Fraction(stream["time_base"])
    starts = [float(packet.get("pts", 0) * tick) for packet in _entries(found, stream, "packet")]
    blocks = re.findall(r"(?s)(\S+) --> (\S+)\n(.*?)\n\n", name.read_text(errors="replace"))
    return [
        (seconds(start) - zero, end_of(seconds(start), seconds(end)) - zero, line)
        for start, end, text in blocks
        for line in map(str.strip, re.sub(r"<.*?>|\{.*?\}|\\h", "", text).splitlines())
        if line
    ]


def _matrix(notes):
    text = notes.get("Display Matrix", {}).get("displaymatrix", "0: 1 0 0\n1: 0 1 0")
    rows = [line.partition(":")[2].split() for line in text.strip().splitlines()]
    return [int(np.sign(int(number))) for row in rows[:2] for number in row[:2]]


def _upright(thumbnails, notes):
    a, b, c, d = _matrix(notes)
    return thumbnails[:, ::d, ::a] if a else thumbnails[:, ::c, ::b].transpose(0, 2, 1)
