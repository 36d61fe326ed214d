"""Real programs, in the form in which the C extension receives them."""

from scaler import Color, Rect, pixel_format
from scaler.backend import native
from scaler.color import HLG, PQ
from scaler.plan.planner import Side, plan
from scaler.plan.tables import Sampling

# Between them these use every operation.
JOBS = [
    ("rgb24", "bgr24", "nearest", True),
    ("p010le", "bgra", "nearest", True),
    ("yuv420p", "rgba", "bilinear", False),
    ("rgb24", "rgb24", "bilinear", False),
    ("nv12", "bgr24", "bilinear", False),
    ("nv12", "nv12", "bilinear", False),
    ("yuv420p", "yuv420p", "bilinear", True),
    ("yuv420p", "yuv420p", "lanczos", True),
    ("p010le", "yuyv422", "bicubic", True),
    ("yuv420p10le", "yuv420p10le", "area", True),
    ("yuv420p10le", "yuv420p10le", "bicubic", True),
    ("rgb48le", "gray16le", "bilinear", True),
    ("bgra", "p010le", "bilinear", True),
    ("yuv420p12le", "bgr24", "bilinear", True),
    ("yuv422p12le", "nv12", "bicubic", True),
]
HDR = {"yuv420p12le": PQ, "yuv422p12le": HLG}  # these are tone-mapped


def described(job, source_size, size, vector_bytes):
    """The planes' layouts and the stages."""
    format, out_format, filter, antialias = job
    source, output = (
        Side(layout, Color("bt601").completed(layout, extent), Rect(0, 0, *extent))
        for layout, extent in (
            (pixel_format(format), source_size),
            (pixel_format(out_format), size),
        )
    )
    source = source._replace(color=source.color._replace(transfer=HDR.get(format)))
    writes = plan(source, output, Sampling(filter, antialias), True, HDR.get(format) and 1000)
    layouts = source.format.row_layout(source_size), output.format.row_layout(size)
    return *layouts, native.describe(writes, vector_bytes)
