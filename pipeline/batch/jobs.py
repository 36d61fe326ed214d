"""From a glob or a folder to one job for each file, with every conflict found before any work."""

import os
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from pipeline.config.convert import RuleError
from pipeline.config.model import Config, Job
from pipeline.core import filetypes
from pipeline.core.errors import ConfigError, PipelineError, explained
from pipeline.core.filetypes import identities, identity, is_stream
from pipeline.core.logs import Log
from pipeline.engine.output import make_encoder
from pipeline.engine.planner import runs_until_stopped


class Plan(NamedTuple):
    jobs: list[tuple[str, Job]]  # each with its stream's name; the job's own is its file's
    skipped: int


def plan_batch(config: Config, resume: bool) -> Plan:
    with explained("list the inputs"):
        jobs = [
            (template.name, job)
            for template in config.jobs()
            for job in _expanded(template, is_prefixed=len(config.jobs()) > 1)
        ]
    jobs = _without_own_outputs(jobs, resume)
    if config.timing and any(identity(config.timing) == identity(_input(job)) for _, job in jobs):
        raise ConfigError(f"{config.timing} is an input, which is never replaced")
    _check_collisions([job for _, job in jobs])
    todo = [(stream, rest) for stream, job in jobs if (rest := _unfinished(job, resume)).outputs]
    for output in todo[0][1].outputs if todo else ():  # a wrong codec would fail every job
        make_encoder(output, Log())
    return Plan(todo, len(jobs) - len(todo))


def _expanded(template: Job, is_prefixed: bool) -> Iterator[Job]:
    source, location = template.source, template.source.path or "-"
    is_file = source.is_batch or not (source.is_url or is_stream(location))
    makes_files = all(o.file not in (None, "-") and not o.is_segmented for o in template.outputs)
    if not is_file or not makes_files or runs_until_stopped(template):
        raise ConfigError(
            f"{template.name}: a batch takes whole files to whole files, with no segment or when"
        )
    folder, files = (
        _search(location) if source.is_batch else (Path(location).parent, [Path(location)])
    )
    for path in files:
        relative = path.relative_to(folder)
        try:
            named = [
                output.named_for(str(path), str(relative.parent)) for output in template.outputs
            ]
        except RuleError as error:
            raise ConfigError(f"the output for {path}: {error}") from None
        yield Job(
            name=f"{template.name}/{relative}" if is_prefixed else str(relative),
            # A worker has a working folder of its own.
            source=structs.replace(source, path=str(path.absolute())),
            outputs=tuple(output.made_absolute() for output in named),
        )


def _search(location: str) -> tuple[Path, list[Path]]:
    found = filetypes.split_glob(location)
    assert found
    folder, pattern = found
    visible = filetypes.glob(folder, pattern)
    files = [path for path in visible if not path.is_dir()]
    if Path(location).is_dir():
        videos = [path for path in files if _is_readable(path)]
        _mention("files that hold no video", set(files) - set(videos))
        _mention("links to folders", {path for path in visible if path.is_symlink()} - set(files))
        files = videos
    if not files:
        raise PipelineError(f"there is no input at {location}")
    return folder, files


def _is_readable(path: Path) -> bool:
    """By its name or, failing that, as FFmpeg finds it."""
    if filetypes.extension(path.name) in filetypes.READABLE:
        return True
    from pipeline.media.streams import holds_video

    return path.is_file() and holds_video(path)


def _mention(what: str, left_out: set[Path]) -> None:
    if left_out:
        Log().info("leaving out %d %s, such as %s", len(left_out), what, min(left_out))


def _input(job: Job) -> str:
    assert job.source.path
    return job.source.path


def _files(job: Job) -> list[str]:
    return [output.file for output in job.outputs if output.file and output.file != os.devnull]


def _without_own_outputs(jobs: list[tuple[str, Job]], resume: bool) -> list[tuple[str, Job]]:
    """An earlier run's outputs may lie among the inputs. Only --resume says that they are that."""
    writers = defaultdict(list)
    for _, job in jobs:
        for written in set().union(*(identities(o.file or "", o.sequence) for o in job.outputs)):
            writers[written].append(_input(job))
    kept = []
    for stream, job in jobs:
        if not (sources := writers.get(identity(_input(job)))):
            kept.append((stream, job))
        elif not resume or set(sources) == {_input(job)}:
            problem = f"{_input(job)} is an input, which is never replaced"
            raise ConfigError(f"{problem}, and also the output for {sources[0]}")
    return kept


def _check_collisions(jobs: list[Job]) -> None:
    writers: dict[object, Job] = {}
    for job in jobs:
        for file in _files(job):
            if (other := writers.get(key := identity(file))) is not None:
                hint = "tell them apart with {folder}, {stem} or {name}"
                raise ConfigError(f"{other.name} and {job.name} would both write {file}; {hint}")
            writers[key] = job


def _unfinished(job: Job, resume: bool) -> Job:
    """An output gets its name only once it is whole, so one that exists is finished."""
    outputs = []
    for output in job.outputs:
        assert output.file
        first = (
            output.sequence.file(filetypes.FIRST_NUMBER) if output.sequence else Path(output.file)
        )
        if resume and first.is_file():
            continue
        if not output.overwrite and (
            found := filetypes.existing_files(output.file, output.sequence)
        ):
            raise ConfigError(f"{found[0]} exists; --resume skips it, --overwrite replaces it")
        outputs.append(output)
    return structs.replace(job, outputs=tuple(outputs))
