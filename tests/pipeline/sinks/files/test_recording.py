"""What a recording does about its disk, its earlier runs and other programs."""

import errno
import os
import random
import shutil
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import av
import pytest

import pipeline
from pipeline import ConfigError, Pipeline, PipelineError
from pipeline.config.values import Keep
from pipeline.core.logs import Log
from pipeline.sinks.files.recording import retention
from pipeline.sinks.files.recording.archive import Archive
from pipeline.sinks.files.recording.file import RecordingFile
from tests.pipeline.support import (
    COMMAND,
    checksums,
    collect,
    encode,
    refusal,
    until,
    write_clip,
    write_config,
)
from tests.support import tool

CAMERA = {"pattern": "bars", "size": "32x24", "fps": 50, "live": True}


def named(second, stem="cam"):
    return Path(time.strftime(f"{stem}-%Y%m%dT%H%M%SZ.yuv", time.gmtime(1.7e9 + second)))


def old(second, stem="cam", size=100):
    (path := named(second, stem)).write_bytes(bytes(size))
    os.utime(path, (time.time() - 1e4 + second,) * 2)
    return path


def written(running, name):
    return running.summary().streams["main"].outputs[name].frames


def run_until(outputs, condition, source=CAMERA):
    with Pipeline({"source": source, "outputs": outputs}) as running:
        until(lambda: condition(running))
    return running.summary().streams["main"]


@pytest.mark.slow
def test_a_new_segment_costs_a_weeks_archive_no_listing_and_one_line(monkeypatch):
    for number in range(week := 7 * 8640):
        os.close(os.open(named(10 * number), os.O_CREAT))
    archive, order = Archive(Path("cam.yuv"), Keep(bytes=250), Log()), Path(".cam.yuv.order")
    archive.add(named(0), 0)
    before = order.stat()
    monkeypatch.setattr(os, "scandir", None)
    for number in range(week, week + 2):
        archive.add(path := old(10 * number), 10)
        archive.note_end(path, 100)
        archive.prune()
    assert os.path.samestat(order.stat(), before)
    assert 0 < order.stat().st_size - before.st_size < 2 * 120
    assert named(10).exists()


@pytest.mark.parametrize("seed", range(20))
def test_the_order_survives_restarts_and_torn_lines_whatever_the_names(seed):
    dice, made = random.Random(seed), []
    seconds = dice.sample(range(1000), 30)
    while seconds:
        archive = Archive(Path("cam.yuv"), Keep(bytes=1000), Log())
        for _ in range(min(dice.randint(1, 8), len(seconds))):
            archive.open_name = named(seconds[-1]).name
            archive.add(path := old(seconds.pop()), 1)
            archive.note_end(path, 100)
            archive.open_name = None
            archive.prune()
            made.append(path)
            assert set(Path().glob("cam-*")) == set(made[-10:])
        with Path(".cam.yuv.order").open("ab") as file:
            file.write(dice.choice([b"", b'\n{"time": 17', b"\n" + bytes(40)]))


def test_keep_spares_an_input_and_a_file_that_is_open_and_takes_that_later():
    write_clip(source := named(0).with_suffix(".y4m"), 90)
    shutil.copy(source, held := named(1).with_suffix(".y4m"))
    config = {"source": source, "outputs": {"file": "cam.y4m", "segment": "1s", "keep": "1KB"}}
    with held.open("rb"):
        pipeline.run(config)
    assert (source.exists(), held.exists(), len(list(Path().glob("cam-*")))) == (True, True, 3)
    pipeline.run(config)
    assert (source.exists(), held.exists()) == (True, False)


def test_a_segment_that_cannot_be_deleted_stops_nothing(monkeypatch, caplog):
    def unlink(path, real=Path.unlink, **keys):
        if path == stuck:
            raise PermissionError(errno.EPERM, "Operation not permitted")
        real(path, **keys)

    stuck, other = old(0), old(1)
    monkeypatch.setattr(Path, "unlink", unlink)
    write_clip(Path("in.y4m"), 60)
    pipeline.run({"source": "in.y4m", "outputs": {"file": "cam.yuv", "segment": 1, "keep": "1KB"}})
    assert (stuck.exists(), other.exists()) == (True, False)
    assert f"keeps {stuck}, which it cannot delete: Operation not permitted" in caplog.text


