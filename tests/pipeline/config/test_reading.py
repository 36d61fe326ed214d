"""Configs as people type and save them, and the mistakes that they make."""

import codecs
import tracemalloc
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pipeline import ConfigError
from pipeline.config import load_config
from pipeline.config.convert import keys_of
from pipeline.config.model import Config
from pipeline.config.output import OutputConfig
from pipeline.config.scale import ScaleConfig
from pipeline.config.source import SourceConfig

PLAIN = "source:\n  path: mes vidéos/été.yuv\nscale:\n  size: 720p\noutputs:\n  - file: out.y4m\n"


def load(text):
    Path("c.yaml").write_bytes(text if isinstance(text, bytes) else text.encode())
    return load_config("c.yaml")


def job(source="", scale="", output="file: o.y4m"):
    text = f"source: {{path: in.yuv, {source}}}\nscale: {{{scale}}}\noutputs: {{{output}}}\n"
    return load(text).jobs()[0]


def complaint(text):
    with pytest.raises(ConfigError) as info:
        load(text)
    return str(info.value)


@pytest.mark.parametrize(
    "saved",
    [
        codecs.BOM_UTF8 + PLAIN.encode(),
        PLAIN.encode("utf-16"),
        codecs.BOM_UTF16_BE + PLAIN.encode("utf-16-be"),
        PLAIN.encode("utf-16-le"),
        PLAIN.encode("utf-32"),
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("720p", "1280 × 720").replace("- file", "file"),
        f"---\n{PLAIN}timing: null\n---\n",
        "x-base: &base {size: 720P}\n" + PLAIN.replace("size: 720p", "<<: *base"),
    ],
    ids=range(9),
)
def test_one_config_however_it_is_saved(saved):
    config = load(saved)
    assert config == load(PLAIN)
    assert config.source.path == "mes vidéos/été.yuv"


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("size: 352X288", (352, 288)),
        ("size: 352 × 288", (352, 288)),
        ("size: CIF", (352, 288)),
        ("size: [352, 288]", (352, 288)),
        ("fps: 30000/1001", Fraction(30000, 1001)),
        ("fps: 29.97", Fraction(30000, 1001)),
        ("fps: 23.976", Fraction(24000, 1001)),
        ("fps: 30:1", 30),
        ("fps: 12.5 FPS", Fraction(25, 2)),
        ("format: YUY2", "yuyv422"),
        ("matrix: BT709", "bt709"),
        ("loop: Yes", True),
        ("frames: 010", 10),
        ("timeout: 1.5 min", 90),
    ],
)
def test_values_as_they_are_typed(typed, value):
    assert getattr(job(source=typed).source, typed.partition(":")[0]) == value


def test_paths_start_at_the_configs_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", "/home/ada")
    monkeypatch.setenv("NAME", "a b")
    Path("etc").mkdir()
    outputs = "- file: ${NAME}.yuv\n- file: $${NAME}.yuv\n- file: '-'\n- zmq: ipc://frames"
    Path("etc/c.yaml").write_text(f"source: ~/in.y4m\noutputs:\n{outputs}")
    config = load_config("etc/c.yaml")
    assert config.source.path == "/home/ada/in.y4m"
    found = [output.file or output.zmq for output in config.outputs]
    assert found == ["etc/a b.yuv", "etc/${NAME}.yuv", "-", "ipc://etc/frames"]


def test_an_outputs_scale_overrides_key_by_key():
    (output,) = job(
        scale="size: 720p, filter: area", output="file: o.y4m, scale: {width: 64}"
    ).outputs
    assert output.scale == ScaleConfig(width=64, filter="area")


@pytest.mark.parametrize(
    ("path", "is_live"),
    [
        ("rtsp://127.0.0.1/a", True),
        ("UDP://127.0.0.1:9", True),
        ("http://127.0.0.1/video", True),
        ("/dev/video0", True),
        ("http://127.0.0.1/clip.mp4?x=1", False),
        ("clip.ts", False),
    ],
)
def test_cameras_and_stream_urls_are_live(path, is_live):
    assert load_config({"source": path, "outputs": {"file": "o.yuv"}}).source.is_live == is_live


