"""A % is text wherever it is not the number of a sequence that the user wrote."""

from pathlib import Path

import pytest
from PIL import Image

import pipeline
from tests.pipeline.support import collect, write_clip


def levels(folder):
    return {path.name: collect(path)[0].frame.planes[0][0, 0] for path in Path(folder).iterdir()}


@pytest.mark.parametrize("output", ["out/{name}", "out/{stem}.png"])
def test_in_a_batchs_names(output):
    Path("in").mkdir()
    for level, name in enumerate(["%d0%bf", "sale50%d", "sale501", "100%", "a%04d"]):
        Image.new("L", (4, 4), level).save(f"in/{name}.png")
    config = {"source": "in", "outputs": {"file": output}}
    assert pipeline.run(config, jobs=1).files.done == 5
    assert levels("out") == levels("in")
    assert pipeline.run(config, resume=True).files.skipped == 5


def test_in_the_folder_and_the_stem_of_a_sequence(monkeypatch):
    Path("50%d off").mkdir()
    write_clip(Path("50%d off/%03d.y4m"))
    pipeline.run({"source": "50%d off/%03d.y4m", "outputs": {"file": "50%d off/{stem}_%d.png"}})
    assert sorted(path.name for path in Path().glob("*/*.png")) == [
        f"%03d_{n}.png" for n in (1, 2, 3)
    ]
    for path in Path().glob("*/*.png"):
        path.rename(path.with_name("9%_" + path.name[-5:]))
    assert len(collect("50%d off/9%_%d.png")) == 3
    monkeypatch.chdir("50%d off")
    assert len(collect("9%_%d.png")) == 3
