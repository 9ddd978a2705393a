import math
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from twinbook.engines.adapters.isolation import host, process, supervisor
from twinbook.fuzz.campaign import harness

LIKE_MACOS = str(Path(__file__).with_name("like_macos.py"))


@pytest.fixture
def like_macos(monkeypatch):
    """Hides what a Mac lacks from this process, and from the supervisors and hosts that it starts."""
    if sys.platform != "linux":
        pytest.skip("the stand-in for macOS is made from Linux")
    runpy.run_path(LIKE_MACOS)["pretend"](monkeypatch.setattr, monkeypatch.delattr)
    monkeypatch.setenv("REAL_SUPERVISOR", supervisor.__file__)
    monkeypatch.setattr(process, "supervisor", SimpleNamespace(__file__=LIKE_MACOS))
    pretend = f"import runpy; runpy.run_path({LIKE_MACOS!r})['pretend'](); main(*"
    monkeypatch.setattr(host, "_BOOT", pretend.join(host._BOOT.split("main(*")))


@pytest.fixture
def unhurried(monkeypatch):
    """The flag that takes the clock out of a search whose shrinking starts a process for each try."""
    maker = harness.CaseMaker
    monkeypatch.setattr(
        harness, "CaseMaker", lambda engine, cases, _, *rest: maker(engine, cases, math.inf, *rest)
    )
    return "--time=1h"


@pytest.fixture(params=["here", "like macOS"])
def system(request):
    if request.param != "here":
        request.getfixturevalue("like_macos")
    return request.param
