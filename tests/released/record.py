"""Records what a release offers and writes: python -m tests.released.record COMMIT

It runs that commit's own code. What it has recorded is never edited, nor recorded again.
"""

import base64
import hashlib
import io
import json
import os
import pickle
import re
import subprocess
import sys
import tarfile
import tempfile
import threading
from contextlib import chdir
from pathlib import Path
from unittest import mock

HERE = Path(__file__).resolve().parent
CLIP = {"pattern": "bars", "size": "16x12", "frames": 2}
ENCODINGS = {
    "raw": {},
    "shm": {"encoding": "shm"},
    "jpeg": {"encoding": "jpeg"},
    "imagezmq": {"protocol": "imagezmq"},
}
# No encoded video, whose bytes are FFmpeg's.
CONFIGS = {
    "enlarge": """\
source: {pattern: bars, size: cif, frames: 2, matrix: bt709}
scale: {size: 1080p, filter: bilinear}
outputs:
  - file: big.y4m
""",
    "several": """\
x-clip: &clip {pattern: bars, size: 48x36, format: nv12, fps: 29.97, frames: 9}
scale: {filter: lanczos}
overwrite: yes
streams:
  a:
    source: *clip
    scale: {size: 40x40, fit: contain, background: "#204060"}
    outputs:
      - {file: padded.bgr24, max_fps: 10}
      - {file: cut.y4m, scale: {crop: [4, 2, 30, 20], factor: 1.5, format: yuv444p10le}}
  b:
    source: {<<: *clip, format: rgb24}
    outputs: {file: grey.raw, scale: {width: 20, filter: area, format: gray}}
""",
    "dump": """\
source: {path: dump.bin, size: 6x4, strides: [8, 4, 4], offsets: [0, 32, 40], frame_bytes: 64}
scale: {factor: [3, 2], filter: nearest, range: full}
outputs: {file: "{stem}.yuv"}
""",
}
# Arguments of `pipeline.frames`. The files are stored with the record, and H.264 decodes exactly.
READS = [
    {"source": source, "scale": scale, "max_fps": max_fps}
    for source, scale in [
        ("noise.y4m", None),
        ("noise.y4m", {"size": "24x16", "format": "bgr24"}),
        ({"path": "noise.yuv", "size": "16x12", "fps": 25}, {"factor": 2, "filter": "bicubic"}),
        ({"pattern": "bars", "size": "48x36", "frames": 20}, {"width": 20, "format": "gray"}),
        ("bars.mp4", {"size": "32x24", "format": "rgb24"}),
    ]
    for max_fps in (None, 12.5, "30000/7007", 1)
]
PRESETS = "yolo", "imagenet", "clip"
PREPARATIONS = [
    {"preset": preset, **case}
    for preset in PRESETS
    for case in [
        {"size": [320, 180], "format": "yuv420p"},
        {"size": [333, 701], "format": "rgb24"},
        {"size": [1280, 720], "format": "nv12", "options": {"dtype": "float16", "layout": "nhwc"}},
        {"size": [97, 61], "format": "bgr24", "options": {"dtype": "uint8", "channels": "bgr"}},
        {"size": [320, 180], "format": "yuv420p", "boxes": [[8, 4, 99, 170], [20.5, 9, 300, 60]]},
    ]
]
# The day on the wall clock at each run of a recording. It steps back twice.
ARCHIVE_DAYS = 3, 0, 5, 2, 4
DAY = 86400


def check_out(commit, folder):
    """Its Python alone, which runs on NumPy and gives the same bytes. False if git lacks it."""
    found = subprocess.run(["git", "archive", commit], cwd=HERE.parents[1], capture_output=True)
    if not found.returncode:
        with tarfile.open(fileobj=io.BytesIO(found.stdout)) as archive:
            archive.extraction_filter = getattr(tarfile, "data_filter", None)
            archive.extractall(folder)
    return not found.returncode


def hashes_of_a_run(config):
    """Runs a config in the working folder, and returns the hash of each file that it wrote."""
    import pipeline

    Path("dump.bin").write_bytes(bytes(range(32, 224)))
    Path("config.yaml").write_text(config)
    before = set(Path().iterdir())
    pipeline.run("config.yaml")
    made = sorted(set(Path().iterdir()) - before)
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in made}


def noise(count):
    """Return random bytes that depend on no library's version."""
    return hashlib.shake_128(b"scaler-pipe").digest(count)


def frames_read(arguments):
    """Return the seq, pts, missed count, layout and hash of each frame from `pipeline.frames`."""
    import pipeline

    with pipeline.frames(**arguments) as reader:
        messages = list(reader)
    return [
        f"{message.seq} {message.pts:.6f} {message.missed} {frame.width}x{frame.height} "
        f"{frame.format} {hashlib.sha256(frame.tobytes()).hexdigest()[:16]}"
        for message in messages
        for frame in [message.frame]
    ]


def tensor_made(case, backend=None):
    """Return the shape, type and hash of the tensor that a preset makes from a frame of noise."""
    from scaler import Frame, Preprocessor, pixel_format

    size, format = tuple(case["size"]), case["format"]
    frame = Frame.from_buffer(noise(pixel_format(format).frame_bytes(size)), size, format)
    prepare = Preprocessor.preset(case["preset"], backend=backend, **case.get("options", {}))
    tensor = prepare(frame, case.get("boxes"))
    digest = hashlib.sha256(tensor.tobytes()).hexdigest()
    return {"shape": list(tensor.shape), "dtype": tensor.dtype.name, "sha256": digest}


