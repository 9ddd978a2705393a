"""Plays streams on a Dask cluster. If a worker dies, Dask gives its batches to another."""

import contextlib
import functools
import hashlib
import math
import pkgutil
import shutil
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from twinbook import engines, fuzz, oracle
from twinbook.engines.compiled.activity import compiling
from twinbook.engines.errors import InputError
from twinbook.fuzz.campaign.bundle import Bundle
from twinbook.fuzz.campaign.search import Batch, Searcher
from twinbook.fuzz.campaign.timer import RunTimer
from twinbook.fuzz.campaign.warm_up import warm_up
from twinbook.fuzz.campaign.workers import WorkerPool, searcher_for, worker_settings
from twinbook.fuzz.settings import Settings
from twinbook.fuzz.triage.steering import AvoidancePlan
from twinbook.oracle.verdict.sufficiency import CutOff

_CONNECT_SECONDS, _FIRST_WORKER_SECONDS = 10, 60
_ANSWER_SECONDS, _NEXT_WORKER_SECONDS, _ASK_EVERY_SECONDS, _CLEAN_UP_SECONDS = 10, 15, 0.5, 2
_BATCHES_PER_THREAD = 2  # so that none waits on the network


class _Job(NamedTuple):
    name: str
    sources: str
    settings: Settings
    bundle: Bundle


