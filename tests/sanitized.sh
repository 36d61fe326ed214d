#!/usr/bin/env bash
# Usage: sanitized.sh PYTHON [PYTEST OPTION]...
# Runs the scaler's tests on kernels built with AddressSanitizer and UBSan, in build/sanitized/.
set -euo pipefail
python=$("${1:?usage: $0 PYTHON [PYTEST OPTION]...}" -c 'import sys; print(sys.executable)')
shift
cd "$(dirname "$0")/.."
tree=build/sanitized

rm -rf "$tree"
mkdir -p "$tree"
tar -c --exclude '*.so' --exclude __pycache__ scaler pipeline tests setup.py pyproject.toml README.md LICENSE |
    tar -x -C "$tree"
cd "$tree"

# With the sanitizers' checks in them, the kernels take five times as long to compile at -O3.
sed -i 's/"-O3"/"-O1"/' setup.py
sanitize="-fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all"
CC=gcc CFLAGS="$sanitize -g1 -fno-omit-frame-pointer" LDFLAGS=$sanitize \
    "$python" setup.py --quiet build_ext --inplace

sanitized_python() {
    # Python itself is not instrumented: it needs the runtime loaded first, and leaks at exit.
    LD_PRELOAD=$(gcc -print-file-name=libasan.so) PYTHONMALLOC=malloc \
        ASAN_OPTIONS=detect_leaks=0:allocator_may_return_null=1 UBSAN_OPTIONS=print_stacktrace=1 \
        "$python" "$@"
}

# An editable install would supply its own extension if this build had failed.
extension=$(sanitized_python -c 'from scaler import _native; print(_native.__file__)')
for hook in __asan_report_store '__ubsan_handle_.*_abort'; do
    grep -q "$hook" <(nm --dynamic "$extension") || { echo "$0: $extension lacks $hook" >&2 && exit 1; }
done

# A report goes straight to the descriptor and ends the process, so pytest must not capture that.
sanitized_python -m pytest tests/scaler --ignore tests/scaler/test_peers.py --capture sys "$@"
