"""The command itself, on real sockets and disks. It needs namespaces of its own to mount in."""

import json
import os
import signal
import subprocess
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from tests.pipeline.daemon.support import fetch, overview
from tests.pipeline.support import COMMAND, Process, free_port, write_config
from tests.pipeline.sweep.scenario import USB_BYTES
from tests.pipeline.sweep.servers import Server
from tests.support import tool


class RealRig:
    """With `checkout`, it runs that folder's code, and leaves out the keys that `older` names."""

    def __init__(self, camera, checkout=None, older=()):
        self.camera, self._older = camera, older
        self._environment = {"PYTHONPATH": str(checkout)} if checkout else {}
        self.is_relayed = camera.scenario.transport.startswith("mediamtx")
        self.sleep, self._port, self._daemon, self.log = time.sleep, free_port(), None, ""

    @contextmanager
    def running(self):
        with ExitStack() as stack:
            Path("usb").mkdir()
            _run("mount", "-t", "tmpfs", "-o", f"size={USB_BYTES}", "usb", "usb")
            stack.callback(_run, "umount", "--lazy", "usb")
            self._began, self.epoch = time.monotonic(), time.time()
            server = Server(self.camera, self.now)
            stack.callback(server.close)
            self.url = self._relay(server.url, stack) if self.is_relayed else server.url
            stack.callback(lambda: self._daemon and self._daemon.dispose())
            yield self

    def now(self):
        return time.monotonic() - self._began

    def start(self, config):
        self._daemon = Process([*COMMAND, self._saved(config)], env=self._environment)

    def reload(self, config):
        self._saved(config)
        for _ in range(3):
            self._daemon.send_signal(signal.SIGHUP)

    def view(self):
        with suppress(OSError):
            return overview(self._port)["main"]
        return None

    def trigger(self):
        assert fetch(self._port, "/trigger", "POST").status == 200

    def jpegs(self):
        replies = (
            fetch(self._port, path) for path in ("/thumbnail.jpg?stream=main", "/snapshot.jpg")
        )
        return [reply.body for reply in replies if reply.status == 200]

    def stop(self):
        self._daemon.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._daemon.wait(10)
        self.kill()
        lines = [json.loads(line) for line in self._daemon.log.splitlines() if '"summary"' in line]
        return self._daemon.returncode, lines[-1]["summary"]["streams"]["main"] if lines else None

    def kill(self):
        self._daemon.dispose()
        self.log += self._daemon.log

    def set_disk(self, state):
        _run("mount", "-o", f"remount,{'ro' if state == 'read-only' else 'rw'}", "usb")
        if state == "full":
            with suppress(OSError):
                Path("usb/filler").write_bytes(bytes(USB_BYTES))
        elif state == "fine":
            Path("usb/filler").unlink(missing_ok=True)

    def unsynced(self):
        return ()  # only the simulated disk can tell

    def _saved(self, config):
        outputs = [{k: v for k, v in o.items() if k not in self._older} for o in config["outputs"]]
        more = {"outputs": outputs, "status": self._port, "log": "json"}
        return write_config(Path("c.yaml"), config | more)

    def _relay(self, url, stack):
        port, rtp = free_port(), 30000 + os.getpid() % 10000 * 2
        settings = dict.fromkeys(("rtmp", "hls", "webrtc", "srt"), False) | {
            "rtspAddress": f"127.0.0.1:{port}",
            "rtspTransports": ["tcp", "udp"],
            "rtpAddress": f"127.0.0.1:{rtp}",
            "rtcpAddress": f"127.0.0.1:{rtp + 1}",
            "paths": {"cam": {"source": url, "rtspTransport": "tcp"}},
        }
        config = write_config(Path("mediamtx.yml"), settings)
        stack.callback(Process([tool("mediamtx"), config], stdout=subprocess.DEVNULL).dispose)
        return f"rtsp://127.0.0.1:{port}/cam"


def _run(*words):
    subprocess.run(words, check=True)
