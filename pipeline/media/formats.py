"""What each kind of container can hold. Where FFmpeg's muxer will say, it is asked."""

from contextlib import suppress
from io import BytesIO
from typing import Any

import av
from av.sidedata.sidedata import Type

from pipeline.core.info import Track
from pipeline.media import compat, libav, side_data, tracks

MP4 = ("mp4", "mov")
# MPEG-TS would take any other video too, as data that no player knows.
TS_CODECS = ("h264", "hevc", "vvc", "mpeg1video", "mpeg2video", "mpeg4")
TS_AUDIO_CODECS = ("aac", "mp3", "mp2", "ac3", "eac3", "opus")  # likewise
# What both FFmpeg and the usual servers know. A trial cannot tell without a connection.
PUSHED = {
    "rtsp": ("h264", "hevc", "mpeg4", "aac", "opus", "pcm_alaw", "pcm_mulaw"),
    "flv": ("h264", "hevc", "aac"),
}

_NO_TAG = bytes(4)
_HEADER_FIRST = {"movflags": "empty_moov"}
_TAGGED = (*MP4, "matroska")
# Each kind of side data that says how to show a video: its name, and the containers that keep it.
_SIDE_DATA = {
    "display_matrix": ("rotation", (*MP4, "matroska", "webm")),
    "frame_cropping": ("crop", (*MP4, "matroska", "webm")),
    "spherical": ("360° projection", ("mp4", "matroska", "webm")),
    "stereo_3d": ("stereo 3D layout", ("mp4", "matroska", "webm")),
    "dovi_conf": ("Dolby Vision record", ("mp4", "matroska")),
    "mastering_display_metadata": ("HDR10 metadata", (*MP4, "matroska", "webm")),
    "content_light_level": ("HDR10 metadata", (*MP4, "matroska", "webm")),
    "icc_profile": ("ICC profile", MP4),
}
# Of the two codes that these languages have, FFmpeg knows only one in MOV.
_IN_MOV = {"fre": "fra", "deu": "ger", "nld": "dut", "ell": "gre", "isl": "ice", "zho": "chi"}
_COLOR = ("colorspace", "color_primaries", "color_trc")
_UNSPECIFIED, _FULL_RANGE = 2, 2


def holds(format: str, track: Track, is_streaming: bool = False) -> bool:
    """Tell whether this kind of container can store the track as it is.

    A streaming MP4 cannot go back to state what only a packet tells, as for AC-3.
    """
    if format in PUSHED:
        return track.codec in PUSHED[format]
    if format == "mpegts" and track.kind == "video":
        return track.codec in TS_CODECS
    if (format, track.codec) == ("matroska", "qtrle"):  # FFmpeg leaves out the depth that it needs
        return False
    return _accepts(format, track, _NO_TAG, _HEADER_FIRST if is_streaming and format in MP4 else {})


def has_global_header(format: str) -> bool:
    """Tell whether it keeps a codec's header apart from the packets."""
    return av.format.Flags.global_header in av.format.Flags(av.ContainerFormat(format, "w").flags)


def add_track(container: Any, track: Track) -> Any:
    """Add a stream for the track's packets to a container that is being written."""
    return _add(container, track, _tag_in(container.format.name, track))


def losses(format: str, track: Track, keyframe: Any) -> list[str]:
    """Name what the video's container has said of how to show it, and this one cannot."""
    codec = track.template.codec
    lost = {
        kind: name
        for kind, (name, formats) in _SIDE_DATA.items()
        if format not in formats and _stated(kind, track)
    }
    if track.tags.get("alpha_mode") == "1" and format not in ("matroska", "webm"):
        lost["alpha"] = "alpha"
    aspect, color = compat.fraction(codec.sample_aspect_ratio) or 1, _color_of(codec)
    if format in ("mpegts", "h264", *PUSHED) and (
        lost or color or aspect != 1 or track.has_final_header
    ):
        # These say nothing themselves, so all that arrives is what the codec says.
        decoder: Any = av.CodecContext.create(codec.codec, "r")
        decoder.extradata, decoder.thread_count = track.header or None, 1
        if frame := tracks.first_frame(decoder, keyframe):
            lost = {kind: name for kind, name in lost.items() if not _is_in_band(kind, frame)}
            own = compat.fraction(decoder.sample_aspect_ratio) or 1
            lost |= (
                {"aspect": "pixel aspect"} if abs(float(own) / float(aspect) - 1) > 0.005 else {}
            )
            lost |= {"color": "colour tags"} if color - _color_of(frame) else {}
    return list(dict.fromkeys(lost.values()))


