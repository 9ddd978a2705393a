"""Makes Linux look like macOS to the adapters, as far as psutil's source and XNU's headers tell.

As a script, it runs the supervisor in that way.
"""

import ctypes
import importlib
import os
import sys
from pathlib import Path
from types import SimpleNamespace

MODULES = "isolation.usage isolation.forking isolation.supervisor tracing.signals"


def structure(*groups):
    fields = [(name, kind) for kind, names in groups for name in names.split()]
    return type("Structure", (ctypes.Structure,), {"_fields_": fields})


TaskInfo = structure(
    (ctypes.c_uint64, "virtual resident total_user total_system threads_user threads_system"),
    (ctypes.c_int32, "policy faults pageins cow_faults sent received syscalls_mach syscalls_unix"),
    (ctypes.c_int32, "csw threadnum numrunning priority"),
)
RegionInfo = structure(
    (ctypes.c_uint32, "protection max_protection inheritance flags"),
    (ctypes.c_uint64, "offset"),
    (ctypes.c_uint32, "behavior wired tag resident now_private swapped_out dirtied ref_count"),
    (ctypes.c_uint32, "shadow_depth share_mode private_resident shared_resident obj_id depth"),
    (ctypes.c_uint64, "address size"),
)
_regions = []


def _region_at(pid, address):
    if not address:
        _regions[:] = reversed(Path(f"/proc/{pid}/maps").read_text().splitlines())
    while _regions:
        span, access = _regions.pop().split()[:2]
        start, end = (int(each, 16) for each in span.split("-"))
        if end > address:
            protection, inheritance = 1 + 2 * ("w" in access), int("p" in access)
            return RegionInfo(protection, 7, inheritance, address=start, size=end - start)
    raise ProcessLookupError


def _task_of(pid, _):
    stats = [path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/stat")]
    running = sum(stat.rpartition(") ")[2][0] == "R" for stat in stats)
    return TaskInfo(csw=9, threadnum=len(stats), numrunning=running, priority=31)


def proc_pidinfo(pid, flavor, argument, buffer, size):
    try:
        answer = bytes({4: _task_of, 7: _region_at}[flavor](pid, argument))
    except OSError:
        return 0
    if size < len(answer):
        return 0
    ctypes.memmove(buffer, answer, len(answer))
    return len(answer)


def pretend(replace=setattr, remove=delattr):
    import psutil

    from twinbook.engines.adapters.isolation import linux, macos

    for name in MODULES.split():
        module = importlib.import_module(f"twinbook.engines.adapters.{name}")
        replace(module, "sys", SimpleNamespace(platform="darwin"))
    for name in ("written_bytes", "shared_memory", "use_huge_pages"):
        remove(linux, name)
    replace(macos, "_proc_pidinfo", lambda: proc_pidinfo)

    def of_live_process(method, fields):
        def call(process):
            if process._proc.status() == psutil.STATUS_ZOMBIE:
                raise psutil.ZombieProcess(process.pid)
            answer = method(process)
            return SimpleNamespace(**{name: getattr(answer, name) for name in fields.split()})

        return call

    process, pids = psutil.Process, psutil.pids
    replace(process, "memory_info", of_live_process(process.memory_info, "rss vms"))
    replace(process, "cpu_times", of_live_process(process.cpu_times, "user system"))
    replace(process, "status", lambda _: psutil.STATUS_RUNNING)
    remove(process, "threads")  # it is denied for other processes
    remove(process, "memory_maps")
    replace(psutil, "pids", lambda: [0, *pids()])


if __name__ == "__main__":
    path = os.environ["REAL_SUPERVISOR"]
    supervisor = {"__name__": "supervisor", "__file__": path}
    exec(Path(path).read_text(), supervisor)
    supervisor["sys"] = SimpleNamespace(platform="darwin", path=sys.path)
    supervisor["_supervise"](int(sys.argv[1]), sys.argv[2], sys.argv[3:])
