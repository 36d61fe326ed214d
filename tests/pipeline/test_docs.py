"""The manual's examples run, and its tables and configs/ agree with the code."""

import json
import re
import shlex
import shutil
import subprocess
import sys
import zlib
from pathlib import Path

import jsonschema
import pytest
from ruamel.yaml import YAML

import pipeline
from docs import generate
from pipeline import Pipeline
from pipeline.command.arguments import config_from, parse_arguments
from pipeline.config import load_config
from pipeline.core.coded import Video
from pipeline.wire.header import EndHeader, FrameHeader, Packets
from pipeline.wire.recipe import Frames, Recipe
from pipeline.wire.transport.curve import make_keys
from scaler import FORMATS
from tests.pipeline.support import collect, command, encode, free_port, write_clip
from tests.support import ROOT, need, tool

PAGES = {path: path.read_text() for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}
CONFIGS = sorted(ROOT.glob("configs/*.yaml"))
BARS = {"pattern": "bars", "frames": 3}


def blocks(language):
    return [
        pytest.param(code, id=f"{path.stem} {number}")
        for path, text in PAGES.items()
        if path.name != "recipes.md"  # which has tests of its own
        for number, code in enumerate(re.findall(rf"(?s)```{language}\n(.*?)```", text))
    ]


def page(name):
    return PAGES[ROOT / "docs" / name]


@pytest.fixture(autouse=True)
def _secrets(monkeypatch):
    monkeypatch.setenv("CAMERA_PASSWORD", "a password")
    monkeypatch.setenv("STATUS_TOKEN", "a long token")


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples_run(code, python):
    for name in ("board", "viewer"):
        make_keys(Path(name))
    Path("preprocessor_config.json").write_text('{"size": 224}')
    with Pipeline({"source": BARS, "outputs": {"file": "clip.mp4"}}) as job:
        job.wait()
    port = str(free_port())
    output = {"zmq": f"tcp://127.0.0.1:{port}"}
    if "Curve" in code:
        output["curve"] = {"secret_key": "board.key_secret", "allow": "viewer.key"}
    with Pipeline({"source": BARS, "outputs": output}):
        example = python(re.sub("555[56]", port, code), stdout=subprocess.PIPE)
        example.ends()
    assert bool(example.stdout.read()) == ("print(" in code)


@pytest.mark.parametrize(
    "text", [*blocks("yaml"), *(pytest.param(p.read_text(), id=p.name) for p in CONFIGS)]
)
def test_configs_load_and_fit_the_schema(text):
    Path("c.yaml").write_text(text)
    assert load_config("c.yaml").jobs()
    jsonschema.validate(YAML(typ="safe").load(text), json.loads(generate.schema_text()))


def test_the_schema_catches_a_misspelt_key():
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(
            {"streams": {"a": {"scale": {"sise": 1}}}}, json.loads(generate.schema_text())
        )


@pytest.mark.parametrize("path", CONFIGS, ids=lambda path: path.name)
def test_example_configs_pass_the_check(path):
    Path("configs/archive").mkdir(parents=True)
    Path("configs/archive/a.mp4").touch()
    assert command(shutil.copy(path, "configs"), "--check").stdout


def test_the_demo():
    Path("configs").mkdir()
    assert "p99" in command(shutil.copy(ROOT / "configs/demo.yaml", "configs")).log
    assert [message.frame.size for message in collect("demo.y4m")] == [(1920, 1080)] * 15


def test_the_readmes_config_feeds_its_subscriber(start, python):
    config, code = (
        re.search(rf"(?s)```{kind}\n(.*?)```", PAGES[ROOT / "README.md"])[1]
        for kind in ("yaml", "python")
    )
    port = str(free_port())
    Path("config.yaml").write_text(config.replace("5555", port))
    job = start("config.yaml", "--frames", 10)
    subscriber = python(code.replace("5555", port), stdout=subprocess.PIPE)
    assert subscriber.stdout.read().decode().splitlines() == [
        f"{n} (1080, 1920)" for n in range(10)
    ]
    job.ends()