def test_min_free_takes_the_disks_oldest_of_any_stream_that_has_keep(monkeypatch):
    def usage(_):
        return SimpleNamespace(total=10_000, free=10_000 - 1000 * sum(p.exists() for p in paths))

    stems = ["unkept", "dead", "cam", "dead", "cam", "cam", "dead", "cam", "dead"]
    paths = [old(second, stem, 1000) for second, stem in enumerate(stems)]
    monkeypatch.setattr(shutil, "disk_usage", usage)
    os.mkfifo("silent.y4m")
    keys = {"cam": {"keep": "7d", "min_free": "45%"}, "dead": {"keep": "7d"}, "unkept": {}}
    streams = {
        name: {"source": CAMERA, "outputs": {"file": f"{name}.yuv", "segment": "1h", **own}}
        for name, own in keys.items()
    }
    streams["dead"]["source"] = {"path": "silent.y4m", "live": True}
    with Pipeline({"streams": streams}):
        until(lambda: usage(0).free >= 4500)
    assert [number for number, path in enumerate(paths) if path.exists()] == [0, 5, 6, 7, 8]


@pytest.mark.parametrize(("min_free", "left"), [("900TB", 5), ("2100B", 3)])
def test_min_free_deletes_no_more_where_it_cannot_be_met_or_space_comes_late(
    min_free, left, monkeypatch
):
    paths, looks = [old(second, size=1000) for second in range(5)], []
    usage = SimpleNamespace(total=10_000, free=200)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: looks.append(1) or usage)
    monkeypatch.setattr(retention, "_FREE_SPACE_SECONDS", 0.01)
    monkeypatch.setattr(retention.Retention, "_promised", {})
    output = {"file": "cam.yuv", "segment": "1h", "keep": "7d", "min_free": min_free}
    run_until(output, lambda _: len(looks) > 10)
    assert sum(path.exists() for path in paths) == left


def test_stills_and_their_order_have_drafts_of_their_own(monkeypatch, caplog):
    monkeypatch.setattr(os, "fsync", lambda _: time.sleep(0.05))
    run_until({"file": "s_%d.bmp", "keep": "1h"}, lambda running: written(running, "s_%d.bmp") > 9)
    assert "s_1.bmp" in Path(".s_%d.bmp.order").read_text()
    assert "cannot" not in caplog.text.replace("cannot hold", "")


def test_nothing_is_recorded_underneath_a_disk_that_is_unmounted(spawn):
    script = """
        mkdir usb && mount -t tmpfs disk usb || exit
        "$@" & while ! ls usb/cam-* >/dev/null 2>&1; do sleep 0.05; done
        umount --lazy usb; read _; kill $!; wait $!; ls -A usb
    """
    config = {"source": CAMERA, "outputs": {"file": "usb/cam.yuv", "segment": "100ms"}}
    words = tool("unshare"), "-rm", "sh", "-c", script, "sh", *COMMAND
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    shell = spawn(*words, write_config(Path("c.yaml"), config), **pipes)
    try:
        shell.says("its disk is gone")
    finally:
        shell.stdin.close()
    shell.ends()
    assert shell.stdout.read() == b""


