"""The section that says what the figures were measured on."""

import os
import platform
import re
import subprocess
from importlib.metadata import version

from benchmarks import baselines, peers
from benchmarks.markdown import table
from benchmarks.section import Options
from scaler import backends


def report(options: Options) -> str:
    rows = {
        "CPU": describe_cpu(),
        "System": f"{platform.system()} {platform.machine()}, Python {platform.python_version()}",
        "scaler-pipe": f"{version('scaler-pipe')}, with {', '.join(backends())}",
        **{name: peer.VERSION for name, peer in peers.INSTALLED.items()},
        **{name: f"**missing**: {reason}" for name, reason in peers.MISSING.items()},
        "cc": _output("cc", "--version").partition("\n")[0]
        if baselines.COMPILER
        else "**missing**",
    }
    selected = [row for row in rows.items() if options.selects(row[0])]
    return table(["Part", "Details"], selected) if selected else ""


def describe_cpu() -> str:
    try:
        facts = dict(re.findall(r"^\s*(.+?): +(.+)$", _output("lscpu"), re.MULTILINE))
    except OSError:
        facts = {}
    parts = [facts.get("Model name", platform.processor()), f"{os.cpu_count()} logical cores"]
    if "CPU family" in facts:  # a virtual machine's model name often hides the generation
        parts.append(f"family {facts['CPU family']} model {facts['Model']}")
    parts += [f"{cache} {facts[cache]}" for cache in ("L2 cache", "L3 cache") if cache in facts]
    if "Hypervisor vendor" in facts:
        parts.append(f"under {facts['Hypervisor vendor']}")
    return ", ".join(parts)


def _output(*command: str) -> str:
    in_english = {**os.environ, "LC_ALL": "C"}
    return subprocess.run(command, capture_output=True, text=True, env=in_english).stdout
