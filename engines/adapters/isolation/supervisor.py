"""A script that runs a command, and ends it and all that it started when twinbook goes away.

Arguments: the descriptor of a socket to twinbook, then the command. It writes one line when the
command has started (0, or an errno) and one when it has ended (its status). The socket closes
however twinbook dies, kill -9 included. Only the standard library is imported, to start fast.
"""

import contextlib
import ctypes
import os
import resource
import select
import signal
import sys

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)


def _prctl(option: int, value: int) -> None:
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def die_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def parent_of(pid: int) -> int:
    """Zero if the process is gone."""
    try:
        with open(f"/proc/{pid}/stat", "rb") as stat:
            return int(stat.read().rpartition(b")")[2].split()[1])
    except (OSError, IndexError):
        return 0


def _start(command: list[str]) -> tuple[int, bytes]:
    failure, failed = os.pipe()
    if pid := os.fork():
        os.close(failed)
        return pid, os.read(failure, 16) or b"0"
    try:
        os.setpgid(0, 0)
        die_with_parent()
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        for ignored_by_python in (signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(ignored_by_python, signal.SIG_DFL)
        with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
            score.write("1000")  # if memory runs out before we notice, the engine goes first
        os.execvp(command[0], command)
    except OSError as error:
        os.write(failed, b"%d" % (error.errno or 1))
    finally:
        os._exit(127)


def _await_end(command: int, lifeline: int, wakeup: int, twinbook: int) -> int | None:
    """The command's status, or None if we are told to stop first."""
    # A fork of twinbook may hold the lifeline open, so its pid is watched too.
    while os.getppid() == twinbook:
        while (ended := os.waitpid(-1, os.WNOHANG))[0]:
            if ended[0] == command:
                return os.waitstatus_to_exitcode(ended[1])
        ready = select.select([lifeline, wakeup], [], [], 0.25)[0]
        if lifeline in ready or (ready and set(os.read(wakeup, 4096)) & set(_STOP_SIGNALS)):
            break
    return None


def _end_descendants(group: int) -> None:
    """Those that left the group become our children as their parents die."""
    with contextlib.suppress(OSError):
        os.killpg(group, signal.SIGKILL)
    with contextlib.suppress(ChildProcessError):
        while True:
            for name in os.listdir("/proc") if sys.platform == "linux" else ():
                if name.isdigit() and parent_of(int(name)) == os.getpid():
                    os.kill(int(name), signal.SIGKILL)
            os.wait()


def _supervise(inherited: int, command: list[str]) -> None:
    twinbook = os.getppid()
    lifeline = os.dup(inherited)  # low enough for select, and hidden from the command
    os.close(inherited)
    wakeup, waker = os.pipe()
    os.set_blocking(waker, False)
    signal.set_wakeup_fd(waker, warn_on_full_buffer=False)
    for number in (signal.SIGCHLD, *_STOP_SIGNALS):
        signal.signal(number, lambda *_: None)
    _prctl(_PR_SET_CHILD_SUBREAPER, 1)
    pid, errno = _start(command)
    # Twinbook must see it when the command closes its input or its output.
    os.closerange(0, 2)
    try:
        os.write(lifeline, errno + b"\n")
        if (status := _await_end(pid, lifeline, wakeup, twinbook)) is not None:
            os.write(lifeline, b"%d\n" % status)
    finally:
        _end_descendants(pid)


if __name__ == "__main__":
    _supervise(int(sys.argv[1]), sys.argv[2:])
