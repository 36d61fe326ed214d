"""Reads a packet's time off its own timestamps, before any clock has judged them."""

from pipeline.core.packet import Packet


class Locator:
    """Times one reading's packets from its source's start.

    A packet without timestamps follows the last of its track.
    """

    def __init__(self, is_camera: bool = False) -> None:
        self._is_camera = is_camera
        self._due: dict[int, float] = {}  # when each track's next packet is to be decoded

    def locate(self, packet: Packet) -> Packet:
        info, is_video, due = packet.info, not packet.track, self._due.get(packet.track)
        if is_video and not (packet.duration and info.has_timestamps):
            packet.duration = info.period
        shown = packet.dts if packet.pts is None else packet.pts
        if shown is not None:
            packet.time = shown - info.origin
            if packet.dts is not None:
                packet.delay = max(shown - packet.dts, 0)
            elif is_video and info.reorder_delay:  # as for Matroska's first packets
                packet.delay = info.reorder_delay if due is None else max(packet.time - due, 0)
        elif due is not None:
            packet.time = due
        elif is_video and self._is_camera and info.has_timestamps:  # as RTSP's first packet
            packet.delay = info.reorder_delay
        self._due[packet.track] = packet.time - packet.delay + packet.duration
        return packet
