#!/usr/bin/env bash
# Usage: sysroot.sh PYTHON FOLDER
# Unpacks Debian's arm64 Python and the project's dependencies, and leaves the system as it is.
# FOLDER/root/usr/bin/python then runs them under emulation.
set -euo pipefail
python=$1 folder=$2
root=$folder/root

requirements=$("$python" -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
# These are large, and serve only the tests of the pipeline, which are not emulated.
unused = "decord2", "distributed", "imagezmq", "jsonschema", "playwright"
tools = [name for name in project["optional-dependencies"]["test"] if not name.startswith(unused)]
print(*project["dependencies"], *tools, sep="\n")')
recipe=$(cat "$0" - <<<"$requirements $folder" | sha256sum)
[[ -f $root/recipe && $(<"$root/recipe") == "$recipe" ]] && exit

# With -0 this script is sys.executable, so child interpreters are emulated too.
write_launcher() {
    cat >"$root/usr/bin/python" <<END
#!/bin/sh
exec qemu-aarch64 -cpu cortex-a53 -L "$root" -0 "\$0" "$root/usr/bin/python3" -s "\$@"
END
    chmod +x "$root/usr/bin/python"
}

install_wheels() {
    local version glibc minor platforms=(--platform manylinux2014_aarch64)
    read -r version glibc < <("$root/usr/bin/python" -c '
import platform, sysconfig
print(sysconfig.get_python_version(), platform.libc_ver()[1])')
    for minor in $(seq 17 "${glibc#2.}"); do platforms+=(--platform "manylinux_2_${minor}_aarch64"); done
    "$python" -m pip install --quiet --disable-pip-version-check --root-user-action ignore \
        --cache-dir "$folder/pip" --only-binary :all: --python-version "$version" "${platforms[@]}" \
        --no-warn-conflicts --target "$root/usr/lib/python3/dist-packages" \
        --requirement /dev/stdin <<<"$requirements"
}

rm -rf "$root"
tools/unpack_debian.sh arm64 "$folder" python3 libpython3-dev libstdc++6
write_launcher
install_wheels
echo "$recipe" >"$root/recipe"
