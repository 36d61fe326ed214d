"""What real devices and muxers do to a clip.

Each flaw makes the input. It returns the name of a file that plays as the input should, if the
input itself would mislead ffmpeg.
"""

from dataclasses import replace
from pathlib import Path

import av
from av.packet import PacketSideData, packet_sidedata_type_from_literal

from tests.pipeline.clips.clip import make
from tests.pipeline.support import ffmpeg

_ISO = ("mp4", "mov")
_SPHERE = "0000000d7376686400000000000000003c70726f6a0000001870726864" + "0" * 32
_SPHERE += "0000001c65717569" + "0" * 40


def flaws_for(clip):
    return [flaw for flaw, fits in fits_of(clip).items() if fits]


def fits_of(clip):
    """Tell for every flaw whether such a clip can have it."""
    kind, codec, is_even = clip.container, clip.codec, not (clip.hold or clip.pause or clip.gap)
    is_plain = is_even and not clip.subtitles
    is_h26x = codec in ("libx264", "libx265")
    has_aligned_sound = all(not track.start and not track.shorter for track in clip.sounds)
    return {
        rotation: kind in _ISO,
        aspect: kind in (*_ISO, "mkv", "webm"),
        edit_list: kind in _ISO and is_plain and clip.seconds > 2,
        late_start: kind in ("mkv", "ts", "flv", "nut"),
        early_sound: kind in ("mkv", "webm", "nut") and clip.sounds,
        late_sound: kind in ("mkv", "webm") and clip.sounds,
        wobble: kind == "mkv" and is_even and any(t.codec != "truehd" for t in clip.sounds),
        stray: kind in ("mp4", "mkv", "ts") and is_even and clip.rate != "2",
        cut_at_the_front: kind == "ts" and is_even and clip.keyframes < 20 and clip.rate != "2",
        new_sound: kind == "ts" and is_plain and clip.sounds and has_aligned_sound,
        new_size: kind == "ts" and is_plain and has_aligned_sound,
        new_header: kind == "mp4" and is_plain and is_h26x and not clip.sounds,
        decoding_times: kind == "mp4" and is_plain and is_h26x and clip.reordering == "closed",
        second_programme: kind == "ts" and is_plain,
        second_video: kind in _ISO and clip.rate != "2",
        captions: kind == "ts" and codec == "mpeg2video" and is_even,
        caption_track: kind == "mov" and is_plain and clip.seconds > 5,
        dolby_vision: kind == "mp4" and codec == "libx265",
        dolby_vision_alone: kind == "mp4" and codec == "libx265",
        sphere: kind == "mp4" and is_h26x,
    }


def none(clip, name, random):
    make(clip, name)


def _remux(clip, name, *options, before=()):
    plain = make(clip, f"plain.{clip.container}")
    ffmpeg(*before, "-i", plain, "-map", 0, "-c", "copy", "-strict", -2, *options, name)
    return plain


def _rewrite(sources, name, change):
    """Copy the packets of these files into one, in the order and form that `change` gives."""
    inputs = [av.open(source) for source in sources]
    options = {"max_interleave_delta": "1", "strict": "-2", "avoid_negative_ts": "disabled"}
    with av.open(name, "w", container_options=options) as output:
        streams = [output.add_stream_from_template(s, opaque=True) for s in inputs[0].streams]
        for stream, model in zip(streams, inputs[0].streams, strict=True):
            stream.metadata.update(model.metadata)
        for packet in change(*([p for p in each.demux() if p.size] for each in inputs)):
            packet.stream = streams[packet.stream.index]
            output.mux(packet)
    for each in inputs:
        each.close()


def rotation(clip, name, random):
    _remux(clip, name, "-metadata:s:v", f"rotate={random.choice((90, 180, 270))}")


def aspect(clip, name, random):
    _remux(clip, name, "-aspect", "16:9")


def edit_list(clip, name, random):
    _remux(clip, name, before=("-ss", round(random.uniform(0.2, 1.2), 2)))


def late_start(clip, name, random):
    make(clip, name, "-output_ts_offset", random.choice((0.5, 10, 5000)))


def early_sound(clip, name, random):
    lead = random.choice((0.5, 3, 2000))
    _remux(clip, name, "-max_interleave_delta", 0, "-audio_preload", int(lead * 1e6))


def late_sound(clip, name, random):
    lag = random.choice((0.5, 3, 2000))

    def stored_at(packet):
        time = -1 if packet.dts is None else packet.dts * packet.time_base
        return time + lag * (packet.stream.type == "audio")

    _rewrite(
        [plain := make(clip, f"plain.{clip.container}")], name, lambda p: sorted(p, key=stored_at)
    )
    return plain


def wobble(clip, name, random):
    times = rf"setts=ts=max(TS+20*sin(N*{random.uniform(0.7, 2):.2f})\,PREV_OUTPTS+1)"
    chosen = (n for n, track in enumerate(clip.sounds) if track.codec != "truehd")
    return _remux(clip, name, f"-bsf:a:{next(chosen)}", times)


def stray(clip, name, random):
    def change(packets):
        video = [packet for packet in packets if packet.stream.type == "video"]
        place, leap = random.randrange(6, len(video) - 12), random.choice((30, 300, 9000))
        for packet in video[place : place + random.choice((1, 2))]:
            packet.pts += int(leap / packet.time_base)
        return packets

    plain = f"plain.{clip.container}"
    _rewrite([make(clip, f"first.{clip.container}")], plain, list)
    _rewrite([f"first.{clip.container}"], name, change)
    return plain


