"""A script that runs a command, and ends it and all that it started when twinbook goes away.

Arguments: the descriptor of a socket to twinbook, the folder that holds psutil, then the command.
It writes one line when the command has started (0, or an errno) and one when it has ended (its
status). Twinbook writes a byte once it has killed all that the command started. If twinbook dies
first, by kill -9 included, the socket closes and this script kills them. Until then it imports only
the standard library, to start fast.
"""

import contextlib
import ctypes
import os
import resource
import select
import signal
import sys
import time

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGHUP)
_LOOK_SECONDS, _EXIT_SECONDS = 0.25, 2.0


def _prctl(option: int, value: int) -> None:
    """Linux can also tie a process to its parent, and hand us orphans that left our session."""
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(option, ctypes.c_ulong(value), 0, 0, 0)


def die_with_parent() -> None:
    _prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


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
        if sys.platform == "linux":
            with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
                score.write("1000")  # if memory runs out before we notice, the engine goes first
        os.execvp(command[0], command)
    except OSError as error:
        os.write(failed, b"%d" % (error.errno or 1))
    finally:
        os._exit(127)


def _watch(command: int, lifeline: int, wakeup: int, twinbook: int) -> bool:
    """Reports the command's end, and waits for ours. Returns whether twinbook has killed all."""
    # A fork of twinbook may hold the lifeline open, so its pid is watched too.
    while os.getppid() == twinbook:
        with contextlib.suppress(ChildProcessError):
            while (ended := os.waitpid(-1, os.WNOHANG))[0]:
                if ended[0] == command:
                    os.write(lifeline, b"%d\n" % os.waitstatus_to_exitcode(ended[1]))
                    with contextlib.suppress(OSError):
                        os.killpg(command, signal.SIGKILL)
                    command = 0
        ready = select.select([lifeline, wakeup], [], [], _LOOK_SECONDS)[0]
        if lifeline in ready:
            return bool(os.read(lifeline, 1))
        if ready and set(os.read(wakeup, 4096)) & set(_STOP_SIGNALS):
            break
    return False


def _reap_children(wakeup: int) -> bool:
    """Whether all of them ended in time."""
    deadline = time.monotonic() + _EXIT_SECONDS
    try:
        while (left := deadline - time.monotonic()) > 0:
            if not os.waitpid(-1, os.WNOHANG)[0] and select.select([wakeup], [], [], left)[0]:
                os.read(wakeup, 4096)
    except ChildProcessError:
        return True
    return False


def _kill_descendants(psutil_folder: str) -> None:
    sys.path += [os.path.dirname(__file__), psutil_folder]
    __import__("process_tree").ProcessTree(os.getpid()).kill()


def _supervise(inherited: int, psutil_folder: str, command: list[str]) -> None:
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
    are_killed = False
    try:
        os.write(lifeline, errno + b"\n")
        are_killed = _watch(pid, lifeline, wakeup, twinbook)
    finally:
        if not (are_killed and _reap_children(wakeup)):
            _kill_descendants(psutil_folder)
            _reap_children(wakeup)
    os._exit(0)  # twinbook is waiting, and there is nothing to tidy


if __name__ == "__main__":
    _supervise(int(sys.argv[1]), sys.argv[2], sys.argv[3:])