START = "source: in.y4m\noutputs:\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PLAIN.replace("size", "sise"), "c.yaml:4: scale: unknown key 'sise'; did you mean size?"),
        (
            PLAIN.replace("outputs", "output"),
            "c.yaml:5: unknown key 'output'; did you mean outputs?",
        ),
        (
            PLAIN.replace("size: 720p", "filter: lancos"),
            "c.yaml:4: scale.filter: unknown value 'lancos'; did you mean lanczos?",
        ),
        (PLAIN.replace("720p", "16385x2"), "c.yaml:4: scale.size: must be from 1 to 16384"),
        (
            PLAIN.replace("720p", "720p\n  width: 5"),
            "c.yaml:5: scale.width: give size or width, not both",
        ),
        (PLAIN.replace("size: 720p", "factor: 1,5"), "scale.factor: expected a number above 0"),
        (PLAIN.replace("size: 720p", "background: #ff0000"), "quote one that starts with #"),
        (PLAIN + "scale: {}", "c.yaml:7: duplicate key 'scale', first at c.yaml:3"),
        (PLAIN.replace("  size", "\tsize"), "c.yaml:4: found a tab"),
        (PLAIN.encode("cp1252"), "c.yaml:2: this is not UTF-8"),
        (PLAIN + "---\n" + PLAIN, "a second document"),
        (PLAIN.replace("720p", "!!python/name:os.system ''"), "no use for YAML tags"),
        (
            PLAIN.replace("720p", "${NOT_SET}"),
            "scale.size: the environment variable NOT_SET is not set",
        ),
        ("", "c.yaml:1: needs a source"),
        ("- a", "expected keys and values"),
        ("source: in.y4m", "needs outputs"),
        ("source: {path: a.mp4, size: cif}", "source.size: describes raw input"),
        (
            START + "- file: a.yuv\n- file: b.yuv\n  topic: x",
            "c.yaml:5: outputs.1.topic: applies only to a zmq output",
        ),
        (START + "- {file: a.mp4, keep: 5d}", "outputs.0.keep: needs segment"),
        (START + "- {file: a.mp4, segment: 5m, keep: 500M}", "an age such as 7d or a size"),
        (START + "- {file: a.mp4, segment: 5m, keep: 10}", "an age such as 7d or a size"),
        (START + "- zmq: 127.0.0.1:5555", "expected tcp://HOST:PORT"),
        (START + "- {zmq: 'tcp://*:5555', encoding: shm}", "shm stays on this host"),
        (START + "- zmq: ipc://a\n- zmq: ipc://a", "needs a topic of its own"),
        (
            START + "- zmq: ipc://a\n- {zmq: ipc://a, topic: b, delivery: latest}",
            "must agree on delivery",
        ),
        (START + "- {zmq: ipc://a, curve: {secret_key: k}}", "takes secret_key and allow"),
        (
            START + "- file: a.yuv\nstatus: 0.0.0.0:9100",
            "c.yaml:4: status.listen: 0.0.0.0 is open to other machines",
        ),
    ],
)
def test_a_mistake_is_named_with_its_place(text, message):
    assert message in complaint(text)


BOMB = "x-0: &a0 [a, a, a, a, a, a, a, a, a]\n" + "".join(
    f"x-{n + 1}: &a{n + 1} [{', '.join([f'*a{n}'] * 9)}]\n" for n in range(12)
)


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (BOMB, "counting those behind aliases"),
        ("a: " + "[" * 100_000, "nested more than 16"),
        (
            "x-0: &a0 []\n" + "".join(f"x-{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(99)),
            "nested more than 16",
        ),
        ("a: &a [*a]", "has no anchor"),
        ("#" * 20_000_000, "over 256 KiB"),
    ],
    ids=["aliases", "nesting", "nested aliases", "a cycle", "size"],
)
def test_limits_are_refused_in_little_memory(text, limit):
    Path("c.yaml").write_text(text)
    load_config({"source": "in.y4m", "outputs": {"file": "o.yuv"}})
    tracemalloc.start()
    try:
        with pytest.raises(ConfigError, match=limit):
            load_config("c.yaml")
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


def loads_or_is_refused(config):
    try:
        return isinstance(load_config(config).jobs()[0].source, SourceConfig)
    except ConfigError as error:
        return str(error).startswith(("c.yaml", "config"))


PIECES = [
    *"{}[]:,&*!|>'\"%@`#-?\\ \n\t\0é",
    "\n  ",
    ": ",
    "&a ",
    "*a",
    "<<",
    "${",
    "---",
    "%YAML 9",
]


@settings(max_examples=400)
@given(st.lists(st.tuples(st.integers(0, len(PLAIN)), st.sampled_from(PIECES)), max_size=5))
def test_damaged_text_never_crashes_the_reader(edits):
    text = PLAIN
    for place, piece in edits:
        text = text[:place] + piece + text[place:]
    Path("c.yaml").write_text(text)
    assert loads_or_is_refused("c.yaml")


WORDS = [
    "1",
    "0",
    "-1",
    "1e9",
    "0/0",
    "1x1",
    "9" * 400,
    "5m",
    "~nobody9",
    "tcp://a:1",
    "ipc://a",
    "-",
]
scalars = (
    st.none() | st.booleans() | st.integers() | st.floats() | st.text() | st.sampled_from(WORDS)
)
anything = scalars | st.lists(scalars, max_size=5) | st.dictionaries(st.text(), scalars, max_size=2)


@settings(max_examples=1000)
@given(st.sampled_from([Config, SourceConfig, ScaleConfig, OutputConfig]), st.data(), anything)
def test_any_value_for_any_key_is_taken_or_refused(section, data, value):
    config = {"source": {"path": "in.yuv"}, "scale": {}, "outputs": {"file": "o.mp4"}}
    places = {
        SourceConfig: config["source"],
        ScaleConfig: config["scale"],
        OutputConfig: config["outputs"],
    }
    places.get(section, config)[data.draw(st.sampled_from(list(keys_of(section))))] = value
    assert loads_or_is_refused(config)


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        ({"source": {"file": "a.mp4"}}, "did you mean path?"),
        ({"outputs": {"path": "a.mp4"}}, "did you mean file?"),
        ({"outputs": {"file": "a.mp4", "size": "720p"}}, "did you mean scale.size?"),
        ({"outputs": {"file": "{base}.mp4"}}, "{base} is not one of"),
        ({"outputs": {"zmq": "ipc://frames", "subscribers": 2}}, "only to delivery: lossless"),
        ({"scale": {"size": "320x-1"}}, "use width or height"),
        ({"scale": {"format": "mp4"}}, "extension picks that"),
    ],
)
def test_a_likely_mistake_gets_its_own_hint(change, hint):
    with pytest.raises(ConfigError) as refusal:
        load_config({"source": {"pattern": "bars"}, "outputs": {"file": "a.mp4"}} | change)
    assert hint in str(refusal.value)
