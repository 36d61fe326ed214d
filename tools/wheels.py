"""Builds the wheels for every platform on one Linux machine: python -m tools.wheels [TARGET]...

The packages are the same everywhere, so setuptools builds them once, with no kernels. Zig then
compiles the kernels for each target, against the headers of that target's own Python.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

ROOT = Path(__file__).resolve().parent.parent
WORK, DIST = ROOT / "build" / "wheels", ROOT / "dist"
PYTHON = "3.11"  # the oldest, whose stable ABI all later ones have


class Target(NamedTuple):
    tag: str  # the wheel's platform
    triple: str  # Zig's name for it, with the oldest glibc or macOS
    conda: str | None  # conda-forge's name for it, if that has a Python for it
    flags: tuple[str, ...] = ()


_MAC = ("-undefined", "dynamic_lookup")
TARGETS = {
    "x86_64": Target("manylinux_2_17_x86_64", "x86_64-linux-gnu.2.17", "linux-64"),
    "aarch64": Target("manylinux_2_17_aarch64", "aarch64-linux-gnu.2.17", "linux-aarch64"),
    # Clang cannot turn NEON on for one file, so this wheel needs it. Every Raspberry Pi 2 has it.
    "armv7l": Target(
        "manylinux_2_31_armv7l", "arm-linux-gnueabihf.2.31", None, ("-mcpu=generic+v7a+neon",)
    ),
    "macos-arm64": Target("macosx_11_0_arm64", "aarch64-macos.11.0", "osx-arm64", _MAC),
    "macos-x86_64": Target("macosx_11_0_x86_64", "x86_64-macos.11.0", "osx-64", _MAC),
    "windows": Target("win_amd64", "x86_64-windows-gnu", "win-64"),
}


def run(*words: object, **options: Any) -> None:
    """Show the output only if it fails."""
    command = list(map(str, words))
    result = subprocess.run(
        command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, **options
    )
    if result.returncode:
        sys.exit(f"{result.stdout}\n{' '.join(command[:4])} … failed")


def build_packages(folder: Path) -> Path:
    """Build the source distribution, and from that a wheel with no kernels."""
    environment = os.environ | {"CC": "false", "SCALER_STRICT_BUILD": ""}
    run(sys.executable, "-m", "build", "--no-isolation", "-o", folder, ROOT, env=environment)
    shutil.copy(next(folder.glob("*.tar.gz")), DIST)
    return next(folder.glob("*.whl"))


def python_flags(target: Target) -> list[str]:
    """Fetch the target's Python if need be, and return the flags for compiling against it."""
    folder = WORK / target.tag
    if not (fetched := folder / "fetched").exists():
        shutil.rmtree(folder, ignore_errors=True)
        if target.conda:
            where = "--prefix", folder, "--platform", target.conda
            channel = "--override-channels", "--channel", "conda-forge"
            run("micromamba", "create", "--yes", "--no-deps", *where, *channel, f"python={PYTHON}")
        else:
            run(ROOT / "tools" / "unpack_debian.sh", "armhf", folder, f"libpython{PYTHON}-dev")
        fetched.touch()
    if target.conda == "win-64":
        return [f"-I{folder}/include", f"{folder}/libs/python3.lib"]
    if target.conda:
        return [f"-I{folder}/include/python{PYTHON}"]
    headers = folder / "root" / "usr" / "include"
    return [f"-I{headers}/python{PYTHON}", "-idirafter", str(headers)]


def kernel_flags() -> list[str]:
    """Return the sources, macros and flags that setup.py gives to any compiler."""
    import setuptools  # noqa: F401, I001 (it provides distutils)
    from distutils.core import run_setup

    extension = run_setup("setup.py", stop_after="init").ext_modules[0]
    macros = [f"-D{name}={value}" for name, value in extension.define_macros]
    return [*extension.sources, *macros, *extension.extra_compile_args, "-DNDEBUG"]


def build_wheel(target: Target, packages: Path, flags: list[str]) -> Path:
    with tempfile.TemporaryDirectory() as name:
        folder, wheel = Path(name), (sys.executable, "-m", "wheel")
        run(*wheel, "unpack", "--dest", folder, packages)
        (tree,) = folder.iterdir()
        built = folder / ("_native.pyd" if target.conda == "win-64" else "_native.abi3.so")
        compiler = sys.executable, "-m", "ziglang", "cc", "-target", target.triple, *target.flags
        run(*compiler, "-shared", "-s", *flags, "-o", built)
        built.rename(tree / "scaler" / built.name)
        run(*wheel, "pack", "--dest-dir", folder, tree)
        run(*wheel, "tags", "--remove", "--platform-tag", target.tag, *folder.glob("*.whl"))
        (made,) = folder.glob("*.whl")
        return Path(shutil.copy(made, DIST))


def audit(wheel: Path, target: Target) -> None:
    """Check that it uses only the stable ABI, and on Linux only what its tag allows."""
    run(sys.executable, "-m", "abi3audit", "--strict", wheel)
    if target.tag.startswith("manylinux"):
        words = sys.executable, "-m", "auditwheel", "show", "--json", wheel
        found = json.loads(subprocess.check_output(words))["overall_tag"]
        if not found.startswith("manylinux_2_") or _glibc(found) > _glibc(target.tag):
            sys.exit(f"{wheel.name} is fit only for {found}")


def _glibc(tag: str) -> int:
    return int(tag.split("_")[2])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; default all")
    names = parser.parse_args().targets or list(TARGETS)
    if unknown := set(names) - set(TARGETS):
        parser.error(f"there is no target {min(unknown)}")
    os.chdir(ROOT)
    DIST.mkdir(exist_ok=True)
    kernels = kernel_flags()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(2) as pool:
        packages, builds = build_packages(Path(folder)), {}
        for target in map(TARGETS.__getitem__, names):
            flags = [*kernels, *python_flags(target)]
            builds[target] = pool.submit(build_wheel, target, packages, flags)
        for target, build in builds.items():
            audit(wheel := build.result(), target)
            print(wheel.relative_to(ROOT))


if __name__ == "__main__":
    main()
