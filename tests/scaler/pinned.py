"""The hashes that every backend gives on every system. An installed wheel is held to them too."""

import hashlib

import numpy as np

from scaler import FORMATS, Frame, pixel_format, resize

PINNED = {
    ("yuv420p", (1920, 1080), "bilinear", None): "b473dab51bfc3140",
    ("rgb24", (1920, 1080), "bilinear", None): "dc913f0c9945d644",
    ("nv12", (1920, 1080), "nearest", None): "e3ac8d2d6317059e",
    ("bgra", (201, 77), "bilinear", None): "a5d8c05216673311",
    ("yuyv422", (99, 301), "area", None): "6a4f7d1ee76e9658",
    ("yuv420p", (641, 359), "bicubic", None): "0173b910cfff5261",
    ("gray", (33, 17), "lanczos", None): "c96fb4772e85ba6e",
    ("yuv420p10le", (500, 200), "lanczos", None): "8e5651aa2ca73e22",
    ("yuv444p12le", (177, 400), "bicubic", None): "18489f9c39741d4b",
    ("rgb48le", (400, 100), "lanczos", None): "0ac72df06d5d0cc0",
    ("nv12", (640, 360), "bilinear", "bgr24"): "ef395f2a74094c2c",
    ("yuv420p", (160, 90), "lanczos", "rgba"): "ad7e388ecf65093b",
    ("rgb24", (320, 240), "area", "p010le"): "5ab8f2b9ecac0efb",
}
PINNED_OPTIONS = {
    "mitchell": ("yuv420p", {"filter": "mitchell"}, "f1a96a45694ad557"),
    "spline36": ("rgb24", {"filter": "spline36"}, "69eadbb08250a6a5"),
    "opencv's cubic": (
        "nv12",
        {"filter": ("cubic", 0, 0.75), "antialias": False, "edge": "repeat"},
        "89ff8a03d5705095",
    ),
    "rotate": ("yuv420p", {"rotate": 90}, "25fe34d03c121f18"),
    "rotate and flip 4:2:2": ("yuyv422", {"rotate": 270, "flip": "horizontal"}, "be5487ef86454914"),
    "dither": ("yuv420p10le", {"out_format": "yuv420p", "dither": True}, "74214a5dc0ca1268"),
    "dither to rgb": ("p010le", {"out_format": "bgr24", "dither": True}, "5a4b53be444b8cad"),
    "linear": ("rgba", {"linear": True, "premultiply": True}, "f9769ecf74cba9fd"),
    "linear yuv": ("yuv420p10le", {"linear": True, "filter": "lanczos"}, "97e8e09cab589d4e"),
    "float32": ("3f4", {"filter": "bicubic"}, "c44b494d87fb7fe6"),
    "float32, two taps": ("1f4", {"antialias": False}, "a9d0e7d137771291"),
    "float32, linear": ("4f4", {"linear": True, "premultiply": True}, "b7da537973fc781e"),
    "float16": ("2f2", {"filter": "area"}, "6eb5d85be9a12ce9"),
    "float64": ("1f8", {"filter": "lanczos"}, "2279c85dab9774d6"),
    "int16": ("5i2", {}, "7eb1d87bce64894e"),
}


def hash_of_job(job, backend):
    format, size, filter, out_format = job
    layout = pixel_format(format)
    # A hash, unlike NumPy's generators, is the same in every version.
    data = bytearray(hashlib.shake_128(b"scaler").digest(layout.frame_bytes((352, 288))))
    frame = Frame.from_buffer(data, (352, 288), format)
    for plane in frame.planes:
        plane &= (1 << layout.depth) - 1
    result = resize(frame, size, filter=filter, out_format=out_format, backend=backend)
    return hashlib.sha256(result.data).hexdigest()[:16]


def hash_of_sizes(format, options, backend):
    stream, digest = hashlib.shake_128(b"scaler"), hashlib.sha256()
    if format in FORMATS:
        layout = FORMATS[format]
        source = Frame.from_buffer(
            bytearray(stream.digest(layout.frame_bytes((175, 143)))), (175, 143), format
        )
        for plane in source.planes:
            plane &= (1 << layout.depth) - 1 << layout.padding_bits
    else:
        words = np.frombuffer(stream.digest(2 * 175 * 143 * int(format[0])), "<i2").reshape(
            143, 175, -1
        )
        source = (words / 30000 if format[1] == "f" else words).astype(format[1:])
    for size in ((400, 301), (120, 96), (31, 20)):
        digest.update(resize(source, size, backend=backend, **options).tobytes())
    return digest.hexdigest()[:16]


def check_all(backend):
    for job, expected in PINNED.items():
        assert hash_of_job(job, backend) == expected, job
    for name, (format, options, expected) in PINNED_OPTIONS.items():
        assert hash_of_sizes(format, options, backend) == expected, name
