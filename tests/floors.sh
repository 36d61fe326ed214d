#!/usr/bin/env bash
# Usage: floors.sh PYTHON
# Runs the tests on the oldest release that pyproject.toml allows of each dependency.
set -euo pipefail
cd "$(dirname "$0")/.."
"${1:?usage: $0 PYTHON}" -m venv --clear build/floors
build/floors/bin/python - >build/floors/constraints.txt <<'PYTHON'
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
for requirement in project["dependencies"] + project["optional-dependencies"]["cluster"]:
    print(requirement.partition(",")[0].replace(">=", "=="))
PYTHON
build/floors/bin/pip install --quiet --constraint build/floors/constraints.txt --editable '.[test]'
build/floors/bin/pytest --numprocesses 2 --dist worksteal
