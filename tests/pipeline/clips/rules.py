"""What must hold between a source and an output, as the viewer has seen both."""

import math
import re
from fractions import Fraction

import numpy as np

from tests.pipeline.clips import sound
from tests.pipeline.clips.clip import PITCH
from tests.pipeline.clips.job import container_of, files_of
from tests.pipeline.clips.viewer import watch

_EXACT = 0.0021  # seconds, since Matroska rounds both sides
_LONGEST_FRAME = 0.25  # one that stays for longer after a cut is held
_ALIKE = 56  # levels, in any cell of two thumbnails
# What ffprobe calls each kind of side data, and what a warning may.
_NOTES = {
    "DOVI configuration record": "Dolby Vision",
    "Spherical Mapping": "projection",
    "Stereo 3D": "stereo",
    "Content light level metadata": "HDR",
    "Mastering display metadata": "HDR",
}
_SILENT = ("h264", "gif")


class Check:
    """Judges one output. `faults` gives a line for each rule that it breaks."""

    def __init__(self, source, part, output, warnings, is_made=False):
        self.source, self.output, self.is_made = source, output, is_made
        self.start, self.end = part.get("start", -math.inf), part.get("end", math.inf)
        self.is_copy, self.container = output.get("codec") == "copy", container_of(output)
        others = rf"out(?!{output['file'][3]})\d/"
        self._warnings = [line for line in warnings if not re.search(others, line)]
        self.paths = files_of(output)
        self.files = [watch(path) for path in self.paths]
        self.shifts = []  # from each file's times to the source's
        self.first = self.last = 0.0  # the source's times at which the video begins and ends

    def is_warned(self, *words):
        return any(word.lower() in line.lower() for word in words for line in self._warnings)

    def faults(self):
        if not self.files or None in self.files:
            yield f"has nothing to show: {self.paths}"
            return
        if not self.source.complaints and not self.is_warned("segment before", "edit list"):
            yield from (f"ffmpeg says {f.complaints[:150]!r}" for f in self.files if _is_bad(f))
        yield from self._looks(self.files[0])
        if self.container == "gif" and self.is_warned("so long a pause"):
            return
        yield from self._copied_frames() if self.is_copy else self._encoded_frames()
        if len(self.shifts) == len(self.files):
            yield from self._length()
            yield from self._sounds()
            yield from self._subtitles()
        is_plain_mp4 = self.container in ("mp4", "mov") and "container" not in self.output
        if is_plain_mp4 and "segment" not in self.output:
            data = self.paths[0].read_bytes()
            if not 0 < data.find(b"moov") < data.find(b"mdat"):
                yield "has its index last"

    def _looks(self, file):
        source, video = self.source, self.source.video
        is_sdr_now = _is_hdr(video) and not _is_hdr(file.video) and not self.is_copy
        # Debian's ffprobe does not read HDR's metadata from H.264 itself.
        is_moot = is_sdr_now or (
            self.container in ("ts", "h264") and file.video["codec_name"] == "h264"
        )
        for kind, word in _NOTES.items():
            is_lost = kind in source.notes and kind not in file.notes
            if is_lost and not self.is_warned(word) and not (word == "HDR" and is_moot):
                yield f"loses {kind}"
        has_captions = any(each.captioned.any() for each in self.files)
        if source.captioned[self._inside()].any() and not (
            has_captions or self.is_warned("captions")
        ):
            yield "loses closed captions"
        if source.strangers and not self.is_warned("video stream", "programme"):
            yield "leaves out another video"
        is_misshapen = abs(math.log(file.aspect / source.aspect)) > 2.1 / file.video["height"]
        if is_misshapen and not self.is_warned("aspect", "rotation"):
            yield f"has the aspect {file.aspect:.3f}, not {source.aspect:.3f}"
        is_transparent = _has_alpha(video) and self.is_made  # another file may leave it unused
        if is_transparent and not _has_alpha(file.video) and not self.is_warned("alpha"):
            yield "loses its alpha"
        if not (is_sdr_now or self.container == "gif" or self.is_warned("colour")):
            for key in ("color_space", "color_transfer", "color_primaries"):
                was, now = (_tag(each, key) for each in (video, file.video))
                if was and was != now:
                    yield f"has the {key} {now}, not {was}"
        tag, is_iso = video["codec_tag_string"], self.container in ("mp4", "mov")
        if (
            self.is_copy
            and is_iso
            and tag.startswith(("ap", "dvh"))
            and tag != file.video["codec_tag_string"]
        ):
            yield f"loses the codec tag {tag}"

    def _inside(self):
        times = self.source.times
        return np.flatnonzero((self.start - 1e-5 <= times) & (times < self.end - 1e-5))

    def _copied_frames(self):
        """From a keyframe at or before `start`, to `end` or a few reordered frames beyond."""
        source, inside = self.source, self._inside()
        on_show = max(np.searchsorted(source.times, self.start + 1e-5) - 1, 0)
        needed = range(inside[0], inside[-1] + 1) if len(inside) else range(on_show, on_show + 1)
        if self.is_warned("edit list", "segment before"):
            return
        sums = []
        for file, following in zip(self.files, [*self.files[1:], self.files[-1]], strict=True):
            # ffmpeg loses MPEG-2's last frame before a change of size, unless a file ends there.
            is_resized = file.video["width"] != following.video["width"]
            if is_resized and source.video["codec_name"] == "mpeg2video" and self._is_extra(file):
                file.times, file.sums = file.times[:-1], file.sums[:-1]
            sums += file.sums
        places = [n for n in range(needed[0] + 1) if source.sums[n : n + len(sums)] == sums]
        if not places:
            where = [source.sums.index(s) if s in source.sums else None for s in sums]
            yield f"has the frames {_runs(where)}, for {needed}"
            return
        first = min(places, key=lambda n: abs(n + len(sums) - needed.stop))
        if not needed.stop <= first + len(sums) <= needed.stop + 8:
            yield f"has the frames from {first} to {first + len(sums)}, for {needed}"
        if source.keyframes[first + 4 : max(needed[0] - 4, 0)].any():
            yield f"begins at frame {first}, though a later keyframe would do"
        yield from self._times(source.times[first : first + len(sums)])

    def _is_extra(self, file):
        """Tell whether the source lacks the file's last frame, and has those before it."""
        source = " ".join(self.source.sums)
        return " ".join(file.sums[:-1]) in source and " ".join(file.sums) not in source

    def _encoded_frames(self):
        source, numbers = self.source, list(self._inside())
        times = [source.times[n] for n in numbers]
        wait = (times[0] if times else math.inf) - self.start
        shown = np.concatenate([file.thumbnails for file in self.files])
        before = np.searchsorted(source.times, self.start - 1e-5) - 1
        # Between these two limits, the frame before `start` may count as held or not.
        may_hold, must_hold = (
            wait > limit for limit in (self._period() - 0.02, self._period() + 0.02)
        )
        if before >= 0 and (must_hold or (may_hold and self._opens_with(before, shown, numbers))):
            numbers, times = [before, *numbers], [self.start, *times]
        rate = self.output.get("fps") or self.output.get("max_fps")
        if rate or (self.container == "gif" and (source.period < 0.0201 or source.step_back)):
            yield from self._frames_at_a_rate(rate or 50, times[0], numbers)
        elif len(shown) != len(numbers):
            yield f"has {len(shown)} frames, not {len(numbers)}"
        else:
            if wrong := [
                n for n, own in zip(numbers, shown, strict=True) if not self._is_like(n, own)
            ]:
                yield f"shows something else for the frames {_runs(wrong)}"
            yield from self._times(np.array(times))

    def _period(self):
        stated = 1 / (Fraction(self.source.video["r_frame_rate"].replace("/0", "/1")) or 25)
        return min(max(self.source.period, float(stated)), _LONGEST_FRAME)

    def _opens_with(self, before, shown, numbers):
        if self.output.keys() & {"fps", "max_fps"}:
            distances = (
                abs(self.source.thumbnails[n] - shown[0]).sum() for n in (before, numbers[0])
            )
            return next(distances) < next(distances)
        return len(shown) > len(numbers)

    def _is_like(self, number, thumbnail):
        if _is_hdr(self.source.video) or (
            self.container == "gif" and "2020" in str(self.source.video)
        ):
            return True  # its levels have been converted
        if not self.is_made and self.is_warned("laid on black"):
            return True
        own = self.source.thumbnails[number]
        is_opaque = own > 20 if _has_alpha(self.source.video) else True  # it is black where not
        return (abs(own - thumbnail) * is_opaque).max() <= _ALIKE

    def _frames_at_a_rate(self, rate, first, numbers):
        (file,), source = self.files, self.source
        self.first, times = first, file.times - file.times[0] + first
        self.shifts.append(first - file.times[0])
        self.last = file.end + self.shifts[0]
        steps, slack = np.diff(times), 0.011 if self.container == "gif" else _EXACT
        if self.container == "h264":  # it has no times
            return
        if "fps" in self.output and abs(steps - 1 / rate).max(initial=0) > slack:
            yield f"has steps of {sorted(set(steps.round(3)))} s"
        slots = {math.floor((source.times[n] - first) * rate) for n in numbers}
        if "fps" not in self.output and abs(len(times) - len(slots)) > 2 + len(slots) / 5:
            yield f"has {len(times)} frames, not about {len(slots)}"
        reach = (
            slack
            + source.step_back
            + 0.01 * (self.container == "gif")
            + ("fps" in self.output) * self._period()
        )
        for time, thumbnail in zip(times, file.thumbnails, strict=True):
            low, high = np.searchsorted(source.times, (time - reach, time + reach))
            if not any(self._is_like(n, thumbnail) for n in range(max(low - 1, 0), high)):
                yield f"shows the wrong frame at {time:.3f} s"
                return

    def _times(self, right):
        self.first, slack = right[0], 0.011 if self.container == "gif" else _EXACT
        is_constant = np.ptp(np.diff(right)) < _EXACT if len(right) > 2 else False
        slack += self.source.step_back
        if self.is_copy and self.source.lacks_order:  # and so does its copy
            slack += 4 * self.source.period
        for file in self.files:
            own, right = right[: len(file.times)], right[len(file.times) :]
            self.shifts.append(own[0] - file.times[0])
            self.last = file.end + self.shifts[-1]
            if self.container == "h264":
                continue
            errors = abs(file.times + self.shifts[-1] - own)
            if self.is_copy and self.is_warned("so long a pause") and len(own) > 1:
                # Those that are sent ahead of frames before the pause.
                errors[np.diff(own).argmax() + 1 :][:3] = 0
            if errors.max() > slack:
                yield f"shows the frame of {own[errors.argmax()]:.3f} s off by {errors.max():.3f} s"
            elif is_constant and self.container in ("mp4", "mov") and len(file.steps) > 1:
                is_rounded = (
                    self.source.video["time_base"] == "1/1000" and self.source.video["states_rate"]
                )
                if (
                    is_rounded
                    and self.source.video["r_frame_rate"].endswith("000/1001")
                    and own[0] != self.start
                ):
                    yield f"varies its rate, in steps of {sorted(map(int, file.steps))}"

    def _length(self):
        if self.container in ("h264", "ts"):  # neither says how long its last frame is
            return
        source, rate = self.source, self.output.get("fps", math.inf)
        slack = max(self._period(), 1 / rate, 0.025 * (self.container == "gif")) + 0.011
        least, most = (
            min(self.end, source.earliest_end) - slack,
            self.end + max(slack, source.period),
        )
        if self.end == math.inf:
            most = max(source.end, source.times[-1] + source.period) + slack
        doubt = self.files[-1].end - self.files[-1].earliest_end
        if self.last < least or (self.last - doubt > most and not self.is_copy):
            yield f"ends at {self.last:.3f} s, not {least + slack:.3f}"

    def _sounds(self):
        sounds, chosen = self.source.sounds, self.output.get("audio", True)
        wanted = (
            sounds
            if chosen is True
            else [sounds[number - self.source.first_sound] for number in chosen]
        )
        if not all(each.stream.get("sample_fmt") for each in wanted):  # our FFmpeg is newer
            return
        wanted = [each for each in wanted if each.parts]
        heard = [[each for each in file.sounds if each.parts] for file in self.files]
        for file, tracks in zip(self.files[1:], heard[1:], strict=True):
            if (lead := max((file.times[0] - t.parts[0][0] for t in tracks), default=0)) > 0.3:
                yield f"has a segment whose sound begins {lead:.2f} s before its picture"
        if (count := max(map(len, heard))) != len(wanted):
            is_due = any(self._expected(each).any() for each in wanted[count:]) or count > len(
                wanted
            )
            if is_due and not self.is_warned("sound") and len(heard) == 1 and self._all_due(wanted):
                yield f"has {count} tracks of sound, not {len(wanted)}"
            return
        for number, own in enumerate(wanted):
            tracks = [_same(file.sounds, own, number) for file in self.files]
            yield from (f"sound {number} {fault}" for fault in self._sound(own, tracks))

    def _all_due(self, sounds):
        return all(self._expected(each).sum() * sound.STEP > 0.3 for each in sounds)

    def _levels(self, parts):
        last = max(each.parts[-1][0] for each in self.source.sounds if each.parts)
        return sound.levels_of(parts, max(self.source.end, last) + 3)

    def _window(self, size):
        """Sound may begin with the first frame, if that is less than a frame after it."""
        start = self.first if self.start > -math.inf else 0
        lead = max(self.source.period, 1 / self.output.get("fps", math.inf))
        start = self.first if self.first - start <= lead + 0.01 else start
        return sound.span(start, self.end, size)

    def _expected(self, own):
        levels = self._levels(own.parts)
        return self._window(len(levels)) & ~np.isnan(levels)

    def _sound(self, own, tracks):
        pairs = [(track, shift) for track, shift in zip(tracks, self.shifts, strict=True) if track]
        parts = [(time + shift, part) for track, shift in pairs for time, part in track.parts]
        source, output = self._levels(own.parts), self._levels(parts)
        packet = max(len(part) for _, part in own.parts) / sound.RATE
        slack = 0.06 + 2 * packet + (0.03 + packet) * (len(pairs) - 1)
        if (lack := sound.seconds_lacking(source, output, self._window(len(source)))) > slack:
            yield f"lacks {lack:.2f} s"
        allowed = sound.span(min(self.first, self.start), max(self.end, self.last), len(source))
        if (extra := sound.seconds_beyond(output, allowed)) > slack + 0.1:
            yield f"has {extra:.2f} s too much"
        # A beep that a cut has clipped may look like another.
        output = np.where(sound.span(self.first, self.first + 0.06, len(source)), source, output)
        if lag := sound.worst_lag(source, output, min(max(self.source.period, 0.025), 0.045)):
            yield "is out of step at {:.1f} s, by {:.3f} s".format(*lag)
        stream = pairs[0][0].stream
        if stream["channels"] not in own.stream["counts"] and not self.is_warned("channels"):
            yield f"has {stream['channels']} channels, not {own.stream['channels']}"
        if _language(stream) != _language(own.stream):
            yield f"is in the language {_language(stream)}"
        is_unbroken = np.diff([time for time, _ in own.parts]).max(initial=0) < packet + 0.003
        if self.is_made and is_unbroken and len(pairs) == 1:
            if (clicks := sound.clicks(parts, PITCH)) > sound.clicks(own.parts, PITCH):
                yield f"clicks {clicks} times"
            # FFmpeg's AAC encoder overshoots by itself on one channel's pure tone.
            is_mono = stream["channels"] == own.stream["channels"] == 1
            if max(abs(part).max(initial=0) for _, part in parts) > (1.4 if is_mono else 1.05):
                yield "is beyond full scale"

    def _subtitles(self):
        wanted = self.source.cues if self.output.get("subtitles", True) else []
        if not wanted or self.is_warned("subtitles"):
            yield from ("has subtitles" for file in self.files if file.cues and not wanted)
            return
        if None in wanted:
            yield from ("loses subtitles" for file in self.files if None not in file.cues)
            return
        moments = np.arange(
            max(self.first, 0), min(self.end, self.source.end, self.first + 100), 0.01
        )
        for number, cues in enumerate(wanted):
            pairs = zip(self.files, self.shifts, strict=True)
            tracks = [(file.cues[number], shift) for file, shift in pairs if file.cues[number:]]
            own = [(a + shift, b + shift, text) for each, shift in tracks for a, b, text in each]
            for text in {text for _, _, text in cues + own}:
                was, now = (_is_shown(each, text, moments) for each in (cues, own))
                if (was != now).sum() > 8 * len(self.files):
                    spans = [
                        [f"{a:.2f}-{b:.2f}" for a, b, t in c if t == text] for c in (own, cues)
                    ]
                    yield "shows {!r} at {}, not {}".format(text, *spans)
                    return


