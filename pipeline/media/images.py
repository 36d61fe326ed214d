"""One frame as a PNG, BMP or JPEG."""

from fractions import Fraction

import av

from pipeline.core.errors import explained
from pipeline.media.compat import padded_packet
from scaler import Frame
from scaler.formats import Size

DEFAULT_QUALITY = 85


class ImageEncoder:
    """Encodes frames of one size and format, each as a whole image file."""

    def __init__(self, codec: str, quality: int | None = None) -> None:
        self._name, self._quality = codec, quality or DEFAULT_QUALITY
        self._codec: av.VideoCodecContext | None = None
        self._count = 0

    def encode(self, frame: Frame, pixel_aspect: Fraction = Fraction(1)) -> bytes:
        with explained(f"encode a {self._name} image", av.FFmpegError):
            picture = frame.to_av()
            if frame.format.endswith("le"):  # PNG is big-endian
                picture = picture.reformat(format=frame.format.removesuffix("le") + "be")
            self._codec = self._codec or self._open(picture, pixel_aspect)
            picture.pts = self._count = self._count + 1
            (packet,) = self._codec.encode(picture)
            return bytes(packet)

    def _open(self, picture: av.VideoFrame, pixel_aspect: Fraction) -> av.VideoCodecContext:
        codec = av.CodecContext.create(self._name, "w")
        assert isinstance(codec, av.VideoCodecContext)
        codec.width, codec.height = picture.width, picture.height
        codec.pix_fmt, codec.color_range = picture.format.name, picture.color_range
        codec.time_base, codec.sample_aspect_ratio = Fraction(1, 25), pixel_aspect
        codec.thread_count = 1  # more would hold frames back
        if self._name == "mjpeg":
            # libjpeg's scale for this quality, in percent; FFmpeg's tables match it at about 10.
            percent = 5000 / self._quality if self._quality < 50 else 200 - 2 * self._quality
            codec.qmin = codec.qmax = min(max(round(percent / 10), 1), 31)
            codec.options = {"huffman": "default"}
        return codec


def decode_jpeg(data: memoryview, size: Size, format: str) -> Frame:
    """Decode a stranger's JPEG. Raises ValueError unless it is whole and of this shape."""
    codec = av.CodecContext.create("mjpeg", "r")
    codec.thread_count = 1
    codec.options = {"max_pixels": str((size[0] + 64) * (size[1] + 64)), "err_detect": "explode"}
    if not bytes(data[-64:]).rstrip(b"\0").endswith(b"\xff\xd9"):
        raise ValueError("its JPEG is cut short")
    try:
        frames = codec.decode(padded_packet(data))
    except av.FFmpegError as error:
        raise ValueError(f"its JPEG cannot be decoded: {error.strerror}") from None
    if [(frame.width, frame.height, frame.format.name) for frame in frames] != [(*size, format)]:
        raise ValueError("its JPEG is not of its size and format")
    return Frame.from_av(frames[0], writable=True)
