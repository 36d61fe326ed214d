#!/usr/bin/env bash
# Usage: build_replay.sh PYTHON COMPILER FOLDER
# Builds FOLDER/replay from FOLDER/cases.c and the kernels, with the flags of a strict setup.py.
set -euo pipefail
python=$1 compiler=$2 folder=$3

flags=$(SCALER_STRICT_BUILD=1 "$python" -c '
import setuptools, distutils.core
print(*distutils.core.run_setup("setup.py", stop_after="init").ext_modules[0].extra_compile_args)')
kernels=$(find scaler/kernels -name '*.c' ! -path '*/python/*')
# The cases give an empty array as {0}, whatever its items are.
$compiler $flags -Wno-missing-braces -static -I scaler/kernels -I tests/arm $kernels tests/arm/replay.c "$folder/cases.c" -lm -o "$folder/replay"
