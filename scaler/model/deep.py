"""Pictures that keep their depth on the way to a model, by being scaled in floats."""

import numpy as np

from scaler.arrays import array_format
from scaler.backend.threads import Bands
from scaler.chain import Chain
from scaler.color import Color
from scaler.formats import pixel_format
from scaler.frame import Frame, Plane
from scaler.placement import Placement
from scaler.plan.kind import Kind, Side
from scaler.plan.lattices import OUTPUT, SOURCE
from scaler.recipe import Options
from scaler.scaling import resize
from scaler.turn import UPRIGHT

_WHITE = np.float32(65535)


class DeepPicture:
    """A plane of float32, whose channels have this order."""

    def __init__(self, plane: Plane, order: str) -> None:
        self.planes, self.size = (plane,), (plane.shape[1], plane.shape[0])
        self.format = array_format(plane.dtype, len(order), order)

    def scaled(self, placement: Placement, options: Options, bands: Bands) -> Plane:
        """Return its content, with shape (H, W, C)."""
        format, color = self.format, Color(range="full")
        kind = Kind(Side(format, color, SOURCE), Side(format, color, OUTPUT), options.sampling)
        x, y, width, height = placement.content
        whole = np.empty(format.shapes((x + width, y + height))[0], format.dtype)
        Chain(kind, self.size, placement, UPRIGHT, options.backend).run(
            self.planes, (whole,), bands
        )
        return np.atleast_3d(whole[y:, x:])


def deep_picture(frame: Frame, options: Options) -> DeepPicture:
    """Take a frame of over 8 bits to floats from 0 to 1."""
    format = pixel_format(frame.format)
    name = "rgb48le" if format.is_rgb or format.has_chroma else "gray16le"
    (plane,) = resize(
        frame, out_format=name, out_range="full", tone_map=options.tone_map, backend=options.backend
    ).planes
    return DeepPicture(plane / _WHITE, pixel_format(name).planes[0])
