"""Runs a sweep's cases side by side, each in a process of its own."""

import faulthandler
import importlib
import os
import pkgutil
import signal


def count_faulty(cases, has_faults, command, seconds=300):
    """A crash in FFmpeg is then one case's fault. `command` says how to repeat a case."""
    _import_ahead()
    waiting, running, failed = list(cases), {}, 0
    while waiting or running:
        while waiting and len(running) < len(os.sched_getaffinity(0)):
            case = waiting.pop(0)
            if not (child := os.fork()):
                faulthandler.register(signal.SIGALRM, chain=True)
                signal.alarm(seconds)
                os._exit(has_faults(*case))
            running[child] = case
        child, status = os.wait()
        case, failed = running.pop(child), failed + bool(status)
        if os.WIFSIGNALED(status):
            print(command(*case), f"# {signal.strsignal(os.WTERMSIG(status))}", flush=True)
    return failed


def _import_ahead():
    """Or each case's process would."""
    import pipeline

    for module in pkgutil.walk_packages(pipeline.__path__, "pipeline."):
        if module.name.startswith("pipeline.core.system."):  # that imports this system's own
            continue
        if module.name.split(".")[1] not in ("__main__", "batch", "cli", "command", "daemon"):
            importlib.import_module(module.name)
