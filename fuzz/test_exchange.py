"""`pytest -n auto fuzz/`: the naive exchange against the serial and the threaded one."""

import attrs
import pytest

from twinbook.fuzz.campaign.exchange_search import search_exchange
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.testing.suite import EngineSuite, conclude, workers
from twinbook.fuzz.testing.suite_run import SuiteRun

SHARE_OF_THE_TIME = 0.1


@pytest.mark.twinbook_slice
@pytest.mark.parametrize("share", range(workers()))
def test_exchange(request, share):
    settings = EngineSuite._settings(request.config)
    harness = Harness(settings, probing=False)
    if harness.subject.name != "fast" or (settings.rules and settings.rules.min_price < 1):
        pytest.skip("the exchange is built on the fast book, and on prices above zero")
    timed = attrs.evolve(settings, seconds=settings.seconds * SHARE_OF_THE_TIME)
    conclude(request, harness, search_exchange(timed, share, workers()), SuiteRun(settings))