@pytest.mark.parametrize(
    "line",
    re.findall(
        r"(?m)(?:^|`)scaler-pipe (-i [^`\n…]*(?=`|$)|config[^`\n]*|--sub[^`\n]*)",
        "".join(PAGES.values()),
    ),
)
def test_command_lines_make_a_config(line):
    Path("archive").mkdir()
    shutil.copy(ROOT / "configs/demo.yaml", "config.yaml")
    assert config_from(parse_arguments(shlex.split(line, comments=True))).jobs()


def program_of(example, *headers):
    """Compile a C example with the libraries that its first line names."""
    path = ROOT / "docs/examples" / example
    if path.suffix != ".c":
        return [sys.executable, path]
    for header in ("zmq.h", "zlib.h", "cjson/cJSON.h", *headers):
        need([*Path("/usr/include").glob(header)], header)
    libraries = re.findall(r" (-l\w+)", path.read_text().partition("\n")[0])
    subprocess.run([tool("cc"), "-Wall", "-Wextra", "-Werror", path, *libraries], check=True)
    return ["./a.out"]


@pytest.mark.parametrize("encoding", ["source", "h264"])
def test_the_example_that_decodes_packets(encoding, tcp, start):
    program = program_of("packets.c", "*/libavcodec/avcodec.h")
    clip = encode("in.mp4", "-g", 12, "-x264-params", "open-gop=1:bframes=3:b-adapt=0", frames=40)
    options = ["--set", "outputs.0.options.qp=0"] * (encoding == "h264")
    job = start("-i", clip, "--publish", tcp, "--encoding", encoding, "--max-fps", 20, *options)
    printed = subprocess.run(
        [*program, tcp], capture_output=True, text=True, check=True, timeout=60
    )
    job.ends()
    frames = [message.frame for message in pipeline.frames(clip, max_fps=20)]
    assert printed.stdout.splitlines() == [
        f"{n} 64 48 yuv420p {zlib.adler32(f.data)}" for n, f in enumerate(frames)
    ]


@pytest.mark.parametrize(
    "example", sorted({path.name for path in ROOT.glob("docs/examples/*.*")} - {"packets.c"})
)
def test_the_example_subscribers(example, endpoint, start):
    program = program_of(example)
    frames = write_clip(Path("in.y4m"), 20)
    wanted = f"outputs.0.subscribers={2 if example == 'loader_workers.py' else 1}"
    job = start("-i", "in.y4m", "--publish", endpoint, "--set", wanted)
    printed = subprocess.run(
        [*program, endpoint], capture_output=True, text=True, check=True, timeout=60
    )
    job.ends()
    lines = printed.stdout.splitlines()
    if example == "loader_workers.py":
        lines.sort(key=lambda line: int(line.split()[0]))
    assert lines == [f"{n} 32 24 yuv420p {zlib.adler32(f.data)}" for n, f in enumerate(frames)]


def test_what_is_generated_is_current():
    assert (ROOT / "configs/schema.json").read_text() == generate.schema_text(), "run make docs"
    assert generate.key_tables() in page("config.md"), "run make docs"


def test_every_format_flag_and_header_key_is_documented():
    flags = set(re.findall(r"--[a-z-]+", command("--help").stdout.decode())) - {"--help"}
    keys = [*FrameHeader.__struct_fields__, *EndHeader.__struct_fields__]
    keys += [key for kind in (Packets, Video, Recipe, Frames) for key in kind.__struct_fields__]
    for names, name in ((FORMATS, "library.md"), (flags, "command.md"), (keys, "wire.md")):
        assert [word for word in names if not re.search(f"`{word}[` ]", page(name))] == []


def test_the_help_groups_its_flags():
    groups = dict(re.findall(r"(?m)^(\w+):\n((?:  .*\n)+)", command("--help").stdout.decode()))
    homes = {"--start": "input", "--fit": "scaling", "--codec": "output", "--resume": "batches"}
    assert all(flag in groups[title] for flag, title in homes.items())


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[path]):
        target = (path.parent / file).resolve() if file else path
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", PAGES[target])
            plain = (re.sub(r"[^\w -]", "", heading.lower()) for heading in headings)
            assert anchor in [heading.replace(" ", "-") for heading in plain]
