"""The `scaler-pipe` command."""

import gc
import logging
import os
import signal
import sys
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from pipeline.core import system
from pipeline.core.context import StreamThread
from pipeline.core.errors import ConfigError, PipelineError, explained, reason
from pipeline.core.logs import LOGGER, Console

if TYPE_CHECKING:
    from argparse import Namespace

    from pipeline.report.summary import Summary

DONE, FAILED, BAD_USAGE, SIGNALLED = 0, 1, 2, 128


def main(words: list[str] | None = None) -> NoReturn:
    # NumPy does no linear algebra here, and each of its idle threads slows the start.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.disable()  # the imports make no garbage to speak of; `serve` turns it on again
    system.prepare_standard_error()
    console = Console()
    warnings.showwarning = lambda message, *_, **__: LOGGER.warning("%s", message)
    try:
        status = _command(words, console)
    except KeyboardInterrupt:
        status = SIGNALLED + signal.SIGINT
    except Exception as error:
        LOGGER.error("%s", reason(error))
        status = BAD_USAGE if isinstance(error, ConfigError) else FAILED
        if os.environ.get("SCALER_TRACEBACK"):
            raise
    if any(isinstance(thread, StreamThread) for thread in threading.enumerate()):
        # It is stuck in FFmpeg or a pipe, and shutdown would free memory that it still uses.
        with suppress(OSError):
            sys.stderr.flush()
        os._exit(status)
    sys.exit(status)


def _command(words: list[str] | None, console: Console) -> int:
    from pipeline.command.arguments import config_from, parse_arguments

    arguments = parse_arguments(words)
    LOGGER.setLevel(logging.WARNING if arguments.quiet else logging.INFO)
    console.use_style(arguments.log or "plain")
    if arguments.version:
        from importlib.metadata import version

        from scaler import backends

        _print(f"scaler-pipe {version('scaler-pipe')}; backends: {', '.join(backends())}")
    elif arguments.make_keys:
        from pipeline.wire.transport.curve import make_keys

        LOGGER.info("wrote %s, to hand out, and %s, to keep", *make_keys(Path(arguments.make_keys)))
    elif arguments.check:
        from pipeline.command.check import describe

        _print(
            describe(config_from(arguments), arguments.jobs, arguments.cluster, arguments.resume)
        )
    else:
        return _run(arguments, console)
    return DONE


def _run(arguments: "Namespace", console: Console) -> int:
    from pipeline.command.arguments import config_from
    from pipeline.command.heap import use_one_arena
    from pipeline.command.progress import progress_bar
    from pipeline.command.service import serve
    from pipeline.daemon.supervisor import Pipeline, has_endless_stream
    from pipeline.runner import make_work

    config = config_from(arguments)
    console.use_style(config.log)
    outputs = (output for job in config.jobs() for output in job.outputs)
    if not config.status and any("trigger" in (output.when or ()) for output in outputs):
        LOGGER.warning("no trigger can come, since they need the status page; set status")
    # A job ends soon, and its threads are better off with no shared lock.
    if has_endless_stream(config):
        use_one_arena()
    work = make_work(config, arguments.jobs, arguments.cluster, arguments.resume)

    def reload() -> None:
        assert isinstance(work, Pipeline)  # a batch is never endless
        work.reload(new := config_from(arguments))
        console.use_style(new.log)

    can_reload = arguments.config and has_endless_stream(config)
    has_bar = system.is_terminal(2) and not arguments.quiet and not console.is_json
    summary, stopped_by = serve(
        work, reload if can_reload else None, progress_bar(has_bar), has_bar
    )
    try:
        work.raise_if_failed()
    except PipelineError:
        if summary.files or len(summary.streams) > 1:  # the rest did their work
            _report(summary, console)
        raise
    _report(summary, console)
    if summary.interrupted:
        number = stopped_by or signal.SIGTERM
        LOGGER.warning("cut short by %s", signal.Signals(number).name)
        return SIGNALLED + number
    return DONE


def _report(summary: "Summary", console: Console) -> None:
    import msgspec

    if console.is_json:
        LOGGER.info("finished", extra={"summary": msgspec.to_builtins(summary)})
    else:
        for line in str(summary).splitlines():
            LOGGER.info("%s", line)


def _print(text: str) -> None:
    with explained("write standard output"), open(1, "wb", closefd=False) as stdout:
        stdout.write(os.fsencode(text + "\n"))