def _write_inputs():
    """Write the files that READS names into the working folder."""
    import pipeline

    length = 16 * 12 * 3 // 2
    data = noise(20 * length)
    frames = [b"FRAME\n" + data[at : at + length] for at in range(0, len(data), length)]
    Path("noise.yuv").write_bytes(data)
    Path("noise.y4m").write_bytes(b"YUV4MPEG2 W16 H12 F30000:1001 C420mpeg2\n" + b"".join(frames))
    source = {"pattern": "bars", "size": "64x48", "frames": 40}
    pipeline.run({"source": source, "outputs": {"file": "bars.mp4"}})


def _write_archive():
    """Record a segment on each of ARCHIVE_DAYS, and return their names, the first made first."""
    import pipeline

    names = []
    for day in ARCHIVE_DAYS:
        now = 1_600_000_000 + day * DAY
        output = {"file": "gate.y4m", "segment": "1m", "keep": "1GB"}
        with mock.patch.multiple("time", time=lambda t=now: t, time_ns=lambda t=now: t * 10**9):
            pipeline.run({"source": CLIP, "outputs": output})
        (name,) = {path.name for path in Path().glob("gate-*")} - set(names)
        names.append(name)
    return names


def capture(encoding):
    """A short job's messages as a client in any language gets them, and its shared memory."""
    import zmq

    import pipeline

    with tempfile.TemporaryDirectory() as folder, zmq.Context() as context:
        output = {"zmq": f"ipc://{folder}/s", **ENCODINGS[encoding]}
        config = {"source": CLIP, "scale": {"size": "24x16"}, "outputs": output}
        job = threading.Thread(target=pipeline.run, args=(config,))
        job.start()
        messages, segments = [], {}
        with context.socket(zmq.XSUB) as client:
            client.linger, client.rcvtimeo = 1000, 30_000
            client.connect(output["zmq"])
            client.send(b"\x01")
            if is_native := encoding != "imagezmq":
                client.send(b"\x01\xffhere me ")
            for count in range(1, CLIP["frames"] + 1 + is_native):
                messages.append(parts := client.recv_multipart())
                header = json.loads(parts[-2])
                if header.get("segment") is not None:
                    name = "scaler-pipe-{run}-{segment}".format(**header)
                    segments[name] = Path("/dev/shm", name).read_bytes()
                client.send(f"\x02taken me {header.get('run')} {count}".encode())
        job.join()
    return messages, segments


def _promised(names, told):
    """Keep the packages' own names, the protocols, and the members that the manual tells of."""
    return {
        name: parameters
        for name, parameters in names.items()
        if name.count(".") == 1 or name.endswith("__") or name.rpartition(".")[2] in told
    }


def _record(release, target):
    import surface

    import pipeline

    def save(name, value):
        text = json.dumps(value, indent=1, default=lambda data: base64.b64encode(data).decode())
        (target / name).write_text(text + "\n")

    assert Path(pipeline.__file__).is_relative_to(release)
    # Only what its manual tells of is promised.
    manual = "".join(page.read_text() for page in release.glob("docs/*.md"))
    told = set(re.findall(r"\w+", "".join(re.findall(r"(?s)```.*?```|`.*?`", manual))))
    names = _promised(surface.names(), told)
    keys = surface.keys(json.loads((release / "configs/schema.json").read_text()))
    save(
        "surface.json", {"names": names, "flags": surface.flags(), "keys": keys, **surface.served()}
    )
    save("wire.json", {encoding: capture(encoding) for encoding in ENCODINGS})

    hashes = {}
    for name, config in CONFIGS.items():
        (target / f"{name}.yaml").write_text(config)
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            hashes[name] = hashes_of_a_run(config)
    save("hashes.json", hashes)

    messages = []
    with chdir(target):
        for log in ("timing.csv", "timing.jsonl"):
            pipeline.run({"source": CLIP, "outputs": {"callback": messages.append}, "timing": log})
        Path("message.pickle").write_bytes(pickle.dumps(messages[1]))
        for name in ("board", "viewer"):
            subprocess.run([sys.executable, "-m", "pipeline", "--make-keys", name], check=True)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        pipeline.run({"source": CLIP, "outputs": {"file": "gate.y4m", "segment": "10ms"}})
        save("recordings.json", sorted(path.name for path in Path().iterdir()))

    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        _write_inputs()
        save("inputs.json", {path.name: path.read_bytes() for path in sorted(Path().iterdir())})
        save("frames.json", [{"arguments": a, "frames": frames_read(a)} for a in READS])
    save("reader.json", _promised(surface.reader(), told))
    save("tensors.json", [case | {"tensor": tensor_made(case)} for case in PREPARATIONS])
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        names = [*_write_archive(), ".gate.y4m.order"]
        save("archive.json", {name: Path(name).read_bytes() for name in names})


if __name__ == "__main__":
    if len(sys.argv) == 3:
        _record(*map(Path, sys.argv[1:]))
        sys.exit()
    (target := HERE / sys.argv[1]).mkdir()
    with tempfile.TemporaryDirectory() as release:
        assert check_out(sys.argv[1], release), "no such commit"
        environment = os.environ | {"PYTHONPATH": release}
        subprocess.run(
            [sys.executable, __file__, release, target], env=environment, cwd=release, check=True
        )
