"""The command's flags, and the config that they stand for."""

import argparse
import os
import re
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NoReturn

from pipeline.config import build_config, read_document
from pipeline.config.document import Node, override
from pipeline.config.model import Config
from pipeline.core import filetypes
from pipeline.core.errors import ConfigError

_EXAMPLES = """examples:
  scaler-pipe config.yaml --set scale.size=720p
  scaler-pipe -i clip.mp4 --size 1080p -o out.y4m --publish tcp://127.0.0.1:5555
  scaler-pipe -i 'archive/**/*.mp4' --size 720p -o 'small/{folder}/{stem}.mp4'
  scaler-pipe --subscribe tcp://127.0.0.1:5555 -o copy.y4m"""

# Each of these flags sets one key.
_OF_THE_SOURCE = {
    ("-i", "--input"): ("source.path", "PATH", "a file, glob, folder, URL, device, or -"),
    ("--subscribe",): ("source.zmq", "ENDPOINT", "read from a pipeline; with no output, watch it"),
    ("--recording",): ("source.recording", "NAME", "read a segmented output as one clip"),
    ("--in-size",): ("source.size", "SIZE", "a raw input's size"),
    ("--in-format",): ("source.format", "NAME", "a raw input's pixel format"),
    ("--in-fps",): ("source.fps", "RATE", "the input's frame rate"),
    ("--frames",): ("source.frames", "N", "stop after this many"),
    ("--start",): ("source.start", "TIME", "such as 90, 1:30 or 'yesterday 14:02'"),
    ("--end",): ("source.end", "TIME", "end before this time"),
    ("--rotate",): ("source.rotate", "DEGREES", "turn it clockwise by 90, 180 or 270"),
    ("--flip",): ("source.flip", "HOW", "mirror it: horizontal or vertical"),
}
_OF_THE_SCALE = {
    ("--size",): ("scale.size", "SIZE", "the output's size, such as 1080p or 640x360"),
    ("--width",): ("scale.width", "N", "the output's width; the height follows"),
    ("--height",): ("scale.height", "N", "the output's height; the width follows"),
    ("--fit",): ("scale.fit", "HOW", "into another shape: stretch, contain, cover or inside"),
    ("--filter",): (
        "scale.filter",
        "NAME",
        "such as bilinear, nearest, area, lanczos or cubic,B,C",
    ),
    ("--format",): ("scale.format", "NAME", "the output's pixel format"),
}
# Each of these takes no value, and sets a key to this one.
_SCALE_SWITCHES = {
    "--no-enlarge": ("scale.enlarge", False, "leave a smaller source at its own size"),
    "--dither": ("scale.dither", True, "dither where the depth is reduced"),
    "--linear": ("scale.linear", True, "scale in linear light"),
}
_OF_THE_LOGS = {
    ("--timing",): ("timing", "FILE", "log each frame's times to a .csv or .jsonl file"),
    ("--log-format",): ("log", "STYLE", "plain or json"),
}
_SHORTCUTS = _OF_THE_SOURCE | _OF_THE_SCALE | _OF_THE_LOGS
_SHORTCUTS |= {(flag,): (key, "", help) for flag, (key, _, help) in _SCALE_SWITCHES.items()}
# Each of these sets one key of every output that it can apply to.
_OF_OUTPUTS = {
    ("--codec",): ("codec", "NAME", "an FFmpeg encoder, or copy"),
    ("--encoding",): ("encoding", "NAME", "for ZeroMQ: raw, shm, jpeg, source or h264"),
    ("--when",): ("when", "KIND", "take only events: motion, trigger, or motion,trigger"),
    ("--max-fps",): ("max_fps", "RATE", "leave frames out to stay at this rate"),
    ("--fps",): ("fps", "RATE", "repeat or leave out frames for this constant rate"),
}
_SWITCHES = {("--no-audio",): ("audio", "", ""), ("--no-subtitles",): ("subtitles", "", "")}
_OF_A_PATTERN = ("size", "format", "fps", "frames")


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise ConfigError(f"{message}; see scaler-pipe --help")


