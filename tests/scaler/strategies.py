from hypothesis import strategies as st

from scaler import FORMATS

FILTERS = ["nearest", "bilinear", "area", "bicubic", "lanczos"]

formats = st.sampled_from(list(FORMATS))
sizes = st.tuples(
    st.integers(1, 20) | st.integers(16, 150) | st.integers(128, 300), st.integers(1, 70)
)
sitings = st.sampled_from(["left", "center", "topleft"])
seeds = st.integers(0, 1 << 16)
samplings = st.fixed_dictionaries(
    {
        "filter": st.sampled_from(FILTERS),
        "antialias": st.booleans(),
        "align": st.sampled_from(["center", "origin", "corners"]),
        "rounding": st.sampled_from(["half_up", "half_down", "floor"]),
    }
)
