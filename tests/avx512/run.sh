#!/usr/bin/env bash
# Usage: run.sh PYTHON [PYTEST OPTION]...
# Runs the scaler's tests on the AVX-512 kernels, built over SIMDe for any x86 with AVX2, in
# build/avx512/. SIMDE names the folder that holds simde/, from 0.8 on, unless the compiler finds it.
set -euo pipefail
python=$("${1:?usage: $0 PYTHON [PYTEST OPTION]...}" -c 'import sys; print(sys.executable)')
shift
cd "$(dirname "$0")/../.."
tree=build/avx512

includes=(${SIMDE:+-isystem "$SIMDE"})
gcc "${includes[@]}" -E -include simde/x86/avx512.h - </dev/null &>/dev/null ||
    { echo "$0: SIMDe is missing; install conda-forge's simde, and set SIMDE to its include folder" >&2 && exit 1; }

rm -rf "$tree"
mkdir -p "$tree"
tar -c --exclude '*.so' --exclude __pycache__ scaler pipeline tests setup.py pyproject.toml README.md LICENSE |
    tar -x -C "$tree"
cd "$tree"

# At -O3 the emulation takes many minutes to compile. Its own warnings are not ours to heed.
sed -i 's/"-O3"/"-O1"/' setup.py
SCALER_STRICT_BUILD= CC=gcc CFLAGS="-mavx2 -w -Wno-psabi ${includes[*]} -I tests/avx512 -DEMULATED_AVX512='<emulated.h>'" \
    "$python" setup.py --quiet build_ext --inplace

# An editable install would supply its own extension if this build had failed.
"$python" -c '
import os, scaler
assert scaler._native.__file__.startswith(os.getcwd()) and scaler.backends()[0] == "avx512"'

"$python" -m pytest tests/scaler --ignore tests/scaler/test_peers.py "$@"
