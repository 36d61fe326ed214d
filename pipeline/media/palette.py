"""Reduces frames to the 256 colours that suit them best, for a GIF."""

from collections.abc import Iterator

import av
import av.filter

_MOST_PIXELS = 16 << 20  # that wait for one palette, so that memory does not grow with the clip
_LEAST_PIXELS = 1 << 15  # that a frame counts for, since a tiny one takes memory too


class Palettes:
    """Gives a run of frames one palette, which does not flicker and keeps the file small.

    With low delay, each frame has its own.
    """

    def __init__(self, is_low_delay: bool) -> None:
        self._most_pixels = 0 if is_low_delay else _MOST_PIXELS
        self._graph: av.filter.Graph | None = None
        self._pixels = 0

    def push(self, frame: av.VideoFrame | None) -> Iterator[av.VideoFrame | None]:
        """Give the frames that are ready. None flushes, and comes out last."""
        if frame:
            self._graph = self._graph or _graph_for(frame)
            self._graph.vpush(frame)
            self._pixels += max(frame.width * frame.height, _LEAST_PIXELS)
        if self._graph and (not frame or self._pixels > self._most_pixels):
            graph, self._graph, self._pixels = self._graph, None, 0
            graph.vpush(None)
            while True:
                try:
                    yield graph.vpull()
                except av.EOFError:
                    break
        if not frame:
            yield None


def _graph_for(frame: av.VideoFrame) -> av.filter.Graph:
    graph, size = av.filter.Graph(), f"{frame.width}x{frame.height}"
    graph.threads = 1
    shape = f"video_size={size}:pix_fmt={frame.format.name}:time_base={frame.time_base}"
    source = graph.add("buffer", f"{shape}:colorspace=gbr:range=pc")
    split, choose = graph.add("split"), graph.add("palettegen")
    use = graph.add("paletteuse", "diff_mode=rectangle")  # what stands still is not dithered anew
    source.link_to(split)
    split.link_to(use, 0, 0)
    split.link_to(choose, 1, 0)
    choose.link_to(use, 0, 1)
    use.link_to(graph.add("buffersink"))
    graph.configure()
    return graph