class _Once(argparse.Action):
    def __call__(self, parser: Any, given: Any, value: Any, flag: str | None = None) -> None:
        if getattr(given, self.dest) is not None:
            parser.error(f"{flag} is given twice")
        setattr(given, self.dest, value)


def _make_parser() -> _Parser:
    parser = _Parser(
        prog="scaler-pipe",
        usage="scaler-pipe [CONFIG] [-i PATH] [--size SIZE] [-o FILE] [--publish ENDPOINT] [...]",
        description="Scale video frames to files or ZeroMQ, and time every frame.",
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
        add_help=False,
    )
    many: dict[str, Any] = {"action": "append", "default": []}

    def group(title: str, settings: Mapping[Any, tuple[str, str, str]]) -> Callable[..., object]:
        add = parser.add_argument_group(title).add_argument
        for flags, (key, metavar, help) in settings.items():
            add(*flags, action=_Once, dest=key, metavar=metavar, help=help)
        return add

    add = group("input", _OF_THE_SOURCE)
    add("--join", action="extend", nargs="+", metavar="FILE", help="read these as one clip")
    add("--keyframes-only", action="store_true", help="decode nothing but keyframes")

    add = group("scaling", _OF_THE_SCALE)
    for flag, (key, value, help) in _SCALE_SWITCHES.items():
        add(flag, action="store_const", const=value, dest=key, help=help)

    add = group("output", _OF_OUTPUTS)
    add("--no-audio", action="store_const", const=False, dest="audio", help="leave the sound out")
    add("--no-subtitles", action="store_const", const=False, dest="subtitles", help="likewise")
    add(
        "-o",
        "--output",
        **many,
        metavar="FILE",
        help="a file, -, or an RTSP or RTMP URL (repeatable)",
    )
    add("--publish", **many, metavar="ENDPOINT", help="publish here (repeatable)")
    add("--overwrite", action="store_true", help="replace existing files")

    add = group("batches", {})
    add("-j", "--jobs", type=int, metavar="N", help="a batch's processes (default: the cores)")
    add("--cluster", metavar="ADDRESS", help="run a batch on this Dask scheduler")
    add("--resume", action="store_true", help="skip a batch's finished outputs")

    add = group("logs", _OF_THE_LOGS)
    add("-q", "--quiet", action="store_true", help="log only warnings and errors")

    add = group("general", {})
    add("config", nargs="?", metavar="CONFIG", help="a YAML file; flags override it")
    add("--set", **many, metavar="KEY=VALUE", help="set any config key (repeatable)")
    add("--check", action="store_true", help="print the plan and run nothing")
    add("--make-keys", metavar="NAME", help="write NAME.key and NAME.key_secret for curve")
    add("--version", action="store_true", help="print the version and this CPU's backends")
    add("-h", "--help", action="help", help="print this help")
    return parser


def parse_arguments(words: list[str] | None) -> argparse.Namespace:
    parser = _make_parser()
    arguments, extra = parser.parse_known_args(words)
    if extra:
        is_glob = vars(arguments)["source.path"] and not extra[0].startswith("-")
        hint = "; to give -i several files, quote a glob" if is_glob else ""
        parser.error(f"unrecognized arguments: {' '.join(extra[:3])}{hint}")
    return arguments


