#!/usr/bin/env bash
# Usage: run.sh PYTHON [armv7 | aarch64 | main-job]...
# Cross-builds for ARM and tests under emulation, on Debian. Writes only to build/arm/.
# main-job is aarch64 without the scaler's tests, which take most of the time.
set -euo pipefail
python=$("${1:?usage: $0 PYTHON [armv7 | aarch64 | main-job]...}" -c 'import sys; print(sys.executable)')
shift
cd "$(dirname "$0")/../.."
checkout=$PWD build=$PWD/build/arm
root=$build/sysroot/root tree=$build/aarch64
emulated=$root/usr/bin/python
export SCALER_STRICT_BUILD=1
unset SCALER_BACKEND

need() {
    command -v "$1" >/dev/null || { echo "$0: $1 is missing; it is in Debian's $2" >&2 && exit 1; }
}

need_compiler() {
    need "$1-gcc" "gcc-$1"
    "$1-gcc" -E -include stdio.h - </dev/null &>/dev/null ||
        { echo "$0: $1-gcc has no C library; it is in Debian's $2" >&2 && exit 1; }
}

test_armv7() {
    need qemu-arm qemu-user
    need_compiler arm-linux-gnueabihf libc6-dev-armhf-cross
    local folder=$build/armv7
    mkdir -p "$folder"

    echo "== ARMv7: the kernels against NumPy"
    "$python" -m tests.arm.record >"$folder/cases.c"
    tests/arm/build_replay.sh "$python" arm-linux-gnueabihf-gcc "$folder"
    qemu-arm -cpu cortex-a7 "$folder/replay"
}

# Usage: run_main_job NAME PYTHON
run_main_job() {
    "$2" -m pipeline "$checkout/configs/demo.yaml" --overwrite \
        --set "outputs.0.file=$build/$1.y4m" --set "timing=$build/$1.csv"
}

# Leaves the shell in the tree that it has built.
build_aarch64() {
    need qemu-aarch64 qemu-user
    need_compiler aarch64-linux-gnu libc6-dev-arm64-cross
    need apt-get apt

    echo "== AArch64: Python and the extension"
    tests/arm/sysroot.sh "$python" "$build/sysroot"
    rm -rf "$tree" "$build"/{host,aarch64}.y4m
    mkdir -p "$tree"
    tar -c --exclude '*.so' --exclude __pycache__ scaler pipeline tests setup.py pyproject.toml README.md LICENSE |
        tar -x -C "$tree"
    cd "$tree"
    CC=aarch64-linux-gnu-gcc CPPFLAGS="-idirafter $root/usr/include" \
        "$emulated" setup.py --quiet build_ext --inplace
    "$emulated" -c '
import scaler
assert scaler.backends()[0] == "neon", scaler.backends()'
}

test_scaler() {
    echo "== AArch64: the scaler's tests"
    # Its float64 oracle crawls under emulation, and the pinned hashes cover the same two jobs.
    local slow=tests/scaler/test_accuracy.py::test_the_main_job_stays_within_its_bound
    echo "deselected: $slow"
    "$emulated" -m pytest tests/scaler --deselect "$slow" --numprocesses auto --dist worksteal
}

test_main_job() {
    echo "== AArch64: the main job against the host's"
    run_main_job aarch64 "$emulated"
    cd "$checkout"
    run_main_job host "$python"
    cmp "$build"/{host,aarch64}.y4m
    echo "the same $(wc -c <"$build/host.y4m") bytes"
    rm "$build"/{host,aarch64}.y4m

    echo "== AArch64: a publisher for the host's subscriber"
    PUBLISHER_PYTHON=$emulated PUBLISHER_TREE=$tree "$python" -m pytest -q tests/pipeline/wire/test_pinned.py
}

(($#)) || set -- armv7 aarch64
for target; do
    case $target in
    armv7) test_armv7 ;;
    aarch64) build_aarch64; test_scaler; test_main_job ;;
    main-job) build_aarch64; test_main_job ;;
    *) echo "$0: no target $target; choose armv7, aarch64 or main-job" >&2 && exit 2 ;;
    esac
done
