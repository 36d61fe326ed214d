from hypothesis import strategies as st

from scaler import FORMATS

FILTERS = ["nearest", "bilinear", "area", "bicubic", "lanczos", "mitchell", "spline36"]

formats = st.sampled_from(list(FORMATS))
sizes = st.tuples(
    st.integers(1, 20) | st.integers(16, 150) | st.integers(128, 300), st.integers(1, 70)
)
sitings = st.sampled_from(["left", "center", "topleft"])
seeds = st.integers(0, 1 << 16)
cubics = st.tuples(st.just("cubic"), *[st.sampled_from([0, 0.25, 0.6, 0.75, 1])] * 2)
turns = st.fixed_dictionaries(
    {
        "rotate": st.sampled_from([0, 90, 180, 270]),
        "flip": st.sampled_from([None, "horizontal", "vertical"]),
    }
)
samplings = st.fixed_dictionaries(
    {
        "filter": st.sampled_from(FILTERS) | st.just("bilinear") | cubics,
        "edge": st.sampled_from(["drop", "repeat"]),
        "antialias": st.booleans(),
        "align": st.sampled_from(["center", "origin", "corners"]),
        "rounding": st.sampled_from(["half_up", "half_down", "floor"]),
    }
)