def config_from(arguments: argparse.Namespace) -> Config:
    given = vars(arguments)
    endpoint = given["source.zmq"]
    sources = given["source.path"], endpoint, given["source.recording"], arguments.join
    has_source = any(source is not None for source in sources)
    if arguments.config:
        if filetypes.extension(arguments.config) in filetypes.READABLE:
            hint = "-i takes a video or a quoted glob, and -o an output"
            raise ConfigError(f"{arguments.config} is not a config; {hint}")
        document = read_document(Path(arguments.config))
    elif has_source or arguments.set:
        document = Node({}, "the command line")
    else:
        raise ConfigError("give a config, -i or --subscribe; see scaler-pipe --help")

    for flags, (key, _, _) in _SHORTCUTS.items():
        if given[key] is not None and "." in key:
            _need_one_stream(document, flags[-1], key)
    if given["scale.size"] and (given["scale.width"] or given["scale.height"]):
        raise ConfigError("give --size, or --width or --height, not both")
    if arguments.config and has_source:
        # A pattern's size and length say nothing about the input that replaces it.
        was_pattern = "pattern" in _keys_of(document.nearest(["source"]))
        for key in ("path", "zmq", "pattern", "join", "recording", *_OF_A_PATTERN * was_pattern):
            override(document, f"source.{key}", Node(None, "--input"))
    for flags, (key, _, _) in _SHORTCUTS.items():
        if given[key] is not None:
            override(document, key, Node(given[key], flags[-1]))
    if arguments.join:
        _need_one_stream(document, "--join", "source.join")
        files = [Node(file, "--join") for file in arguments.join]
        override(document, "source.join", Node(files, "--join"))
    outputs = [
        Node({"url" if filetypes.is_url(to) else "file": Node(to, "-o")}, "-o")
        for to in arguments.output
    ]
    outputs += [Node({"zmq": Node(to, "--publish")}, "--publish") for to in arguments.publish]
    if not outputs and not arguments.config:
        if endpoint:
            watch = {"file": Node(os.devnull, "-o"), "name": Node("watched", "-o")}
            outputs = [Node(watch, "-o")]
        elif not any(setting.startswith(("outputs", "streams")) for setting in arguments.set):
            raise ConfigError("give -o FILE or --publish ENDPOINT")
    if outputs:
        override(document, "outputs", Node(outputs, "-o"))
    if arguments.keyframes_only:
        _need_one_stream(document, "--keyframes-only", "source.keyframes_only")
        override(document, "source.keyframes_only", Node(True, "--keyframes-only"))
    if arguments.overwrite:
        override(document, "overwrite", Node(True, "--overwrite"))
    for setting in arguments.set:
        key, has_value, text = setting.partition("=")
        if not has_value or not key.strip():
            raise ConfigError(f"--set takes KEY=VALUE, such as scale.size=720p, not {key!r}")
        override(document, key.strip(), _setting(text, f"--set {key}"))
    for (flag,), (key, *_) in (_SWITCHES | _OF_OUTPUTS).items():
        if given[key] is not None:
            _need_one_stream(document, flag, f"outputs.0.{key}")
            _set_for_outputs(document, key, Node(given[key], flag))
    return build_config(document)


def _need_one_stream(document: Node, flag: str, key: str) -> None:
    if "streams" in _keys_of(document):
        raise ConfigError(f"{flag}: for which stream? Use --set streams.NAME.{key}=")


def _set_for_outputs(document: Node, key: str, value: Node) -> None:
    """A key goes to the outputs that it is for. If there is none it goes to all, to be refused."""
    outputs = document.nearest(["outputs"])
    listed = outputs.plain() if isinstance(outputs.value, list) else [outputs.plain()]
    fitting = [n for n, each in enumerate(listed) if isinstance(each, dict) and _is_for(key, each)]
    for number in fitting or range(len(listed)):
        override(document, f"outputs.{number}.{key}", value)


def _is_for(key: str, output: dict[str, Any]) -> bool:
    if key == "encoding":
        return "zmq" in output
    extension = filetypes.extension(str(output.get("file")))
    if (key, extension) == ("codec", ".gif"):  # which has only its own
        return False
    is_video = "url" in output or extension in filetypes.VIDEOS
    return is_video and key in ("codec", "audio", "subtitles")


def _keys_of(node: Node) -> list[str]:
    return list(node.value) if isinstance(node.value, dict) else []


def _setting(text: str, where: str) -> Node:
    if not re.fullmatch(r"(?s)\[.*\]|\{(.*:.*)?\}", text):
        return Node(None if text == "null" else text, where)
    from pipeline.config.yaml_reader import parse_yaml

    return parse_yaml(text, lambda line: where, Path())
