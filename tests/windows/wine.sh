#!/usr/bin/env bash
# Usage: wine.sh PYTHON FOLDER WHEEL
# Installs a Windows CPython with this wheel and the test tools. FOLDER/python runs it under Wine.
set -euo pipefail
python=$1 folder=$2 wheel=$3
packages=$folder/cpython/Lib/site-packages
wine=$(command -v wine64 || echo /usr/lib/wine/wine64)
[[ -x $wine ]] || { echo "$0: Wine is missing; it is in Debian's wine64 and wine" >&2 && exit 1; }

requirements=$("$python" -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*(each.partition(";")[0] for each in project["dependencies"]))')
# pip reads markers as this machine's, so it would leave out what only Windows needs.
requirements+=" colorama hypothesis opencv-python-headless pillow psutil pytest pytest-timeout pytest-xdist"

install() {
    "$python" -m pip install --quiet --disable-pip-version-check --root-user-action ignore \
        --only-binary :all: --platform win_amd64 --python-version 3.11 --no-compile \
        --no-warn-conflicts --target "$packages" "$@"
}

# Wine's own ucrtbase lacks what NumPy needs, and conda-forge brings Microsoft's.
write_launcher() {
    local home=Z:${folder//\//\\}\\cpython
    cat >"$folder/wine" <<END
#!/bin/sh
export WINEPREFIX='$folder/prefix' WINEDEBUG=-all WINEPATH='$home;$home\\Library\\bin'
export WINEDLLOVERRIDES='mscoree,mshtml=;winemenubuilder.exe,winedbg.exe=d;ucrtbase=n,b'
export LC_ALL=C.UTF-8
exec '$wine' "\$@"
END
    printf '#!/bin/sh\nexec "%s" "%s" "$@"\n' "$folder/wine" "$folder/cpython/python.exe" >"$folder/python"
    chmod +x "$folder"/{wine,python}
}

recipe=$(cat "$0" - <<<"$requirements $folder" | sha256sum)
if [[ ! -f $folder/recipe || $(<"$folder/recipe") != "$recipe" ]]; then
    rm -rf "$folder"
    mkdir -p "$folder"
    micromamba create --quiet --yes --prefix "$folder/cpython" --platform win-64 \
        --override-channels --channel conda-forge python=3.11 >/dev/null
    set -f  # a version's bound is no glob
    install $requirements
    set +f
    write_launcher
    "$folder/wine" reg add 'HKCU\Software\Wine' /v Version /d win10 /f &>/dev/null
    echo "$recipe" >"$folder/recipe"
fi
rm -rf "$packages"/{scaler,pipeline,scaler_pipe-*,bin}
install --no-deps "$wheel"