def _is_bad(file):
    """Some complaints are about the viewer's own outputs, an open group, or a second view."""
    return any(
        not re.search("monoton|repeated|mmco|missing picture in access unit", line)
        for line in file.complaints.splitlines()
    )


def _same(sounds, own, number):
    """MP4 leaves out a track that has no packets, so the language tells them apart."""
    alike = [each for each in sounds if _language(each.stream) == _language(own.stream)]
    return alike[0] if len(alike) == 1 else sounds[number] if number < len(sounds) else None


def _language(stream):
    language = stream.get("tags", {}).get("language", "und")
    return {"fre": "fra"}.get(language, language)


def _is_shown(cues, text, moments):
    spans = [(a <= moments) & (moments < b) for a, b, own in cues if own == text]
    return np.any(spans, axis=0) if spans else np.zeros(len(moments), bool)


def _is_hdr(video):
    return video.get("color_transfer") in ("smpte2084", "arib-std-b67")


def _has_alpha(video):
    tags = {key.lower() for key in video.get("tags", ())}
    return "alpha_mode" in tags or bool(re.match("yuva|argb|bgra|rgba", video.get("pix_fmt", "")))


def _tag(video, key):
    value = video.get(key)
    return {"bt470bg": "smpte170m", "gbr": None, "unknown": None, "reserved": None}.get(
        value, value
    )


def _runs(numbers):
    """Write a list of numbers shortly."""
    runs = []
    for number in numbers:
        if runs and (number is runs[-1][1] is None or (number and number - 1 == runs[-1][1])):
            runs[-1][1] = number
        else:
            runs.append([number, number])
    return " ".join(f"{a}-{b}" if a != b else str(a) for a, b in runs[:12])
