"""The recorder's rules. Each gives a line for every way in which a play has broken it."""

import itertools
import math
from datetime import datetime
from io import BytesIO
from pathlib import Path

from pipeline.core.segment_names import start_of_ts
from tests.pipeline.sweep import film
from tests.pipeline.sweep.scenario import TIMED

_ON_THE_CARD = ("copy", "encoded", "single")
_ON_THE_USB = ("usb", "room")
_BAD_DISKS = ("full", "read-only", "remove")


def faults_of(play):
    rules = (
        is_whole,
        is_prompt,
        keeps_time,
        sounds_in_step,
        is_truthful,
        resumes,
        isolates,
        spares,
        has_its_events,
        has_only_events,
        hides,
    )
    return [
        f"{rule.__name__}: {fault}" for rule in rules for fault in itertools.islice(rule(play), 2)
    ]


def is_whole(play):
    """Rule 1: a frame is in the recording, or counted as dropped. On a good disk, it is in it."""
    for run in play.runs:
        for name in play.recordings:
            filed = _numbers(play, name)
            owed, orphans = _owed(play, run)
            missing = [sent.frame.number for sent in owed if sent.frame.number not in filed]
            if missing and name in _ON_THE_CARD:
                yield f"{name} lacks {len(missing)} frames, from {missing[0]} to {missing[-1]}"
            # A segment may be deleted before it has been seen.
            is_seen = not _spells(play, "remove", *["full"] * ("room" in play.recordings))
            if run.summary and (name in _ON_THE_CARD or is_seen):
                dropped = sum(run.summary["outputs"][name]["dropped"].values())
                if dropped < len(missing) + orphans:
                    yield f"{name} lacks {len(missing)} + {orphans} frames, and counts {dropped}"
    for name in play.recordings:
        numbers = [n for frames, _ in play.videos(name).values() for n, _ in frames]
        if len(numbers) != len(set(numbers)) and play.scenario.opening != "last":
            yield f"{name} has a frame twice"


def is_prompt(play):
    """Rule 1: a frame is in the file within 2 s, and is not counted as written before."""
    for run in play.runs:
        for name in set(play.recordings) & set(_ON_THE_CARD):
            earlier = _numbers(play, name, run.before)
            for probe in run.probes:
                counted = _output(probe.view, name)["frames"]
                filed = len(probe.filed[name] - earlier) + _repeats(play, run)
                if counted > filed:
                    yield f"{name} counts {counted} at {probe.time:.1f} s, and has {filed}"
                owed, _ = _owed(play, run, probe.time - 2)
                if late := [s for s in owed if s.frame.number not in probe.filed[name]]:
                    yield f"{name} lacks at {probe.time:.1f} s what came at {late[0].time:.1f} s"
    yield from play.rig.unsynced()


def keeps_time(play):
    """Rule 2: a frame's place in its file, with the file's start, is when it was taken."""
    scenario = play.scenario
    for name in play.recordings:
        for path, (frames, tags) in play.videos(name).items():
            if not frames:
                yield f"{path} has no frame"
                continue
            first, at = frames[0]
            errors = {n: time - at - (n - first) / scenario.fps for n, time in frames}
            slack = _slack(play, first)
            if bad := [n for n, error in errors.items() if abs(error) > _slack(play, n) + slack]:
                yield f"{path} shows frame {bad[0]} off by {errors[bad[0]]:+.2f} s"
            if name != "single" and path.exists():
                tag = tags.get("segment_start")
                start = datetime.fromisoformat(tag).timestamp() if tag else start_of_ts(path)
                error = (start or math.inf) - play.rig.epoch - first / scenario.fps
                if abs(error) > slack + 0.2 + 2 / scenario.fps:
                    yield f"{path} states a start that is off by {error:+.2f} s"


