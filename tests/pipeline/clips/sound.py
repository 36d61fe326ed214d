"""Compares two tracks of sound by their loudness over time, which any codec keeps."""

import numpy as np

from tests.pipeline.clips.viewer import RATE

STEP = 0.005  # seconds for each level

_SILENT = 0.003
_WINDOW, _REACH = 160, 100  # levels that are compared at once, and how far apart
_ZERO = 400  # levels before the time 0


def levels_of(parts, length):
    """Place each frame at its time. Where there is none, the level is NaN."""
    size = _ZERO + round(length / STEP) + 2 * _WINDOW
    power, count = np.zeros(size), np.zeros(size)
    if parts:
        times = np.concatenate([time + np.arange(len(part)) / RATE for time, part in parts])
        places = np.clip((times / STEP).astype(int) + _ZERO, 0, size - 1)
        samples = np.concatenate([part for _, part in parts]).astype(float)
        power, count = np.bincount(places, samples**2, size), np.bincount(places, None, size)
    power, count = (np.convolve(each, np.ones(3), "same") for each in (power, count))
    return np.where(count > 0, np.sqrt(power / np.maximum(count, 1)), np.nan)


def span(start, end, size):
    times = (np.arange(size) - _ZERO) * STEP
    return (start <= times) & (times < end)


def seconds_lacking(source, output, wanted):
    return STEP * np.sum(wanted & (source > _SILENT) & np.isnan(output))


def seconds_beyond(output, wanted):
    return STEP * np.sum(~wanted & (output > _SILENT))


def worst_lag(source, output, tolerance):
    """Return when and by how much the output is clearly out of step, or None."""
    near = round(tolerance / STEP)
    for at in _WINDOW * np.unique(np.flatnonzero(output > _SILENT) // _WINDOW):
        heard = output[at : at + _WINDOW]
        if at < _REACH or at + _WINDOW + _REACH > len(source) or np.isnan(heard).any():
            continue
        around = np.nan_to_num(source[at - _REACH : at + _WINDOW + _REACH])
        if heard.std() < 0.25 * heard.mean():  # too even to tell
            continue
        shifted = np.lib.stride_tricks.sliding_window_view(around, _WINDOW)
        shifted, heard = shifted - shifted.mean(axis=1, keepdims=True), heard - heard.mean()
        fits = shifted @ heard / (np.linalg.norm(shifted, axis=1) * np.linalg.norm(heard) + 1e-12)
        in_step = fits[_REACH - near : _REACH + near + 1].max()
        if fits.max() > 0.85 and fits.max() > in_step + 0.05:  # another beep may fit as well
            return (at - _ZERO) * STEP, (_REACH - fits.argmax()) * STEP
    return None


def clicks(parts, pitch):
    """Count the breaks in a tone whose loudness changes only smoothly."""
    tone = np.concatenate([part for _, part in parts])
    tone = tone[np.argmax(abs(tone) > 0.05) + RATE // 4 : -RATE // 4]
    rest = tone[2:] + tone[:-2] - 2 * np.cos(2 * np.pi * pitch / RATE) * tone[1:-1]
    return len(set(np.flatnonzero(abs(rest) > 0.15 * tone.max(initial=0)) // 400))
