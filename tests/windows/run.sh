#!/usr/bin/env bash
# Usage: run.sh PYTHON [--slice]
# Tests the Windows wheel in dist/ under Wine. Writes only to build/windows/ and a scratch folder.
# --slice leaves out the tests that are shared with Linux, which take most of the time.
set -euo pipefail
python=$("${1:?usage: $0 PYTHON [--slice]}" -c 'import sys; print(sys.executable)')
cd "$(dirname "$0")/../.."
checkout=$PWD folder=$PWD/build/windows
unset SCALER_BACKEND PYTHONPATH

tests/windows/wine.sh "$python" "$folder" "$(ls -t dist/*-win_amd64.whl | head -1)"
work=$(mktemp -d)
server=$(command -v wineserver || echo /usr/lib/wine/wineserver)
# It ends the server of this prefix alone.
trap 'WINEPREFIX=$folder/prefix "$server" --kill || true; rm -rf "$work"' EXIT

# Wine's Python starts only if its standard streams are pipes.
windows() {
    : | "$folder/python" "$@" 2>&1 | cat
}

echo "== Windows: the main job and the pinned hashes"
windows -I tests/installed.py

echo "== Windows: to and from Linux"
OTHER_PYTHON=$folder/python "$python" -m pytest -q tests/pipeline/portable/test_wire.py -k other_system

echo "== Windows: the portable tests"
# The tests alone are copied, so that they import the wheel's packages.
mkdir "$work/tree"
cp -r tests pyproject.toml "$work/tree"
ln -s "$checkout/../shared" "$work/shared"
cd "$work/tree"
mapfile -t tests < <(grep '^tests' tests/pipeline/portable/shared.txt)
[[ ${2:-} != --slice ]] || tests=()
windows -m pytest -q --numprocesses 2 --dist worksteal tests/pipeline/portable "${tests[@]}"