@pytest.mark.parametrize(
    ("keys", "hint"),
    [({}, "keep and min_free would"), ({"keep": "1d"}, "(min_free would make room)")],
)
def test_a_full_disk_names_min_free_counts_nothing_and_leaves_no_file(keys, hint, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    def has_failed(running):
        return running.summary().streams["main"].outputs["cam.mkv"].error

    monkeypatch.setattr(os, "pwrite", refuse)
    stream = run_until({"file": "cam.mkv", "segment": "1h", **keys}, has_failed)
    output = stream.outputs["cam.mkv"]
    assert (output.frames, sum(output.dropped.values())) == (0, stream.frames)
    assert hint in output.error
    assert not list(Path().glob("cam*"))


def test_a_second_owner_waits_and_touches_nothing_until_the_first_has_gone(caplog):
    def config(**keys):
        return {"source": CAMERA, "outputs": {"file": "cam.yuv", "segment": "1h", **keys}}

    kept = [old(0), old(1)]
    first, second = Pipeline(config()).start(), Pipeline(config(keep="1B"))
    try:
        until(lambda: written(first, "cam.yuv"))
        second.start()
        until(lambda: "another output is recording cam.yuv" in caplog.text)
        assert all(path.exists() for path in kept)
        first.stop()
        until(lambda: written(second, "cam.yuv") and not kept[0].exists())
    finally:
        first.stop()
        second.stop()


@pytest.mark.parametrize("output", [{"file": "cam.yuv", "segment": 9}, {"file": "cam_%d.png"}])
def test_a_second_process_is_refused(output, start):
    config = write_config(Path("c.yaml"), {"source": CAMERA, "outputs": output})
    start(config)
    until(lambda: list(Path().glob("cam*")))
    assert f"another process is recording {output['file']}" in refusal(config, status=1)


def test_a_removed_recording_goes_on_and_is_not_called_whole(caplog):
    running = Pipeline({"source": CAMERA, "outputs": {"file": "out/cam.y4m"}}).start()
    try:
        until(Path("out/cam.y4m").exists)
        shutil.rmtree("out")
        until(lambda: "is recording again" in caplog.text)
    finally:
        running.stop()
    assert "out/cam.y4m has been deleted while it was being written" in caplog.text
    assert collect("out/cam.y4m")
    with pytest.raises(PipelineError, match="is not whole"):
        running.raise_if_failed()


def test_a_restart_replaces_only_the_snapshot_and_stills_go_on():
    outputs = [
        {"file": "one.y4m"},
        {"file": "now.bmp"},
        {"file": "all_%02d.bmp", "overwrite": True},
        {"file": "last_%d.bmp", "keep": "8KB"},
    ]
    first = run_until(outputs, lambda running: written(running, "last_%d.bmp") > 5)
    before = {path: path.read_bytes() for path in (*Path().glob("all*"), Path("one.y4m"))}
    Path("now.bmp").write_bytes(b"")
    second = run_until(outputs, lambda running: all(written(running, o["file"]) for o in outputs))
    assert {path: path.read_bytes() for path in before} == before
    assert Path("now.bmp").read_bytes()
    assert len(collect(*Path().glob("one-*.y4m"))) == second.outputs["one.y4m"].frames
    counts = [sum(run.outputs[o["file"]].frames for run in (first, second)) for o in outputs[2:]]
    assert len(collect("all_%02d.bmp")) == counts[0]
    assert {path.name for path in Path().glob("last*")} == {
        f"last_{counts[1] - back}.bmp" for back in range(3)
    }


@pytest.mark.parametrize("file", ["one.y4m", "now.bmp"])
def test_a_run_with_an_end_still_replaces_nothing_unasked(file):
    Path(file).touch()
    with pytest.raises(ConfigError, match="exists"):
        pipeline.run({"source": CAMERA | {"frames": 1}, "outputs": {"file": file}})


def test_a_folder_that_cannot_be_made_pauses_only_its_output_until_it_can():
    Path("usb").touch()
    outputs = [{"file": f"usb/{name}"} for name in ("a.y4m", "b.png")]
    outputs += [{"file": "usb/c.yuv", "segment": 9}, {"file": os.devnull}]
    running = Pipeline({"source": CAMERA, "outputs": outputs, "timing": "usb/t.csv"}).start()
    try:
        until(lambda: written(running, os.devnull) > 5)
        assert "usb is not a folder" in running.summary().streams["main"].outputs["usb/b.png"].error
        Path("usb").unlink()
        until(
            lambda: all(written(running, o["file"]) for o in outputs) and Path("usb/t.csv").exists()
        )
    finally:
        running.stop()


def test_the_header_is_changed_only_once_the_index_is_on_the_disk(monkeypatch):
    synced, path = [], Path("a")
    monkeypatch.setattr(os, "fsync", lambda _: synced.append(path.read_bytes()))
    file = RecordingFile(path)
    file.write(b"....frames")
    file.commit()
    file.write(b"??index")
    file.seek(8)
    file.write(b"ES, ")
    file.seek(0)
    file.write(b"size")
    file.finish()
    assert synced == [b"....frames, index", b"sizeframES, index"]


@pytest.mark.parametrize("file", ["out.mp4", "out.mkv"])
@pytest.mark.parametrize(("own", "rotate"), [(0, 90), (0, 180), (90, 270), (180, 90)])
def test_a_copy_is_tagged_to_look_as_its_turned_neighbour_does(file, own, rotate):
    encode("plain.mp4", frames=3)
    with av.open("plain.mp4") as source, av.open("in.mp4", "w") as target:
        stream = target.add_stream_from_template(source.streams.video[0])
        stream.set_display_rotation(own)
        for packet in (packet for packet in source.demux() if packet.size):
            packet.stream = stream
            target.mux(packet)
    turned, outputs = [], [{"file": file, "codec": "copy"}]
    outputs.append({"callback": turned.append})
    pipeline.run({"source": {"path": "in.mp4", "rotate": rotate}, "outputs": outputs})
    assert checksums(collect(file)) == checksums(turned)
