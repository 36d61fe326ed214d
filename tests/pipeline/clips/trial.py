"""One seed's trial, in the working folder."""

import json
import re
import subprocess
import sys
from pathlib import Path
from random import Random

from tests.pipeline.clips import flaws
from tests.pipeline.clips.access import faults_of_access
from tests.pipeline.clips.clip import draw_clip
from tests.pipeline.clips.job import container_of, draw_job, run
from tests.pipeline.clips.parts import faults_of_a_part
from tests.pipeline.clips.rules import Check
from tests.pipeline.clips.viewer import watch
from tests.support import tool

_MUXERS = {"mkv": "matroska", "ts": "mpegts"}
_CHECK = "import sys; sys.path[:0] = sys.argv[2:]; from pipeline.cli import main; "
_CHECK += "sys.exit(main([sys.argv[1], '--check']))"


def draw_input(random):
    clip = draw_clip(random)
    fitting = flaws.flaws_for(clip)
    return clip, random.choice(fitting) if fitting and random.random() < 0.65 else flaws.none


def try_seed(seed, path=None, has_new_keys=True, converts=True):
    """Convert a file, or a clip that the seed makes. Returns what was tried, and the faults."""
    random, about, reference = Random(f"{seed} {Path(path or '').name}"), [], None
    if is_made := not path:
        clip, flaw = draw_input(random)
        reference, about = flaw(clip, path := f"in.{clip.container}", random), [clip, flaw.__name__]
    accessed = faults_of_access(str(path), Random(seed)) if has_new_keys else []
    if not converts:
        return about, accessed
    if not (seen := watch(reference or path)):
        return about, ["ffmpeg cannot play the input"] * is_made
    seen.lacks_order = "decoding_times" in about
    window, outputs = draw_job(random, seen, has_new_keys)
    if seen.step_back:  # nobody can say which frames lie in a part of it
        window = {}
    config = {"source": {"path": path, **window}, "outputs": outputs}
    about.append(json.dumps(config))
    error, warnings = run(config)
    if error:
        faults = list(_faults_of_a_refusal(error, config, seen))
    else:
        checks = (Check(seen, window, output, warnings, is_made) for output in outputs)
        faults = [f"{c.output['file']} {fault}" for c in checks for fault in c.faults()]
        faults += [f"warns that {line}" for line in warnings if is_made and "unexplained" in line]
        if _lacks_a_base(seen) and any("codec" not in output for output in outputs):
            faults.append("shows Dolby Vision that has no compatible base")
    return [*about, *warnings], [*accessed, *faults, *faults_of_a_part(path, seen, window, random)]


def _lacks_a_base(seen):
    return seen.notes.get("DOVI configuration record", {}).get("dv_bl_signal_compatibility_id") == 0


def _faults_of_a_refusal(error, config, seen):
    """Only what cannot be done is refused, by --check too, and with advice that works."""
    if not _check_refuses(config):
        yield f"fails, though --check passes: {error}"
        return
    if _lacks_a_base(seen) and "Dolby Vision" in str(error):
        return
    named = (each for each in config["outputs"] if str(error).startswith(each["file"]))
    if "a segment or a pipe of its kind cannot hold ac3" in str(error):  # as the manual says
        return
    if not (output := next(named, None)) or output.get("codec") != "copy":
        yield f"is refused: {error}"
        return
    if _ffmpeg_copies(config["source"]["path"], container_of(output), seen):
        yield f"is refused, though ffmpeg can do it: {error}"
    for container in re.findall(r"\b(?:mkv|mov|mp4)\b", str(error).partition("; try")[2]):
        advised = [{"file": f"out9/clip.{container}", "codec": "copy"}]
        if again := run(config | {"outputs": advised}).error:
            yield f"advises {container}, which fails: {again}"


def _check_refuses(config):
    import pipeline

    Path("job.yaml").write_text(json.dumps(config | {"overwrite": True}))
    words = [sys.executable, "-c", _CHECK, "job.yaml", Path(pipeline.__file__).parent.parent]
    return subprocess.run(words, capture_output=True).returncode in (1, 2)


def _ffmpeg_copies(path, container, seen):
    """Tell whether ffmpeg makes a copy that has the same frames, at rising timestamps."""
    if container == "h264" and seen.video["codec_name"] != "h264":
        return False
    words = [tool("ffmpeg"), "-v", "quiet", "-i", path, "-map", f"0:{seen.video['index']}"]
    words += ["-c", "copy", "-f", _MUXERS.get(container, container), "-y", f"copy.{container}"]
    copy = not subprocess.run(words).returncode and watch(f"copy.{container}")
    if not (copy and copy.sums == seen.sums):
        return False
    words = [tool("ffprobe"), "-v", "quiet", "-show_entries", "frame=pts", "-of", "json"]
    listed = json.loads(subprocess.run([*words, f"copy.{container}"], capture_output=True).stdout)
    times = [frame["pts"] for frame in listed["frames"] if "pts" in frame]
    return times == sorted(times)
