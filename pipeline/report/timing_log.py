"""The timing log: a row for each frame and output."""

import json
import os
import re
import threading
from collections import deque
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from msgspec import Struct

from pipeline.core.errors import ConfigError, PipelineError, explained, reason
from pipeline.core.logs import Log
from pipeline.report.counters import Times

COLUMNS = ("stream", "output", "seq", "pts", "read_ms", "scale_ms", "write_ms", "latency_ms")
ROTATE_BYTES = 16 << 20
ROTATED_FILES = 4

_BACKLOG = 100_000
_FLUSH_SECONDS = 0.25
_STARTS = (",".join(COLUMNS).encode(), b'{"stream": ')


class Row(Struct, frozen=True, gc=False):
    stream: str
    output: str
    seq: int
    pts: float | None
    times: Times


class TimingLog:
    """Rows are written on a thread of its own, so that a slow disk holds up no stream.

    An endless run rotates the log and outlives a full disk. For any other, a lost row is an error.
    """

    def __init__(self, path: Path, *, endless: bool, append: bool, overwrite: bool) -> None:
        self._path, self._endless = path, endless
        self._is_json = path.suffix.lower() == ".jsonl"
        self._rows: deque[Row] = deque()
        self._log, self._closing = Log(), threading.Event()
        self._error: OSError | None = None
        check_replaceable(path, overwrite)
        try:
            self._prepare(append, overwrite)
        except OSError as error:
            if not endless:
                raise PipelineError(f"cannot write {path}: {reason(error)}") from None
            self._log.warning("cannot write %s for now: %s", path, reason(error))
        self._thread = threading.Thread(target=self._run, name="timing", daemon=True)
        self._thread.start()

    def add(self, row: Row) -> None:
        if self._endless and len(self._rows) > _BACKLOG:
            self._log.warning("%s is too slow; rows are being left out", self._path)
        else:
            self._rows.append(row)

    def close(self) -> None:
        self._closing.set()
        self._thread.join(0.3 if self._endless else None)
        if self._error and not self._endless:
            raise PipelineError(f"cannot write {self._path}: {reason(self._error)}")

    def _prepare(self, append: bool, overwrite: bool) -> None:
        path = self._path
        path.parent.mkdir(parents=True, exist_ok=True)
        if path.is_file() and not (append and _is_timing_log(path) and _ends_whole(path)):
            if overwrite and not (append and _is_timing_log(path)):
                path.unlink()
            else:
                self._log.info("the last timing log is now %s", self._move_aside())
        self._write([])

    def _run(self) -> None:
        while not self._closing.wait(_FLUSH_SECONDS):
            self._flush()
        self._flush()

    def _flush(self) -> None:
        if not (rows := [self._rows.popleft() for _ in range(len(self._rows))]):
            return
        try:
            if self._write(rows) > ROTATE_BYTES and self._endless:
                self._move_aside()
                for _, old in self._older()[:-ROTATED_FILES]:
                    if _is_timing_log(old):
                        old.unlink()
        except OSError as error:
            self._error = error
            if self._endless:
                self._log.warning("%s lost %d rows: %s", self._path, len(rows), reason(error))

    def _write(self, rows: list[Row]) -> int:
        """Appends all of the rows or none, and returns the file's size."""
        with self._path.open("ab", buffering=0) as file:
            size = os.fstat(file.fileno()).st_size
            text = _json_lines(rows) if self._is_json else _csv_lines(rows, header=not size)
            data = memoryview(text.encode(errors="backslashreplace"))
            try:
                while data:
                    data = data[file.write(data) :]
            except OSError:
                if self._path.is_file():
                    file.truncate(size)
                raise
            return os.fstat(file.fileno()).st_size

    def _older(self) -> list[tuple[int, Path]]:
        name = re.compile(rf"{re.escape(self._path.stem)}\.([0-9]+){re.escape(self._path.suffix)}")
        found = ((name.fullmatch(path.name), path) for path in self._path.parent.iterdir())
        return sorted((int(match[1]), path) for match, path in found if match)

    def _move_aside(self) -> Path:
        number = max((number for number, _ in self._older()), default=0) + 1
        return self._path.rename(self._path.with_suffix(f".{number}{self._path.suffix}"))


def check_replaceable(path: Path, overwrite: bool) -> None:
    with explained(f"write {path}"):
        if not overwrite and path.is_file() and not _is_timing_log(path):
            raise ConfigError(f"{path} exists and is not a timing log; --overwrite replaces it")


def _is_timing_log(path: Path) -> bool:
    with path.open("rb") as file:
        start = file.read(100)
    # After a power cut, a file may have its length and only zeros in it.
    return not start.strip(b"\0") or start.startswith(_STARTS)


def _ends_whole(path: Path) -> bool:
    with path.open("rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 1, 0))
        return file.read(1) in (b"", b"\n")


def _csv_lines(rows: Iterable[Row], header: bool) -> str:
    lines = [",".join(COLUMNS) + "\n"] * header
    for row in rows:
        pts = "" if row.pts is None else f"{row.pts:.6f}"
        read, scale, write, latency = row.times
        lines.append(
            f"{_cell(row.stream)},{_cell(row.output)},{row.seq},{pts},"
            f"{read / 1e6:.4f},{scale / 1e6:.4f},{write / 1e6:.4f},{latency / 1e6:.4f}\n"
        )
    return "".join(lines)


@lru_cache(maxsize=256)
def _cell(name: str) -> str:
    # A spreadsheet takes a cell that starts with one of these for a formula.
    name = f"'{name}" if name.lstrip().startswith(("=", "+", "-", "@")) else name
    return '"{}"'.format(name.replace('"', '""')) if re.search(r'[",;\s]', name) else name


def _json_lines(rows: Iterable[Row]) -> str:
    values = (
        (row.stream, row.output, row.seq, row.pts, *(round(ns / 1e6, 4) for ns in row.times))
        for row in rows
    )
    return "".join(json.dumps(dict(zip(COLUMNS, row, strict=True))) + "\n" for row in values)