def changes(old: Track, new: Track) -> list[str]:
    """Name what differs in how two videos are to be shown, which a file states only once."""
    names = [
        name
        for kind, (name, _) in _SIDE_DATA.items()
        if len({_stated(kind, track) for track in (old, new)}) > 1
    ]
    before, after = old.template.codec, new.template.codec
    aspects = {compat.fraction(codec.sample_aspect_ratio) or 1 for codec in (before, after)}
    names += ["pixel aspect"] * (len(aspects) > 1)
    names += ["colour tags"] * (_color_of(before) != _color_of(after))
    return list(dict.fromkeys(names))


def _stated(kind: str, track: Track) -> bytes:
    data = track.side_data.get(kind, b"")
    return b"" if is_plain(kind, data) else data


def keeps(format: str, kind: str) -> bool:
    """Tell whether a container keeps this kind of side data."""
    return format in _SIDE_DATA[kind][1]


def states_color(track: Track) -> bool:
    return bool(_color_of(track.template.codec))


def _color_of(holder: Any) -> set[tuple[str, int]]:
    """The tags that a player would not assume anyway."""
    tags = {(key, int(getattr(holder, key))) for key in _COLOR}
    stated = {(key, code) for key, code in tags if code not in (0, _UNSPECIFIED)}
    return stated | ({("range", _FULL_RANGE)} if holder.color_range == _FULL_RANGE else set())


def is_plain(kind: str, data: bytes) -> bool:
    """Some files state that the picture is not turned, or that it is not in stereo."""
    is_flat = kind == "stereo_3d" and not any(data[:4])
    return is_flat or (kind == "display_matrix" and data in (b"", side_data.rotation_matrix(0)))


def _is_in_band(kind: str, frame: av.VideoFrame) -> bool:
    name = {"display_matrix": "DISPLAYMATRIX", "stereo_3d": "STEREO3D"}.get(kind, kind.upper())
    own = Type.__members__.get(name)
    return own is not None and bool(libav.frame_side_data(frame, own))


def _tag_in(format: str, track: Track) -> bytes:
    """A tag may tell a codec's profile, as for ProRes, or that it is Dolby Vision."""
    if track.kind != "video" or format not in _TAGGED:
        return _NO_TAG
    tag = libav.codec_tag(track.template.stream)
    # Apple's players take HEVC only as hvc1, which strips parameter sets from the packets.
    if track.codec == "hevc" and format in MP4 and not tag.startswith(b"dv"):
        return b"hvc1" if track.has_final_header else _NO_TAG
    return tag if tag != _NO_TAG and _accepts(format, track, tag, {}) else _NO_TAG


def _accepts(format: str, track: Track, tag: bytes, options: dict[str, str]) -> bool:
    """Try to write the header."""
    trial = av.open(BytesIO(), "w", format, container_options=options)
    try:
        _add(trial, track, tag)
        trial.start_encoding()
    except (av.FFmpegError, ValueError):
        return False
    finally:
        with suppress(av.FFmpegError):  # some refuse to end with no packet
            trial.close()
    return True


def _add(container: Any, track: Track, tag: bytes) -> Any:
    stream, template = container.add_data_stream(), track.template.stream
    libav.copy_parameters(template, stream, tag)
    for kind, data in track.side_data.items():
        libav.set_stream_side_data(stream, kind, data)
    stream.disposition = template.disposition
    if tick := compat.fraction(template.time_base):
        stream.time_base = tick
    stream.metadata.update(track.tags)
    if container.format.name == "mov" and (code := _IN_MOV.get(track.tags.get("language", ""))):
        stream.metadata["language"] = code
    return stream
