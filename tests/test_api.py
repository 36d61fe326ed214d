"""docs/api.md and the docstrings cover all that is exported, and the training example runs."""

import inspect
import re
import subprocess
import sys
from functools import cached_property
from importlib.util import find_spec

import pytest

import pipeline
import scaler
from tests.support import ROOT

PACKAGES = pipeline, scaler
EXPORTS = {name: getattr(package, name) for package in PACKAGES for name in package.__all__}
QUOTED = re.findall(r"`([^`\n]+)`", (ROOT / "docs/api.md").read_text())
OPERATORS = "__call__", "__getitem__"
# The page leaves these classes' many keywords to the pages that it links to.
WITH_OPTIONS = "Scaler", "Preprocessor"


def is_ours(thing):
    return getattr(thing, "__module__", "").partition(".")[0] in ("pipeline", "scaler")


def members(cls):
    """Yield the public methods and properties that we wrote, inherited ones included."""
    for name in dir(cls):
        member = inspect.getattr_static(cls, name)
        if isinstance(member, property):
            member = member.fget
        elif isinstance(member, cached_property):
            member = member.func
        member = inspect.unwrap(member)
        is_public = not name.startswith("_") or name in OPERATORS
        if is_public and inspect.isfunction(member) and is_ours(member):
            yield f"{cls.__name__}.{name}", member


def arguments(thing):
    if inspect.isclass(thing) and issubclass(thing, Warning):
        return []
    if inspect.isclass(thing) and issubclass(thing, Exception) and "__init__" not in vars(thing):
        return []  # its base describes them
    return [name for name in inspect.signature(thing).parameters if name not in ("self", "cls")]


CALLABLES = {name: thing for name, thing in EXPORTS.items() if callable(thing)}
MEMBERS = dict(each for cls in filter(inspect.isclass, EXPORTS.values()) for each in members(cls))
PUBLIC = CALLABLES | MEMBERS


def test_members_of_every_kind_are_found():
    kinds = "Frame.empty Frame.size Scaler.geometry PixelFormat.shapes Subscriber.receive"
    assert set(kinds.split()) <= MEMBERS.keys()


def test_the_page_has_every_public_name():
    listed = {quoted.partition("(")[0] for quoted in QUOTED}
    names = {*EXPORTS, *(name.partition(".")[2] for name in MEMBERS)} - {*OPERATORS}
    assert names - listed == set()


def test_the_pages_signatures_have_the_codes_arguments():
    signatures = {(name.rpartition(".")[2], *arguments(thing)) for name, thing in PUBLIC.items()}
    signatures |= {("prepare", *arguments(scaler.Preprocessor.__call__))}
    for name in WITH_OPTIONS:
        parameters = inspect.signature(EXPORTS[name]).parameters.values()
        positional = [each.name for each in parameters if each.kind is not each.KEYWORD_ONLY]
        signatures.add((name, *positional, "options"))
    calls = [quoted for quoted in QUOTED if re.fullmatch(r"\w+\(.*\)", quoted)]
    shown = {tuple(re.findall(r"\w+", re.sub(r"=[^,]*", "", call))) for call in calls}
    assert {call for call in shown - signatures if call[0] not in ("help", "len", "iter")} == set()


@pytest.mark.parametrize("name", PUBLIC)
def test_a_docstring_names_each_argument(name):
    text = PUBLIC[name].__doc__ or ""
    assert text.partition("\n")[0].endswith("."), "it must begin with a sentence on one line"
    # As an entry of a list or in backquotes, since many arguments are also ordinary words.
    named = {*re.findall(r"(?m)^ +\**(\w+): ", text), *re.findall(r"`(\w+)`", text)}
    assert [each for each in arguments(PUBLIC[name]) if each not in named] == []


@pytest.fixture
def training(tmp_path):
    """Make clips of several shapes and lengths, and return the two blocks of docs/video.md."""
    for name, size, count in (("a/1", "64x48", 3), ("a/2", "48x64", 20), ("b/1", "96x32", 40)):
        (path := tmp_path / f"clips/{name}.mp4").parent.mkdir(parents=True, exist_ok=True)
        source = {"pattern": "bars", "frames": count}
        pipeline.run({"source": source, "scale": {"size": size}, "outputs": {"file": str(path)}})
    section = (ROOT / "docs/video.md").read_text().partition("### In a DataLoader")[2]
    return re.findall(r"(?s)```py(?:thon)?\n(.*?)```", section)[:2]


def test_the_manuals_dataset_gives_clips_of_one_shape(training, tmp_path):
    exec(training[0], names := {})
    dataset = names["Clips"](tmp_path / "clips")
    items = [dataset[index] for index in range(len(dataset))]
    assert [(clip.shape, label) for clip, label in items] == [
        ((16, 224, 224, 3), label) for label in (0, 0, 1)
    ]


def test_the_manuals_training_loop_runs(training, tmp_path):
    if not find_spec("torch"):
        pytest.skip("needs PyTorch, which no extra installs")
    (tmp_path / "train.py").write_text("\n".join(training))
    printed = subprocess.check_output([sys.executable, "train.py"], cwd=tmp_path, timeout=120)
    assert float(printed) > 0
