"""A program written against a release keeps working."""

import json

from tests.released import surface
from tests.released.support import releases_with
from tests.support import ROOT


def recorded(release, part):
    return json.loads((release / "surface.json").read_text())[part]


def still_takes(old, new):
    """Whether every call that fitted the old parameters means the same to the new ones."""
    required = {p for p in old if "=" not in p}
    # A parameter may gain a default, since every old call gave it.
    new = [bare if (bare := p.partition("=")[0]) in required else p for p in new]
    positional = [p for p in old if p.startswith("positional")]
    added = [p for p in new if p not in old]
    are_optional = all("=" in p or p.startswith("var_") for p in added)
    return new[: len(positional)] == positional and set(old) <= set(new) and are_optional


def test_names_and_signatures(release):
    old, new = recorded(release, "names"), surface.names()
    assert old.keys() - new.keys() == set()
    assert [name for name in old if old[name] and not still_takes(old[name], new[name])] == []


@releases_with("reader.json")
def test_the_reader_of_frames(release):
    old, new = json.loads((release / "reader.json").read_text()), surface.reader()
    assert old.keys() - new.keys() == set()
    assert [n for n in old if old[n] is not None and not still_takes(old[n], new[n])] == []


def test_what_counts_as_a_break():
    a, b, c = "positional_or_keyword a", "positional_or_keyword b=1", "keyword_only c=2"
    assert still_takes([a, b], [a, b, c])
    assert still_takes([a, b], [a + "=None", b])
    assert not still_takes([a, b], [a, b.removesuffix("=1")])
    for broken in ([a], [b, a], [a, b.replace("1", "2")], [a, b, "keyword_only c"]):
        assert not still_takes([a, b], broken)


def test_flags(release):
    assert set(recorded(release, "flags")) <= set(surface.flags())


def test_config_keys(release):
    schema = json.loads((ROOT / "configs/schema.json").read_text())
    assert set(recorded(release, "keys")) <= set(surface.keys(schema))


def test_routes_and_metrics(release):
    for part, found in surface.served().items():
        assert set(recorded(release, part)) <= set(found)
