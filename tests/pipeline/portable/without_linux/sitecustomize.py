"""Takes Linux's own calls and files away from each Python that has this folder on its path.

What is left is what macOS has too. The two steady clocks are set apart, as they are on Windows.
"""

import errno
import fcntl
import mmap
import os
import select
import selectors
import socket
import sys
import termios
import time

_ONLY_LINUX = {
    os: "eventfd eventfd_read eventfd_write posix_fallocate posix_fadvise sched_getaffinity"
    " sched_setaffinity fdatasync memfd_create splice copy_file_range pipe2 pidfd_open O_TMPFILE",
    select: "epoll EPOLLIN",
    socket: "TCP_INFO SOCK_NONBLOCK SOCK_CLOEXEC",
    fcntl: "F_SETPIPE_SZ F_GETPIPE_SZ F_SETLEASE F_SETSIG",
    mmap: "MAP_POPULATE MADV_HUGEPAGE",
    termios: "TIOCOUTQ",
    time: "CLOCK_BOOTTIME",
}
_FOLDERS = ("/proc/", "/sys/", "/dev/shm")

for module, names in _ONLY_LINUX.items():
    for name in names.split():
        vars(module).pop(name, None)
selectors.DefaultSelector = selectors.PollSelector


def _refuse_linux_files(event, arguments):
    if event in ("open", "os.listdir", "os.scandir") and str(arguments[0]).startswith(_FOLDERS):
        caller = sys._getframe(1)
        while caller.f_globals["__name__"].partition(".")[0] in sys.stdlib_module_names:
            caller = caller.f_back
        # Other libraries know that this is Linux, and the tests may look at a process.
        if caller.f_globals["__name__"].startswith(("pipeline", "scaler")):
            raise FileNotFoundError(errno.ENOENT, "only Linux has it", arguments[0])


sys.addaudithook(_refuse_linux_files)

_counter = time.perf_counter_ns
time.perf_counter_ns = lambda: _counter() + 10**15
time.perf_counter = lambda: time.perf_counter_ns() / 1e9
