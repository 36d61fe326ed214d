#!/usr/bin/env bash
# Usage: packaging.sh PYTHON [OTHER PYTHON]...
# Builds what is committed, installs it in each way outside the checkout, and runs the main job.
# The one wheel is also tried on each other Python.
set -euo pipefail
python=$("${1:?usage: $0 PYTHON}" -c 'import sys; print(sys.executable)')
checkout=$(cd "$(dirname "$0")/.." && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
unset PYTHONPATH SCALER_BACKEND SCALER_STRICT_BUILD

git clone --quiet "$checkout" source
"$python" -m build --outdir dist source >build.log 2>&1 || { cat build.log && exit 1; }
"$python" -m venv env

# Usage: check WHAT REQUIREMENT [OPTION OF installed.py]
check() {
    env/bin/pip install --quiet --no-cache-dir --no-compile --disable-pip-version-check "$2"
    printf '%s: ' "$1"
    env/bin/python -I "$checkout/tests/installed.py" "${@:3}"
    env/bin/pip uninstall --quiet --yes scaler-pipe
}

check wheel dist/*-cp311-abi3-*.whl
check sdist dist/*.tar.gz
check "git URL" "git+file://$work/source"
CC=/bin/false check "sdist, with no compiler" dist/*.tar.gz --slow

for other in "${@:2}"; do
    "$other" -m venv --clear env
    check "the same wheel, on $("$other" --version)" dist/*-cp311-abi3-*.whl
done
