"""A new size costs only its tables, which C makes exactly as NumPy does."""

import gc
import random

import numpy as np
import psutil
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from scaler import Scaler, _native, resize
from scaler.backend import plans
from scaler.backend.native import sampling_codes
from scaler.plan.arithmetic import filter_quantization, lerp_quantization, quantize, stored, working
from scaler.plan.lattices import Extent
from scaler.plan.tables import Sampling, Tables
from tests.scaler.strategies import samplings
from tests.support import noise

lengths = st.integers(1, 12) | st.integers(1, 300) | st.sampled_from([352, 720, 1080, 1920, 16384])


@st.composite
def lattices(draw, unit):
    first, length = draw(st.integers(0, 3)), draw(lengths)
    origin = first * unit + draw(st.integers(0, unit - 1))
    span = max((first + length) * unit - draw(st.integers(0, unit - 1)) - origin, 1)
    extent = Extent(first, length, origin, span, unit)
    return extent.lattice(pitch := draw(st.integers(1, 2)), draw(st.integers(0, 2 * pitch - 2)))


@settings(max_examples=600)
@given(
    lattices(1) | lattices(256),
    lattices(1),
    samplings,
    st.sampled_from([8, 10, 12, 16]),
    st.booleans(),
)
def test_c_makes_the_tables_and_weights_of_numpy(source, output, options, depth, is_mirrored):
    if source.pitch > 2 and options["filter"] == "nearest":
        options = options | {"align": "center"}
    sampling, both = (
        Sampling(**options, mirrored=(is_mirrored, False)),
        ((source, *[output] * 4),) * 2,
    )
    ours, theirs = _native.Tables(both, sampling_codes(sampling)), Tables(both, sampling)
    assert ours.taps(0, 0, 1) == theirs.taps(0, 0, 1)
    table, overshoots = theirs.table(0, 0, 1), sampling.row.overshoots
    assert abs(table.shares).sum(axis=0).max() <= sampling.row.gain + 1e-9
    ends = stored(depth), working(depth, overshoots)
    quantizations = [
        filter_quantization(*ends, sampling.row),
        filter_quantization(*ends[::-1], sampling.row),
    ]
    if table.taps == 2 and not overshoots:
        quantizations.append(lerp_quantization(*ends))
    for quantization in quantizations:
        first, shares, values, shift, is_wide = ours.weights(0, 0, 1, quantization[:4])
        assert np.frombuffer(first, np.int32).tolist() == table.first.tolist()
        if table.taps > 1:
            expected = quantize(table.shares, quantization)
            assert np.array_equal(np.frombuffer(shares), table.shares.T.ravel())
            assert np.array_equal(np.frombuffer(values, np.int32), expected.values.T.ravel())
            assert (shift, is_wide) == (expected.shift, expected.kind == "wide")


@pytest.mark.parametrize(("format", "out_format"), [("rgb24", None), ("nv12", "bgr24")])
def test_many_sizes_share_a_few_plans(format, out_format, monkeypatch):
    made, plan = [], plans.plan
    monkeypatch.setattr(plans, "plan", lambda *arguments: made.append(1) or plan(*arguments))
    chance = random.Random(1)
    for _ in range(500):
        size = chance.randint(200, 1200), chance.randint(200, 570)
        # No other test has this kind of job, whose plans would then be known.
        Scaler(size, (256, 256), format, out_format=out_format, rounding="floor", siting="topleft")
    assert 0 < len(made) < 40


@pytest.mark.slow
def test_memory_stays_flat_over_100_000_sizes():
    if "libasan" in "".join(area.path for area in psutil.Process().memory_maps()):
        pytest.skip("AddressSanitizer holds freed memory back")
    picture = noise((400, 250), "gray").planes[0]
    resident = []
    for height in range(1, 251):
        for width in range(1, 401):
            resize(picture[:height, :width], (16, 8), antialias=width % 4 == 0)
        if height in (25, 250):
            gc.collect()
            resident.append(psutil.Process().memory_info().rss)
    assert resident[1] - resident[0] < 2_000_000  # 22 bytes for each size
