"""The step that shows a stream's pictures to the detector, and says which it needs."""

import math

from pipeline.core.info import Shape
from pipeline.core.packet import Packet
from pipeline.core.picture import Boxes, Picture
from pipeline.core.plan import Watch
from pipeline.report.events import Events
from pipeline.steps.motion.detector import Detector
from pipeline.steps.motion.sizes import SizeHint
from pipeline.steps.regions import DrawnSize, covered
from pipeline.steps.select import Wanted
from scaler import Scaler

_ROWS, _MOST_COLUMNS = 120, 320  # of the grey picture
_IDLE_PERIOD = 0.15  # seconds between two looks at pictures that are decoded anyway
_BUSY_PERIOD = 0.03  # and while something is going on
_KEYFRAME_PERIOD = 0.4  # seconds; in MJPEG, every frame is one
_AWAKE = 0.5  # seconds for which all is decoded after a sign of motion


class Watcher:
    """The thread that decodes calls `look`, and the one that reads packets calls `widen`."""

    def __init__(self, plan: Watch, drawn: DrawnSize, events: Events) -> None:
        self._plan, self._drawn, self._events = plan, drawn, events
        self.boxes: Boxes = ()  # as of the last look
        self._parts: tuple[Shape, Scaler, Detector] | None = None
        self._looked = self._stirred = self._hinted = self._keyframe = -math.inf
        self._is_damaged, self._hint = False, SizeHint()

    def look(self, picture: Picture) -> None:
        """Raises PipelineError if a shape that it is to ignore lies outside the picture."""
        time, shape = picture.time, picture.shape
        # Concealed damage looks like a change, and so does the keyframe that mends it.
        is_upset = picture.is_corrupt or (self._is_damaged and picture.is_keyframe)
        period = _BUSY_PERIOD if time < self._stirred + _AWAKE else _IDLE_PERIOD
        if time < self._looked + period and not is_upset:
            return
        if not self._parts or self._parts[0] != shape:
            self._parts = shape, *self._parts_for(shape)
        _, scaler, detector = self._parts
        self._is_damaged = picture.is_corrupt or (self._is_damaged and not picture.is_keyframe)
        grey = scaler.scale(picture.pixels).planes[0]
        found, quiet = detector.push(grey, time, picture.info.period, is_upset), detector.quiet
        (width, height), (rows, columns) = shape.upright.size, grey.shape
        self.boxes = tuple(
            (
                x0 * width // columns,
                y0 * height // rows,
                -(-x1 * width // columns),
                -(-y1 * height // rows),
            )
            for x0, y0, x1, y1 in found.boxes
        )
        if found.boxes:
            self._events.note_motion(found.since, time)
        self._events.note_quiet(quiet)
        self._looked, self._stirred = time, time if found.is_stirred else self._stirred

    def widen(self, wanted: Wanted, packet: Packet) -> Wanted:
        """Add the pictures that it needs to those that the outputs want, as of this packet."""
        time = packet.time
        is_stirred = time < self._stirred + _AWAKE + packet.info.reorder_delay + 2 * packet.duration
        if self._hint.push(packet, is_quiet=not self.boxes):
            self._hinted = time
        if is_stirred or time < self._hinted + _AWAKE:
            return wanted._replace(any=-math.inf)
        if packet.is_keyframe and time >= self._keyframe + _KEYFRAME_PERIOD:
            self._keyframe = time
            return wanted._replace(keyframe=-math.inf)
        return wanted

    def _parts_for(self, shape: Shape) -> tuple[Scaler, Detector]:
        plan, (width, height) = self._plan, shape.upright.size
        rows = min(height, _ROWS)
        columns = min(max(round(width * rows / height), 1), _MOST_COLUMNS)
        shapes = self._drawn.fit(plan.masked, (width, height), "source.mask")
        shapes += self._drawn.fit(plan.ignored, (width, height), "motion.ignore")
        ignored = covered(shapes, (width, height), (width / columns, height / rows))
        scaler = Scaler(
            shape.size,
            (columns, rows),
            shape.format,
            out_format="gray",
            out_range="full",
            filter="area",
            **shape.turn.options,
        )
        return scaler, Detector(ignored, plan.sensitivity)
