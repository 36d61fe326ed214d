"""From a glob or a folder to one job for each file, with every conflict found before any work."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from msgspec import structs

from pipeline import filetypes
from pipeline.config.model import Config, Job, identity, output_path
from pipeline.errors import ConfigError, PipelineError, explained
from pipeline.logs import Log
from pipeline.sinks.destination import is_stream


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
    return Plan(todo, len(jobs) - len(todo))


def _expanded(template: Job, is_prefixed: bool) -> Iterator[Job]:
    source = template.source
    is_file = source.path and not source.is_url and (source.is_batch or not is_stream(source.path))
    if (
        not is_file
        or source.is_endless
        or not all(o.file and o.file != "-" for o in template.outputs)
    ):
        raise ConfigError(
            f"{template.name}: a batch takes files to files, and this stream does not"
        )
    assert source.path
    folder, files = (
        _search(source.path) if source.is_batch else (Path(source.path).parent, [Path(source.path)])
    )
    for path in files:
        relative = path.relative_to(folder)
        outputs = tuple(
            structs.replace(
                output, file=_absolute(output_path(output.file, str(path), str(relative.parent)))
            )
            for output in template.outputs
            if output.file
        )
        name = f"{template.name}/{relative}" if is_prefixed else str(relative)
        yield Job(
            name=name, source=structs.replace(source, path=_absolute(str(path))), outputs=outputs
        )


def _absolute(path: str) -> str:
    """A worker has a working folder of its own."""
    return str(Path(path).absolute())


def _search(location: str) -> tuple[Path, list[Path]]:
    found = filetypes.split_glob(location)
    assert found
    folder, pattern = found
    wants_hidden = any(part.startswith(".") for part in Path(pattern).parts)
    files = sorted(
        path
        for path in folder.glob(pattern + "/*" * pattern.endswith("**"))
        if not path.is_dir()
        and (
            wants_hidden or not any(part.startswith(".") for part in path.relative_to(folder).parts)
        )
    )
    if Path(location).is_dir():
        videos = [path for path in files if filetypes.extension(path.name) in filetypes.READABLE]
        if others := sorted(set(files) - set(videos)):
            Log().info(
                "leaving out %d files that are not named as video, such as %s",
                len(others),
                others[0],
            )
        files = videos
    if not files:
        raise PipelineError(f"there is no input at {location}")
    return folder, files


def _input(job: Job) -> str:
    assert job.source.path
    return job.source.path


def _files(job: Job) -> list[str]:
    return [output.file for output in job.outputs if output.file and output.file != os.devnull]


def _without_own_outputs(jobs: list[tuple[str, Job]], resume: bool) -> list[tuple[str, Job]]:
    """An earlier run's outputs may lie among the inputs. Only --resume says that they are that."""
    writers = {identity(file): job for _, job in jobs for file in _files(job)}
    kept = []
    for stream, job in jobs:
        if (writer := writers.get(identity(_input(job)))) is None:
            kept.append((stream, job))
        elif not resume or _input(writer) == _input(job):
            problem = f"{_input(job)} is an input, which is never replaced"
            raise ConfigError(f"{problem}, and also the output for {_input(writer)}")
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
        marker = filetypes.first_file(output.file)
        if marker.is_file() and not output.segment:
            if resume:
                continue
            if not output.overwrite:
                raise ConfigError(f"{marker} exists; --resume skips it, --overwrite replaces it")
        outputs.append(output)
    return structs.replace(job, outputs=tuple(outputs))
