"""Dask's workers play the streams. One that dies has its stints given to another by Dask."""

import contextlib
import functools
import hashlib
import shutil
import sys
import tempfile
import threading
import uuid
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from twinbook import engines, fuzz, oracle
from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.parcel import Parcel
from twinbook.fuzz.campaign.workers import Crew, searcher_for, settled
from twinbook.fuzz.search import Searcher, Stint
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.steering import Plan

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 10, 60
_STINTS_PER_THREAD = 2  # so that none waits on the network


class _Job(NamedTuple):
    name: str
    sources: str
    settings: Settings
    parcel: Parcel


@functools.cache
def _digest_of_sources() -> str:
    """A finding comes back as a stream's number, so both ends must make the same streams."""
    digest = hashlib.sha256()
    for package in (engines, oracle, fuzz):
        for source in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


# On a worker: for each job, what to undo at its end, and a searcher for each thread.
_posts: dict[str, tuple[contextlib.ExitStack, dict[int, Searcher]]] = {}
_setting_up = threading.Lock()


def _searcher_of(job: _Job) -> Searcher:
    with _setting_up:
        undo, searchers = _posts.setdefault(job.name, (contextlib.ExitStack(), {}))
        if threading.get_ident() not in searchers:
            if job.sources != _digest_of_sources():
                raise InputError("a worker has another version of twinbook; install the same")
            root = Path(tempfile.mkdtemp(prefix="twinbook-"))
            undo.callback(shutil.rmtree, root, ignore_errors=True)
            engine, folder = job.parcel.unpack(root)
            sys.path.insert(0, str(folder))
            undo.callback(sys.path.remove, str(folder))
            searcher = searcher_for(attrs.evolve(job.settings, engine=engine, cases=root))
            undo.enter_context(searcher.rig)
            searchers[threading.get_ident()] = searcher
        return searchers[threading.get_ident()]


def _set_up(job: _Job) -> None:
    try:
        _searcher_of(job)
    except InputError as error:
        hint = "If it lacks a file that lies here, name that with --send"
        raise InputError(f"on a worker: {error}\n{hint}") from None


def _stint(job: _Job, streams: range, plan: Plan, seconds_left: float) -> Stint:
    return _searcher_of(job).stint(streams, plan, seconds_left)


def _pack_up(name: str) -> None:
    if name in _posts:
        _posts.pop(name)[0].close()


class _Cluster(Crew):
    def __init__(self, client: Any, job: Any) -> None:
        self._client, self._job = client, job
        self._executor = client.get_executor(pure=False)
        self._threads = self._asked = 0

    def places(self) -> int:
        self._asked += 1
        if self._asked % 50 == 1:  # workers come and go
            self._threads = sum(self._client.nthreads().values())
        return _STINTS_PER_THREAD * max(1, self._threads)

    def start(self, streams: range, plan: Plan, seconds_left: float) -> Future[Stint]:
        stint = functools.partial(_stint, streams=streams, plan=plan, seconds_left=seconds_left)
        started: Future[Stint] = self._executor.submit(stint, self._job)
        return started


@contextlib.contextmanager
def cluster_crew(searcher: Searcher, address: str, extras: Iterable[Path]) -> Iterator[Crew]:
    try:
        import distributed
    except ImportError:
        raise InputError("--cluster needs Dask: install twinbook with [cluster]") from None
    dask: Any = distributed
    parcel = Parcel.of(searcher.rig.settings.engine, extras)
    job = _Job(uuid.uuid4().hex, _digest_of_sources(), settled(searcher.rig), parcel)
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--cluster {address}: no Dask scheduler answers: {error}") from None
    with client:
        try:
            client.wait_for_workers(1, _FIRST_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(f"--cluster {address}: the scheduler has no workers") from None
        # As a task's result, it crosses to each worker once, and is made again if it is lost.
        sent = client.submit(functools.partial(_Job._make, job), key=f"twinbook-{job.name}")
        try:
            anywhere = {"pure": False, "allow_other_workers": True}
            client.gather(
                [client.submit(_set_up, sent, workers=[w], **anywhere) for w in client.nthreads()]
            )
            yield _Cluster(client, sent)
        except (dask.KilledWorker, dask.CancelledError, OSError) as error:
            raise InputError(f"--cluster {address}: the cluster failed: {error!r}") from None
        finally:
            with contextlib.suppress(Exception):  # the cluster may be gone
                client.run(_pack_up, job.name, on_error="ignore")