@functools.cache
def _digest_of_sources() -> str:
    """A finding comes back as a stream's number, so both ends must make the same streams."""
    digest = hashlib.sha256()
    for package in (engines, oracle, fuzz):
        for source in sorted(Path(package.__path__[0]).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.hexdigest()


# On a worker: for each job, what to undo at its end, and a searcher for each thread.
_jobs: dict[str, tuple[contextlib.ExitStack, dict[int, Searcher]]] = {}
_setting_up = threading.Lock()


def _searcher_of(job: _Job) -> Searcher:
    with _setting_up:
        undo, searchers = _jobs.setdefault(job.name, (contextlib.ExitStack(), {}))
        if threading.get_ident() not in searchers:
            if job.sources != _digest_of_sources():
                raise InputError("a worker has another version of twinbook; install the same")
            root = Path(tempfile.mkdtemp(prefix="twinbook-"))
            undo.callback(shutil.rmtree, root, ignore_errors=True)
            engine, folder = job.bundle.unpack(root)
            sys.path.insert(0, str(folder))
            undo.callback(sys.path.remove, str(folder))
            searcher = searcher_for(attrs.evolve(job.settings, engine=engine, cases=root))
            undo.enter_context(searcher.harness)
            searchers[threading.get_ident()] = searcher
        return searchers[threading.get_ident()]


def _warm_up(job: _Job) -> None:
    warm_up()


def _set_up(job: _Job) -> None:
    try:
        _searcher_of(job)
    except InputError as error:
        hint = "If the worker lacks a file from this machine, name that file with --send"
        raise InputError(f"on a worker: {error}\n{hint}") from None


def _batch(job: _Job, streams: range, plan: AvoidancePlan, seconds_left: float) -> Batch:
    return _searcher_of(job).batch(streams, plan, seconds_left)


def _clean_up(name: str) -> None:
    if name in _jobs:
        _jobs.pop(name)[0].close()


class _Cluster(WorkerPool):
    is_remote = True

    def __init__(self, dask: Any, client: Any, address: str) -> None:
        self._dask, self._client, self._address = dask, client, address
        self._executor = client.get_executor(pure=False)
        self._threads, self._asked_at, self._alive_at = 0, -math.inf, time.monotonic()

    def set_up(self, job: _Job) -> None:
        self._check_installed()
        with self._reporting_failures():
            # As a task's result, it crosses to each worker once, and is made again if it is lost.
            make = functools.partial(_Job._make, job)
            self._job = self._client.submit(make, key=f"twinbook-{job.name}")
            with compiling():  # stops the clock, which cannot see other machines compile
                self._on_each_worker(_warm_up, self._job)
            self._on_each_worker(_set_up, self._job)

    def _check_installed(self) -> None:
        """Without this check, a missing twinbook would show as an obscure error in a task graph."""
        calls = {"the scheduler": self._client.run_on_scheduler, "a worker": self._client.run}
        for who, ask in calls.items():
            with self._reporting_failures(who):
                ask(pkgutil.resolve_name, f"{__name__}:__name__")

    def _on_each_worker(self, task: Callable[[Any], object], argument: object) -> None:
        client, anywhere = self._client, {"pure": False, "allow_other_workers": True}
        tasks = [client.submit(task, argument, workers=[w], **anywhere) for w in client.nthreads()]
        while not all(each.done() for each in tasks):
            self.check_alive(is_last=False)
            time.sleep(0.02)
        client.gather(tasks)

    def capacity(self) -> int:
        return _BATCHES_PER_THREAD * max(1, self._threads)

    def start(self, streams: range, plan: AvoidancePlan, seconds_left: float) -> Future[Batch]:
        batch = functools.partial(_batch, streams=streams, plan=plan, seconds_left=seconds_left)
        with self._reporting_failures():
            started: Future[Batch] = self._executor.submit(batch, self._job)
        return started

    def result(self, done: Future[Batch]) -> Batch:
        with self._reporting_failures():
            return done.result()

    def check_alive(self, is_last: bool) -> None:
        """Workers come and go, and one that dies is often started again."""
        now = time.monotonic()
        if is_last or now - self._asked_at >= _ASK_EVERY_SECONDS:
            with self._reporting_failures():
                timeout = 2 * _CLEAN_UP_SECONDS if is_last else _ANSWER_SECONDS
                threads = self._client.nthreads(callback_timeout=timeout)
            self._threads, self._asked_at = sum(threads.values()), now
        if self._threads:
            self._alive_at = now
        elif is_last or now - self._alive_at > _NEXT_WORKER_SECONDS:
            raise self._cut_off("its last worker died")

    def _cut_off(self, how: str) -> CutOff:
        return CutOff(
            f"The search was cut off from the cluster at {self._address}: {how}",
            "Look in the cluster's logs, start it again, and run again. With --campaign the "
            "search goes on where it stopped",
        )

    @contextlib.contextmanager
    def _reporting_failures(self, who: str = "a worker") -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            raise InputError(
                f"--cluster {self._address}: {who} cannot load twinbook ({error}). Install the "
                "same twinbook where the scheduler runs, and on every worker"
            ) from None
        except self._dask.KilledWorker:
            raise self._cut_off("workers keep dying on the same streams") from None
        except CutOff:
            raise
        except Exception as error:
            is_lost = isinstance(error, CancelledError | self._dask.CancelledError | OSError)
            if is_lost or self._client.status != "running":
                raise self._cut_off("the scheduler has gone, or does not answer") from None
            raise


@contextlib.contextmanager
def cluster_workers(
    searcher: Searcher, address: str, extras: Iterable[Path], timer: RunTimer
) -> Iterator[WorkerPool]:
    try:
        import distributed
    except ImportError:
        raise InputError("--cluster needs Dask: install twinbook with [cluster]") from None
    dask: Any = distributed
    bundle = Bundle.of(searcher.harness.settings.engine, extras)
    job = _Job(uuid.uuid4().hex, _digest_of_sources(), worker_settings(searcher.harness), bundle)

    def timeout(most: float) -> float:
        return max(2, min(most, timer.budget.left() - 1))

    try:
        with timer.doing("calling the scheduler"):
            client = dask.Client(address, timeout=timeout(_CONNECT_SECONDS), set_as_default=False)
    except (OSError, ValueError, TypeError, AssertionError) as error:
        raise InputError(f"--cluster {address}: no Dask scheduler answers: {error}") from None
    try:
        try:
            with timer.doing("waiting for a worker"):
                client.wait_for_workers(1, timeout(_FIRST_WORKER_SECONDS))
        except OSError:
            raise InputError(f"--cluster {address}: the scheduler has no workers") from None
        cluster = _Cluster(dask, client, address)
        cluster.set_up(job)
        yield cluster
    finally:
        with contextlib.suppress(Exception):  # the cluster may be gone
            client.run(_clean_up, job.name, on_error="ignore", callback_timeout=_CLEAN_UP_SECONDS)
        with contextlib.suppress(Exception):
            client.close(timeout=_CLEAN_UP_SECONDS)
