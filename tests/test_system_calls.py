"""Only pipeline/core/system/ names the calls that differ by operating system."""

import ast
import re
import subprocess
import sys

import pytest

from tests.support import ROOT

ALLOWED = {"pipeline/media/libav.py": {"ctypes"}}  # for FFmpeg's own libraries

MODULES = {"ctypes", "fcntl", "grp", "mmap", "msvcrt", "pwd", "resource", "select", "termios"}
NAMES = re.compile(
    r"flock|epoll|eventfd\w*|[gs]etrlimit|posix_fallocate|p?readv|gete?uid|f?chown|fchmod"
    r"|sched_getaffinity|register_at_fork|mallopt|malloc_trim|effective_ids"
    r"|TCP_INFO|TIOCOUTQ|TCP_NOTSENT_LOWAT|SOCK_NONBLOCK|AF_UNIX|MAP_POPULATE|CLOCK_BOOTTIME"
    r"|F_SETPIPE_SZ|O_NONBLOCK|O_NOFOLLOW|SIGHUP|pwrite|/proc/.*"
)


def system_calls(source):
    """The names in the code, and the strings that are wholly one. Comments may mention them."""
    modules, names = set(), set()
    for node in ast.walk(ast.parse(source)):
        match node:
            case ast.Import():
                modules |= {alias.name for alias in node.names}
            case ast.ImportFrom():
                modules.add(node.module)
            case ast.Name(id=name) | ast.Attribute(attr=name) | ast.alias(name=name):
                names.add(name)
            case ast.keyword(arg=str(name)) | ast.Constant(value=str(name)):
                names.add(name)
    return modules & MODULES | set(filter(NAMES.fullmatch, names))


def test_no_other_module_names_them():
    found = {
        path.relative_to(ROOT).as_posix(): calls
        for path in (ROOT / "pipeline").rglob("*.py")
        if path.parent.name != "system"
        if (calls := system_calls(path.read_text()))
    }
    assert found == ALLOWED


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("def f():\n    import fcntl", {"fcntl"}),
        ("from select import poll", {"select"}),
        ("from os import readv as read", {"readv"}),
        ("os.eventfd_write(1, 1)", {"eventfd_write"}),
        ("getattr(libc, 'mallopt')", {"mallopt"}),
        ("open(f'/proc/self/fd/{n}')", {"/proc/self/fd/"}),
        ("os.access(path, 2, effective_ids=True)", {"effective_ids"}),
        ("'''Takes a flock.'''\nsocket.poll()  # not epoll", set()),
    ],
)
def test_what_counts_as_naming_one(source, found):
    assert system_calls(source) == found


def test_importing_them_loads_no_slow_module():
    code = "import sys, pipeline.core.system; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-S", "-c", code], cwd=ROOT, text=True)
    assert not set(loaded.split()) & {"ctypes", "pathlib", "socket"}


def public_names(module):
    tree = ast.parse((ROOT / "pipeline/core/system" / f"{module}.py").read_text())
    names = set()
    for node in tree.body:
        targets = getattr(node, "targets", None) or [getattr(node, "target", node)]
        names |= {getattr(each, "id", None) or getattr(each, "name", "_") for each in targets}
    return {name for name in names if not name.startswith("_")}


@pytest.mark.parametrize(("one", "other"), [("posix", "windows"), ("linux", "portable")])
def test_each_call_has_its_counterpart(one, other):
    assert len(public_names(one)) > 20
    assert public_names(one) == public_names(other)
