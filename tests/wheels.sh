#!/usr/bin/env bash
# Usage: wheels.sh PYTHON
# Installs each Linux wheel in dist/ with no compiler, and runs it: the ARM ones under emulation.
set -euo pipefail
python=$("${1:?usage: $0 PYTHON}" -c 'import sys; print(sys.executable)')
cd "$(dirname "$0")/.."
checkout=$PWD work=$(mktemp -d)
packages=build/arm/sysroot/root/usr/lib/python3/dist-packages
trap 'rm -rf "$work" "$checkout/$packages"/{scaler,pipeline,scaler_pipe-*}' EXIT
unset PYTHONPATH SCALER_BACKEND
export CC=false PIP_DISABLE_PIP_VERSION_CHECK=1 PIP_ROOT_USER_ACTION=ignore

wheel() {
    ls -t "$checkout"/dist/*-manylinux_*_"$1".whl | head -1
}

# Usage: unpack PLATFORM FOLDER
unpack() {
    "$python" -m pip install --quiet --no-deps --no-compile --only-binary :all: \
        --platform "$1" --target "$2" "$(wheel "${1##*_}")"
}

printf 'x86_64: '
"$python" -m venv "$work/env"
"$work/env/bin/pip" install --quiet --no-compile --only-binary :all: "$(wheel x86_64)"
(cd "$work" && env/bin/python -I "$checkout/tests/installed.py")

printf 'aarch64: '
tests/arm/sysroot.sh "$python" "$checkout/build/arm/sysroot"
unpack manylinux_2_17_aarch64 "$packages"
board=$checkout/build/arm/sysroot/root/usr/bin/python
(cd "$work" && "$board" -I "$checkout/tests/installed.py")
BOARD_PYTHON=$board "$python" -m pytest -q tests/pipeline/daemon/test_board.py

# PyPI has no wheels of the dependencies for it, so this tries the scaler alone, on Debian's NumPy.
printf 'armv7l: '
root=$checkout/build/arm/armhf/root
[[ -d $root/usr/lib/python3/dist-packages/numpy ]] ||
    tools/unpack_debian.sh armhf "$root/.." python3 python3-numpy
unpack manylinux_2_31_armv7l "$work/armv7l"
libraries=$root/usr/lib/arm-linux-gnueabihf
cd "$work/armv7l"
qemu-arm -cpu cortex-a7 -L "$root" -E "LD_LIBRARY_PATH=$libraries/blas:$libraries/lapack" \
    "$root/usr/bin/python3" -s -c '
import runpy, sys, scaler
assert scaler.backends()[:2] == ["neon", "c"], scaler.backends()
for backend in ("neon", "c"):
    runpy.run_path(sys.argv[1])["check_all"](backend)
print("it chooses neon, and the pinned hashes hold")' "$checkout/tests/scaler/pinned.py"
