"""Prints the oldest and the newest Python on this machine that the project supports."""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
floor = tuple(map(int, project["requires-python"].removeprefix(">=").split(".")))
pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))

found = {}
for folder in [*sorted(pyenv.glob("versions/*/bin")), *map(Path, os.get_exec_path())]:
    for python in folder.glob("python3.[0-9][0-9]"):
        # A shim may lead nowhere, and Debian ships venv apart.
        if not subprocess.run([python, "-c", "import ensurepip"], capture_output=True).returncode:
            found.setdefault((3, int(python.suffix[1:])), python)

supported = [found[version] for version in sorted(found) if version >= floor]
if len(supported) < 2:
    sys.exit(f"two versions of Python are needed; found: {', '.join(map(str, supported))}")
print(supported[0], supported[-1], sep="\n")
