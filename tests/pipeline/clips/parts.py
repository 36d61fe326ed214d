"""A part equals that part of the whole, and the whole has the frames that ffmpeg finds."""

import zlib

from tests.pipeline.clips.job import run

_DECODERS = {"av1": "libdav1d", "flv1": "flv", "msmpeg4v3": "msmpeg4"}


def _frames(path, part, **output):
    found = []

    def note(message):
        frame = message.frame
        found.append((message.pts, zlib.crc32(frame.tobytes()), frame.color, frame.size))

    scale = {"format": "rgb24", "size": "32x24"}
    outputs = [{"callback": note, **output}]
    return run({"source": {"path": path, **part}, "scale": scale, "outputs": outputs}).error, found


def faults_of_a_part(path, seen, window, random):
    error, whole = _frames(path, {})
    if error:
        return
    if len(whole) != len(seen.times):
        yield f"frames gives {len(whole)}, and ffmpeg {len(seen.times)}"
        return
    if None in (times := [pts for pts, *_ in whole]):
        yield f"frame {times.index(None)} of {len(times)} has no pts"
        return
    codec, part, output = seen.video["codec_name"], dict(window), {}
    match random.choice(("window", "window", "max_fps", "keyframes_only", "decoder")):
        case "max_fps":
            output["max_fps"] = random.choice((1, 3, 10))
        case "keyframes_only":
            part["keyframes_only"] = True
        case "decoder" if "alpha_mode" not in str(seen.video).lower():
            part["decoder"] = _DECODERS.get(codec, codec)
    start, end = window.get("start", -1e9), window.get("end", 1e9)
    sure, possible = (
        [n for n, time in enumerate(seen.times) if start + slack <= time < end - slack]
        for slack in (0.0011, -0.0011)
    )
    if "keyframes_only" in part:
        sure = [n for n in sure if seen.keyframes[n]]
    error, found = _frames(path, part, **output)
    if error and sure:
        yield f"{part | output} fails: {error}"
    elif strange := [frame for frame in found if frame not in whole]:
        like = [frame for frame in whole if frame[0] == strange[0][0] or frame[1] == strange[0][1]]
        yield f"{part | output} gives {strange[0]}, and the whole {like[:2]}"
    elif not error:
        numbers = {whole.index(frame) for frame in found}
        sure = {whole.index(whole[n]) for n in sure} if not output else set()
        if odd := (sure - numbers) | (numbers - {whole.index(whole[n]) for n in possible}):
            yield f"{part | output} differs in the frames {sorted(odd)[:8]}"
