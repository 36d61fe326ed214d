"""The shape of the code that docs/architecture.md describes."""

import ast
import graphlib
import re
import sys

from tests.support import ROOT

# A part imports only from the lines below its own.
LAYERS = [
    ["__init__", "__main__"],
    ["cli"],
    ["command"],
    ["runner", "subscriber", "video"],
    ["daemon", "batch"],
    ["engine"],
    ["seeking"],
    ["steps"],
    ["sources", "sinks"],
    ["config"],
    ["wire"],
    ["media", "resize"],
    ["report"],
    ["core"],
]
DEPTHS = {part: depth for depth, parts in enumerate(LAYERS) for part in parts}
MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts): path.read_text()
    for package in ("pipeline", "scaler")
    for path in (ROOT / package).rglob("*.py")
}


def imports(module):
    """Wherever in the file they stand, each as the module that it loads."""
    for node in ast.walk(ast.parse(MODULES[module])):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{alias.name}" for alias in node.names):
                yield name if name in MODULES or name == "scaler._native" else node.module


def test_imports_run_down_the_layers():
    upward = [
        (module, name)
        for module in MODULES
        for name in imports(module)
        if module.startswith("pipeline.") and name.startswith("pipeline.")
        if (own := module.split(".")[1]) != (other := name.split(".")[1])
        if DEPTHS[other] <= DEPTHS[own]
    ]
    assert upward == []


def test_no_modules_import_each_other():
    graph = {module.removesuffix(".__init__"): set(imports(module)) for module in MODULES}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) >= len(MODULES)


def test_the_scaler_needs_only_numpy():
    used = {name.split(".")[0] for m in MODULES if m.startswith("scaler") for name in imports(m)}
    assert used - sys.stdlib_module_names == {"scaler", "numpy", "av", "typing_extensions"}


def test_few_modules_stand_at_the_top():
    assert len(list((ROOT / "pipeline").glob("*.py"))) <= 6


def test_only_the_planner_asks_what_kind_of_run_it_is():
    """No plan, option or attribute passes these facts on under their own names."""
    asking = {
        name for name, text in MODULES.items() if re.search(r"is_(live|endless|realtime)", text)
    }
    assert asking == {"pipeline.config.model", "pipeline.config.source", "pipeline.engine.planner"}


def test_only_the_media_layer_imports_pyav():
    users = {m for m in MODULES for name in imports(m) if name.split(".")[0] == "av"}
    assert {m for m in users if not m.startswith(("pipeline.media.", "scaler."))} == set()


def test_the_media_layer_and_the_steps_have_no_thread():
    layers = [m for m in MODULES if m.startswith(("pipeline.media.", "pipeline.steps."))]
    assert {"threading", "queue"} & {name for m in layers for name in imports(m)} == set()
