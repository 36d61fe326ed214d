"""Checks an installed scaler-pipe, from an empty folder: python -I installed.py [--slow]."""

import json
import subprocess
import sys
import tempfile
from importlib import resources
from pathlib import Path

import pipeline
import scaler

is_slow = "--slow" in sys.argv
checkout = Path(__file__).resolve().parent.parent
for package in (scaler, pipeline):
    assert not Path(package.__file__).resolve().is_relative_to(checkout), package.__file__
    assert (resources.files(package) / "py.typed").is_file()
assert (resources.files("pipeline.daemon") / "page" / "status.js").is_file()

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "clip_cif.yuv").write_bytes(bytes([128]) * 152064 * 2)
    job = ["-i", "clip_cif.yuv", "--size", "1080p", "-o", "-", "--log-format", "json"]
    command = Path(sys.executable).with_name("scaler-pipe")
    result = subprocess.run([command, *job], cwd=folder, capture_output=True, check=True)
    subprocess.run([command, "-qi", "clip_cif.yuv", "-o", "clip.mp4"], cwd=folder, check=True)
    decoded = subprocess.check_output([command, "-qi", "clip.mp4", "-o", "-"], cwd=folder)

assert result.stdout == bytes([128]) * 3110400 * 2
assert decoded == bytes([128]) * 152064 * 2
summary = json.loads(result.stderr.splitlines()[-1])["summary"]
backend = summary["streams"]["main"]["outputs"]["stdout"]["backend"]
assert backend in (["numpy"] if is_slow else ["avx512", "avx2", "neon"]), backend
assert (b"the slow NumPy path" in result.stderr) == is_slow
print(f"the main job runs on {backend}")
