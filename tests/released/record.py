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
    names = {
        name: parameters
        for name, parameters in surface.names().items()
        if name.count(".") == 1 or name.endswith("__") or name.rpartition(".")[2] in told
    }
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
