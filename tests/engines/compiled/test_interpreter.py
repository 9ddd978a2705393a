"""A kernel gives the same results as Python and as machine code, so a run may change over."""

import numpy as np
import pytest

from twinbook.engines.compiled.interpreter import interpreted
from twinbook.engines.compiled.intrinsics import bit_length, unsigned_shift
from twinbook.engines.compiled.jit import Kernel, kernel
from twinbook.engines.compiled.tiering import Tiering
from twinbook.engines.loading import load_engine
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.coverage.features import Feature

LARGEST = 2**63 - 1


def searched(profile):
    """All that a search takes from the kernels, for one stream."""
    flow, rules, _, trace = Schedule(1, None, [profile]).stream(0, [Feature.CLEAR], traced=True)
    comparison, tables = Comparison(load_engine("fast")), []
    found = comparison.check(flow[:200], rules, watch=lambda played: tables.extend(played.expected))
    tables += [flow.rows, comparison.classifier.classify(flow[:200], rules).sets]
    return found, [table.tolist() for table in tables], trace and trace.features.tolist()


@pytest.mark.parametrize("profile", [name for name in PROFILES if name != "id-churn"])
def test_an_interpreted_search_is_the_compiled_one(profile, monkeypatch):
    compiled = searched(profile)
    monkeypatch.setattr(Kernel, "__call__", lambda self, *given: interpreted(self.function)(*given))
    assert searched(profile) == compiled
    assert compiled[0] is None
    assert all(compiled[1][:3])


@kernel
def overflowing(words, a, b):
    total = a
    total += b
    words[0] += a
    return total, a * b, -a - b, a << 3, unsigned_shift(-a, 1), bit_length(-a), a + b > a


def test_both_wrap_at_64_bits():
    expected = -(2**63) + 2, LARGEST - 2, LARGEST - 1, -8, 2**62, 64, False
    for run in (overflowing, interpreted(overflowing.function)):
        words = np.array([2])
        assert run(words, LARGEST, 3) == expected
        assert words.tolist() == [-LARGEST]


@pytest.mark.parametrize(
    ("seconds", "commands", "is_cached", "has_jobs", "interprets"),
    [
        (0, 10, True, False, True),  # sooner done than loaded
        (1, 10, True, False, False),
        (1, 10, False, False, True),
        (30, 10, False, False, False),  # by now it would have been compiled
        (30, 10, False, True, True),
        (30, 10, True, True, False),
        (0, 10**6, False, False, False),
        (0, 10**6, False, True, False),
    ],
)
def test_it_interprets_while_that_is_quicker(seconds, commands, is_cached, has_jobs, interprets):
    tiering = Tiering(is_on=True, seconds=seconds, has_background_jobs=has_jobs)
    assert tiering.interprets(commands, lambda: is_cached) == interprets