def cut_at_the_front(clip, name, random):
    data = Path(make(clip, name)).read_bytes()
    Path(name).write_bytes(data[int(len(data) // 188 * random.uniform(0.1, 0.3)) * 188 :])


def _splice(clip, second, name, **options):
    offset = ("-output_ts_offset", clip.seconds + 1.4)
    parts = (
        make(clip, "a.ts", "-output_ts_offset", 1),
        make(second, "b.ts", *offset, first=2000, **options),
    )
    Path("both.ts").write_bytes(b"".join(Path(part).read_bytes() for part in parts))
    ffmpeg("-v", "fatal", "-i", "both.ts", "-map", 0, "-c", "copy", name)


def new_sound(clip, name, random):
    def changed(track):
        if track.codec == "mp2" or random.random() < 0.4:
            return replace(track, rate=44100 if track.rate == 48000 else 48000)
        return replace(track, layout="stereo" if track.layout == "5.1" else "5.1")

    _splice(clip, replace(clip, sounds=list(map(changed, clip.sounds))), name)


def new_size(clip, name, random):
    _splice(clip, clip, name, size=(128, 96))


def new_header(clip, name, random):
    """Two encodings in one MP4, each with a sample description of its own."""

    def change(first, second):
        shift = max(packet.pts + packet.duration for packet in first)
        for packet in second:
            packet.pts, packet.dts = packet.pts + shift, packet.dts + shift
        header = second[0].stream.codec_context.extradata
        side = PacketSideData(packet_sidedata_type_from_literal("new_extradata"), len(header))
        side.update(header)
        second[0].set_sidedata(side)
        return first + second

    size = random.choice(((64, 48), (128, 96)))
    _rewrite(
        [make(clip, "a.mp4"), make(clip, "b.mp4", "-crf", 15, size=size, first=2000)], name, change
    )


def decoding_times(clip, name, random):
    """Its frames are reordered, and yet each pts is the dts."""
    return _remux(clip, name, "-bsf:v", "setts=pts=DTS-STARTDTS:dts=DTS-STARTDTS")


def second_programme(clip, name, random):
    other = ["-f", "lavfi", "-i", "color=s=32x24:d=2", "-f", "lavfi", "-i", "sine=d=2:r=32000"]
    own = ":".join(f"st={2 + n}" for n in range(1 + len(clip.sounds)))
    options = ["-c", "copy", "-c:v:0", "mpeg2video", "-c:a:0", "ac3", "-program", "st=0:st=1"]
    maps = ["-map", 0, "-map", 1, "-map", 2]
    ffmpeg(*other, "-i", make(clip, "plain.ts"), *maps, *options, "-program", own, name)


def second_video(clip, name, random):
    """A motion photo has a larger still."""
    still = ["-f", "lavfi", "-i", "color=s=256x192:d=0.04", "-map", 0, "-map", 1, "-c", "copy"]
    plain = make(clip, f"plain.{clip.container}")
    ffmpeg("-i", plain, *still, "-c:v:1", "libx264", "-disposition:v:1", "default", name)


def captions(clip, name, random):
    first_slice, caption = b"\0\0\1\1", b"\0\0\1\xb2GA94\3\x41\xff\xfc\xc8\xe9\xff"

    def captioned(packet):
        new = av.Packet(bytes(packet).replace(first_slice, caption + first_slice, 1))
        for key in ("stream", "time_base", "pts", "dts", "duration", "is_keyframe"):
            setattr(new, key, getattr(packet, key))
        return new if packet.stream.type == "video" else packet

    _rewrite([make(clip, "plain.ts")], name, lambda packets: map(captioned, packets))


def caption_track(clip, name, random):
    show = "9420 9420 94ae 94ae 9470 9470 {} 942f 942f".format
    lines = {1: show("c8e5 ecec ef80"), 3: "942c 942c", 4: show("c279 e580"), 5: "942c 942c"}
    text = "".join(f"00:00:0{second}:00\t{line}\n\n" for second, line in lines.items())
    Path("cues.scc").write_text(f"Scenarist_SCC V1.0\n\n{text}")
    ffmpeg(
        "-i", make(clip, "plain.mov"), "-i", "cues.scc", "-map", 0, "-map", 1, "-c", "copy", name
    )


def add_box(path, name, body):
    """Append a box to the video's sample entry, in an MP4 whose index comes last."""
    data, body = bytearray(Path(path).read_bytes()), bytes.fromhex(body)
    box, at = (len(body) + 8).to_bytes(4) + name + body, data.rfind(b"moov")
    for parent in (b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", None):
        at = data.index(parent, at) if parent else at + 16
        size = int.from_bytes(data[at - 4 : at])
        data[at - 4 : at] = (size + len(box)).to_bytes(4)
    data[at - 4 + size : at - 4 + size] = box
    Path(path).write_bytes(data)


def dolby_vision(clip, name, random):
    add_box(make(clip, name), b"dvvC", "0100102540" + "0" * 38)


def dolby_vision_alone(clip, name, random):
    """Profile 5, which has no base that other players can show."""
    add_box(make(clip, name), b"dvcC", "01000a2500" + "0" * 38)


def sphere(clip, name, random):
    add_box(make(clip, name), b"sv3d", _SPHERE)
