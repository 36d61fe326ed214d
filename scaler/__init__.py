"""Exact, fast resizing and colour conversion of video frames."""

from scaler.backend import SlowBackendWarning, backends
from scaler.color import Color
from scaler.formats import FORMATS, PixelFormat, pixel_format
from scaler.frame import Frame
from scaler.geometry import MAX_SIDE, Geometry, Rect
from scaler.model.preprocessing import Preprocessor
from scaler.scaling import Scaler, resize

__all__ = [
    "FORMATS",
    "MAX_SIDE",
    "Color",
    "Frame",
    "Geometry",
    "PixelFormat",
    "Preprocessor",
    "Rect",
    "Scaler",
    "SlowBackendWarning",
    "backends",
    "pixel_format",
    "resize",
]
