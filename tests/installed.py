"""Checks an installed scaler-pipe, from an empty folder: python -I installed.py [--slow]."""

import json
import runpy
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
    assert Path(package.__file__).resolve().parent.parent != checkout, package.__file__
    assert (resources.files(package) / "py.typed").is_file()
assert (resources.files("pipeline.daemon") / "page" / "status.js").is_file()

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "clip_cif.yuv").write_bytes(bytes([128]) * 152064 * 2)
    job = ["-i", "clip_cif.yuv", "--size", "1080p", "-o", "-", "--log-format", "json"]
    # A foreign Python's packages were installed by this machine's pip, which made it no command.
    script = Path(sys.executable).with_name("scaler-pipe")
    command = [script] if sys.prefix != sys.base_prefix else [sys.executable, "-Im", "pipeline"]
    result = subprocess.run([*command, *job], cwd=folder, capture_output=True, check=True)
    subprocess.run([*command, "-qi", "clip_cif.yuv", "-o", "clip.mp4"], cwd=folder, check=True)
    decoded = subprocess.check_output([*command, "-qi", "clip.mp4", "-o", "-"], cwd=folder)

assert result.stdout == bytes([128]) * 3110400 * 2
assert decoded == bytes([128]) * 152064 * 2
summary = json.loads(result.stderr.splitlines()[-1])["summary"]
backend = summary["streams"]["main"]["outputs"]["stdout"]["backend"]
assert backend in (["numpy"] if is_slow else ["avx512", "avx2", "neon"]), backend
assert (b"the slow NumPy path" in result.stderr) == is_slow
check_hashes = runpy.run_path(str(checkout / "tests" / "scaler" / "pinned.py"))["check_all"]
for each in scaler.backends()[: -1 if backend != "numpy" else None]:
    check_hashes(each)
print(f"the main job runs on {backend}, and the pinned hashes hold")