def sounds_in_step(play):
    """Rule 2: the sound at a frame is that of when the frame was taken."""
    scenario = play.scenario
    for name in {"copy", "encoded"} & set(play.recordings) if scenario.has_sound else ():
        verdicts = []
        for path, (frames, _) in play.videos(name).items():
            samples = frames[1 : -scenario.fps // 2 : max(scenario.fps // 3, 1)]
            beats = film.beats_heard(path, [time for _, time in samples]) if samples else []
            for (number, _), beat in zip(samples, beats, strict=True):
                lead = ((beat or 0) + 0.5) * film.BEAT - number / scenario.fps
                cycle = film.BEAT * film.PITCHES
                most = 0.25 if _is_sound(play) else 0.4 + 1 / scenario.fps
                most += play.rig.is_relayed / scenario.fps  # a relay knows no more than arrivals
                is_near = abs((lead + cycle / 2) % cycle - cycle / 2) <= most
                if _slack(play, number) < 1.5 and not _is_joining(play, number):
                    verdicts.append(beat is not None and is_near)
        if sum(verdicts) < (0.93 if _is_sound(play) else 0.8) * len(verdicts) - 1:
            yield f"{name} is in step at {sum(verdicts)} of {len(verdicts)} frames"


def is_truthful(play):
    """Rule 3: the state is `running` when, and only when, every output gets all that it should."""
    scenario, group = play.scenario, play.scenario.group / play.scenario.fps
    for run in play.runs:
        for probe in run.probes:
            time, state = probe.time, probe.view["state"]
            if not _has_flowed(play, run, time - group - 4, time):
                continue
            names = set(play.recordings) & set(_ON_THE_USB)
            is_starved = any(not _has_recent(play, probe, name, group + 3) for name in names)
            if (is_starved or "crop" in scenario.extras) and state != "degraded":
                yield f"{state} at {time:.1f} s, while an output gets nothing"
            if state == "degraded" and not any(o["error"] for o in probe.view["outputs"]):
                yield f"degraded at {time:.1f} s, with no cause in any output"
            spells = _spells(play, *_BAD_DISKS)
            is_calm = not any(start < time < end + group + 14 for _, start, end in spells)
            if is_calm and "crop" not in scenario.extras and state != "running":
                yield f"{state} at {time:.1f} s, while all is well: {probe.view.get('cause')}"


def resumes(play):
    """Rule 4: every start succeeds, and replaces nothing but a snapshot."""
    for run in play.runs:
        if run.end - run.start > 4 and not run.probes:
            yield f"the run from {run.start:.1f} s did not start"
        for path, data in run.before.items():
            if not path.exists() or path.read_bytes() != data:
                yield f"{path} has been replaced"
    if "stills" in play.scenario.extras:
        stills = sorted(Path("card").glob("still_*"))
        numbers = [number for path in stills for number, _ in film.read_video(path)[0]]
        if [path.name for path in stills] != [f"still_{n + 1:03}.png" for n in range(len(numbers))]:
            yield f"the stills are {[path.name for path in stills]}"
        if numbers != sorted(numbers) or any(number % play.scenario.group for number in numbers):
            yield f"the stills show frames {numbers}"
        if len(numbers) < play.scenario.seconds / 12:
            yield f"there are only {len(numbers)} stills"


def isolates(play):
    """Rule 5: an output gets over its trouble, a reload keeps the camera, a stop is quick."""
    scenario, group = play.scenario, play.scenario.group / play.scenario.fps
    for run in play.runs:
        if run.ending == "stop" and (run.status or run.stop_seconds > 2):
            yield f"a stop took {run.stop_seconds:.1f} s and gave {run.status}"
        for probe, name in itertools.product(run.probes, set(play.recordings) & set(_ON_THE_USB)):
            since = probe.time - 2 * group - 6
            is_fine = not any(
                a < probe.time and b > since for _, a, b in _spells(play, *_BAD_DISKS)
            )
            is_owed = is_fine and _has_flowed(play, run, since, probe.time)
            if is_owed and not _has_recent(play, probe, name, 3):
                yield f"{name} is not recording at {probe.time:.1f} s"
    if _is_direct(play):
        cuts = sum(spell.kind == "cut" for spell in scenario.link)
        silences = sum(spell.kind == "pause" for spell in scenario.link) * (group > 2)
        # The camera hangs up after its last frame before a cut, and may answer once more.
        count = sum(len(sent) > 1 for _, sent in play.camera.connections)
        if count > len(play.runs) + cuts + silences:
            yield f"{count} connections in {len(play.runs)} runs"


def spares(play):
    """Rule 6: `keep` deletes only its own old segments. A finished one has an index."""
    yield from (f"{path} has been deleted" for path in play.lost_files)
    scenario = play.scenario
    if "usb" in scenario.extras and not _spells(play, "hold"):
        paths = [path for path in play.videos("usb") if path.exists()]
        if len(paths) > 12:
            yield f"usb keeps {len(paths)} segments"
    killed = sum(run.ending == "kill" for run in play.runs)
    if sum(_is_fragmented(path) for path in play.videos("copy")) > killed:
        yield "a finished segment has no index"


def has_its_events(play):
    """Rule 7: an event's files have all from `before` to `after`, and each decodes whole."""
    scenario, gate = play.scenario, play.scenario.gate
    if not gate:
        return
    filed, group = _numbers(play, "events"), scenario.group / scenario.fps
    for run, (kind, start, end) in itertools.product(play.runs, _causes(play)):
        # What has yet to be judged is lost with a process that is killed.
        is_inside = run.ready < start and end + group + 3 < run.end
        is_shown = kind == "trigger" or _has_flowed(play, run, start - 2 * group - 1, end + group)
        if not (is_inside and is_shown) or (kind == "motion" and end - start < group + 0.5):
            continue
        for sent in _owed(play, run)[0]:
            number = sent.frame.number
            slack = _slack(play, number) + _slack(play, start * scenario.fps) + 1 / scenario.fps
            time, (first, last) = (
                number / scenario.fps,
                (start - gate["before"], end + gate["after"]),
            )
            if first + slack <= time <= last - slack and number not in filed:
                yield f"events lacks {time:.1f} s, for the {kind} from {start:.1f} to {end:.1f} s"
                break
    for path, (frames, _) in play.videos("events").items():
        if not frames or not film.first_is_keyframe(path):
            yield f"{path} does not begin with a keyframe"


def has_only_events(play):
    """Rule 7: no frame is there twice or far from any event, and each one is counted."""
    scenario, gate = play.scenario, play.scenario.gate
    if not gate:
        return
    numbers = [n for frames, _ in play.videos("events").values() for n, _ in frames]
    if len(numbers) != len(set(numbers)) and scenario.opening != "last":
        yield "events has a frame twice"
    # One group may lie between two looks, and a file begins with a whole one.
    group = scenario.group / scenario.fps
    early, late = gate["before"] + 2 * max(group, 2) + 1, gate["after"] + group + 1.5
    for number in numbers:
        time, slack = number / scenario.fps, _slack(play, number) + 3 / scenario.fps
        is_near = any(a - early - slack < time < b + late + slack for _, a, b in _causes(play))
        if not is_near and not any(a - early < time < b + late for _, a, b in scenario.link):
            yield f"events has {time:.1f} s, when nothing happens"
    for summary in filter(None, (run.summary for run in play.runs)):
        own = summary["outputs"]["events"]
        counted = own["frames"] + own["skipped"] + sum(own["dropped"].values())
        if abs(counted - summary["frames"]) > summary["undecoded"]:
            yield f"events counts {counted} of {summary['frames']} frames"


def hides(play):
    """Rule 8: no masked pixel leaves by any way."""
    if play.scenario.is_masked:
        paths = (*Path("card").glob("[!.]*"), *Path("usb/rec").glob("*-2*Z*"))
        yield from (f"{path} shows it" for path in paths if film.shows_secret(str(path)))
        yield from ("the page shows it" for jpeg in play.jpegs if film.shows_secret(BytesIO(jpeg)))


def _causes(play):
    moves = play.scenario.moves if "motion" in play.scenario.gate["when"] else ()
    return [("motion", *spell[1:]) for spell in moves] + [("trigger", t, t) for t in play.triggers]


def _is_fragmented(path):
    data, place = path.read_bytes(), 0
    while path.suffix in (".mp4", ".mov") and place < len(data):
        if data[place + 4 : place + 8] == b"moof":
            return True
        place += max(int.from_bytes(data[place : place + 4]), 8)
    return False


def _owed(play, run, until=math.inf):
    """Return what a run has been sent and can show, and how many frames came before a keyframe.

    What is still on its way at the run's end is left out. So is a connection's newest frame, since
    only the next one tells FFmpeg that it is complete.
    """
    scenario, owed, orphans = play.scenario, [], 0
    until = min(until, run.end - (2 if run.ending == "kill" else 0.5))
    for time, sent in play.camera.connections:
        if not _is_direct(play):  # it is the relay's, whose readers begin where they come in
            sent = [each for each in sent if each.time > run.ready + 2]
        elif not run.start <= time < run.end:
            continue
        # A reordered frame comes out of the decoder only after later ones have gone in.
        sent = [each for each in sent if each.time <= until][: -1 - 3 * scenario.reorders]
        first = next((n for n, each in enumerate(sent) if each.frame.is_keyframe), len(sent))
        owed += sent[first:]
        orphans += first * (_is_direct(play) and first < len(sent))
    return owed, orphans


def _slack(play, number):
    """Return by how many seconds a frame's time may be off."""
    scenario, time = play.scenario, number / play.scenario.fps
    group = scenario.group / scenario.fps
    is_timed = scenario.transport in TIMED
    reconnects = len(play.camera.connections) > len(play.runs) or not _is_direct(play)
    # A camera that begins at its last keyframe may repeat frames, which cannot go in their place.
    slack = reconnects * (0.1 + 0.6 / scenario.fps + group * (scenario.opening == "last"))
    if is_timed and scenario.flaw in (None, "creep", "sound"):
        return slack + 0.05 + 0.06 * (scenario.flaw == "creep")
    stalls = (s.end - s.start for s in scenario.link if s.start - 3 < time < s.end + 8)
    starts = [*(run.start for run in play.runs), *(at for at, _ in play.camera.connections)]
    is_early = is_timed and any(start - group - 1 < time < start + group + 8 for start in starts)
    finding = (2.5 + group * (scenario.opening == "last")) * is_early
    return slack + max(stalls, default=0) + finding + 0.8 * is_timed + 0.2 + 1 / scenario.fps


def _is_joining(play, number):
    """A relay may misstate how the tracks begin, which takes seconds of arrivals to see."""
    time = number / play.scenario.fps
    for run in play.runs if play.rig.is_relayed else ():
        stalls = (s.end for s in play.scenario.link if s.start - 3 < run.ready < s.end + 1)
        if run.start < time < max(stalls, default=run.ready) + 7:
            return True
    return False


def _repeats(play, run):
    """A camera that begins at its last keyframe may send a frame on two connections."""
    count = sum(run.start <= time < run.end for time, _ in play.camera.connections)
    return (play.scenario.opening == "last") * count * play.scenario.group


def _has_flowed(play, run, since, until):
    group = play.scenario.group / play.scenario.fps
    is_hit = any(start - group < until and end + 1 > since for _, start, end in play.scenario.link)
    return since > run.ready - 1 and not is_hit


def _has_recent(play, probe, name, seconds):
    return max(probe.filed[name], default=-math.inf) / play.scenario.fps > probe.time - seconds


def _numbers(play, name, among=None):
    videos = (found for path, found in play.videos(name).items() if among is None or path in among)
    return {number for frames, _ in videos for number, _ in frames}


def _output(view, name):
    return next(output for output in view["outputs"] if output["name"] == name)


def _spells(play, *kinds):
    return [spell for spell in play.scenario.daemon if spell.kind in kinds]


def _is_direct(play):
    return not play.rig.is_relayed


def _is_sound(play):
    return play.scenario.flaw in (None, "creep")
