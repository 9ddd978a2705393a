"""Starts a library in a child, and calibrates how to drive it with a few short runs."""

import contextlib
import functools
import math
import mmap
import os
import platform
import re
import sys

import attrs

from twinbook.engines.adapters.isolation.driver import FailedToStart, IsolatedDriver
from twinbook.engines.adapters.native import assumptions, costs, traits_cache
from twinbook.engines.adapters.native.calibration import Calibration, Start, start_forks
from twinbook.engines.adapters.native.driver import NativeDriver, load_kernels, scope_of
from twinbook.engines.adapters.native.process_reuse import ReusingDriver
from twinbook.engines.adapters.native.replaying import ReplayingDriver
from twinbook.engines.adapters.native.traits import Reset, Traits
from twinbook.engines.driver import Driver, ResourceLimits
from twinbook.engines.errors import InputError
from twinbook.engines.formats.source import opening

_COMMANDS_PER_PROCESS = {
    Reset.INIT: costs.COMMANDS_PER_PROCESS,
    Reset.PROCESS: 1,
    Reset.CANCEL: math.inf,  # the driver around it decides
}
# A library that was built for coverage would write files into the user's folders.
_NO_COVERAGE_FILES = dict.fromkeys(
    ("LLVM_PROFILE_FILE", "GCOV_PREFIX", "GCOV_ERROR_FILE"), os.devnull
)
_PYTHON = rb"\0_?Py_Initialize|libpython\d|libpypy"  # macOS puts _ before a symbol


def open_library(path: str, resource_limits: ResourceLimits) -> Driver:
    environment = _environment_for(path)
    known = traits_cache.recall(os.path.abspath(path))
    is_hosted = known.is_hosted if known else bool(search_file(path, _PYTHON))
    start = functools.partial(_start, path, resource_limits, environment)
    try:
        isolated = start(is_hosted, False)
    except FailedToStart as failure:
        # It may reach Python through another library, which its own file does not show.
        if known or is_hosted or not failure.is_crash:
            raise
        try:
            isolated, is_hosted = start(True, False), True
        except InputError:
            raise failure from None
    start_again = functools.partial(start, is_hosted)
    try:
        default = Traits(is_hosted=is_hosted)
        traits = known or _traits_of(isolated, start_again, default, resource_limits)
    except BaseException:
        isolated.close()
        raise
    traits_cache.remember(os.path.abspath(path), traits)
    return _driver_for(isolated, start_again, traits, resource_limits)


def _traits_of(
    driver: IsolatedDriver, start: Start, traits: Traits, resource_limits: ResourceLimits
) -> Traits:
    with contextlib.closing(Calibration(driver, start, resource_limits)) as calibration:
        traits = assumptions.find_assumptions(calibration, traits)
        traits = attrs.evolve(traits, query_costs=costs.query_costs(calibration, traits))
        traits = costs.cheapest_reset(calibration, traits)
        if traits.reset == Reset.CANCEL:
            numbering = assumptions.numbering_for_shared_process(calibration, traits)
            traits = attrs.evolve(traits, numbering=numbering)
        return traits


def _driver_for(
    isolated: IsolatedDriver, start: Start, traits: Traits, resource_limits: ResourceLimits
) -> Driver:
    isolated.options, isolated.scope = traits, scope_of(traits)
    isolated.commands_per_process = _COMMANDS_PER_PROCESS[traits.reset]
    driver: IsolatedDriver | ReusingDriver = isolated
    if traits.is_slow_to_start:
        forks = functools.partial(start_forks, start, traits, resource_limits)
        driver = ReusingDriver(isolated, forks, cancels=traits.reset == Reset.CANCEL)
    else:
        driver.start_afresh()
    return ReplayingDriver(driver) if traits.replays else driver


def _start(
    path: str,
    resource_limits: ResourceLimits,
    environment: dict[str, str],
    is_hosted: bool,
    despite_threads: bool,
) -> IsolatedDriver:
    if is_hosted and (sys.platform, platform.machine()) != ("linux", "x86_64"):
        raise InputError(
            f"{os.path.abspath(path)}: a library that embeds Python can be run only on x86-64 "
            "Linux. Test the engine through a Python adapter instead."
        )
    make = functools.partial(NativeDriver, os.path.abspath(path), is_hosted)
    warm = functools.partial(load_kernels, is_hosted)
    try:
        return IsolatedDriver(make, resource_limits, warm, environment, despite_threads)
    except InputError as error:
        error.args = (f"{os.path.abspath(path)}: {error}",)
        raise


def search_file(path: str, pattern: bytes) -> bytes | None:
    """The first match, or its group if the pattern has one."""
    with (
        opening(path),
        open(path, "rb") as file,
        mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as image,
    ):
        return next(iter(re.findall(pattern, image)), None)


def _environment_for(path: str) -> dict[str, str]:
    unset = {name: value for name, value in _NO_COVERAGE_FILES.items() if name not in os.environ}
    return unset | _sanitizer_environment(path)


def _sanitizer_environment(path: str) -> dict[str, str]:
    """A library built with gcc's AddressSanitizer needs its runtime loaded before all else."""
    runtime = search_file(path, rb"\0(libasan\.so\.\d+)\0")
    if runtime is None:
        return {}
    own_options = os.environ.get("ASAN_OPTIONS", "")
    options = f"detect_leaks=0:print_legend=0:malloc_context_size=8:{own_options}"
    return {"LD_PRELOAD": f"{runtime.decode()} libstdc++.so.6", "ASAN_OPTIONS": options}
