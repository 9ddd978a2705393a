"""Finds and kills the processes that one process has started, directly or not.

They are found by session. A process keeps its session when its parent dies, and asking for every
process's session costs far less than asking for its parent. The supervisor imports this file by
itself, so it must import nothing of twinbook's.
"""

import contextlib
import os
import signal
from collections.abc import Collection, Iterable

import psutil


def sessions() -> dict[int, int]:
    """The session of each process on the machine."""
    session_of = {}
    for pid in filter(None, psutil.pids()):  # macOS lists a process 0, which getsid takes for us
        try:
            session_of[pid] = os.getsid(pid)
        except OSError:
            continue
    return session_of


class ProcessTree:
    """The descendants of a session's leader. `unrelated` sessions are older than the leader."""

    def __init__(self, leader: int, unrelated: Iterable[int] = ()) -> None:
        self._leader, self._unrelated = leader, set(unrelated) - {leader}
        self._departed: dict[psutil.Process, int] = {}  # members in other sessions, with each one's

    def members(self) -> set[int]:
        session_of = sessions()
        self._unrelated.intersection_update(session_of.values())
        others = {pid: each for pid, each in session_of.items() if each not in self._unrelated}
        ours = self._our_sessions(others, session_of)
        return {pid for pid, session in others.items() if session in ours} - {self._leader}

    def _our_sessions(self, others: dict[int, int], session_of: dict[int, int]) -> set[int]:
        # Once a session is empty its number may be reused, so a known member must still be in it.
        ours = {self._leader} | {
            session
            for process, session in self._departed.items()
            if others.get(process.pid) == session and process.is_running()
        }
        processes, origins = {}, dict[int, set[int | None]]()
        for pid, session in others.items():
            if session != self._leader:
                with contextlib.suppress(psutil.Error):
                    process = psutil.Process(pid)
                    origin = session_of.get(process.ppid())
                    origins.setdefault(session, set()).add(origin)
                    processes[process] = session
        while more := {session for session in origins.keys() - ours if origins[session] & ours}:
            ours |= more
        for session in origins.keys() - ours:
            if origins[session] - {session, None} <= self._unrelated:
                self._unrelated.add(session)
        self._departed = {process: each for process, each in processes.items() if each in ours}
        return ours

    def kill(self, sparing: Collection[int] = ()) -> None:
        """Does not wait for them to end."""
        done = set(sparing)
        while pids := self.members() - done:  # one may fork between being listed and being killed
            done |= pids
            for pid in pids:
                with contextlib.suppress(ProcessLookupError, PermissionError):
                    os.kill(pid, signal.SIGKILL)
