"""`pytest -n auto fuzz/`: the naive exchange against the serial and the threaded one."""

import attrs
import pytest

from twinbook.fuzz.exchange import search_exchange
from twinbook.fuzz.rig import Rig
from twinbook.fuzz.suite import EngineSuite, conclude, workers

SHARE_OF_THE_TIME = 0.1


@pytest.mark.twinbook_slice
@pytest.mark.parametrize("share", range(workers()))
def test_exchange(request, share):
    settings = EngineSuite._settings(request.config)
    rig = Rig(settings, probing=False)
    if rig.subject.name != "fast" or (settings.rules and settings.rules.min_price < 1):
        pytest.skip("the exchange is built on the fast book, and on prices above zero")
    timed = attrs.evolve(settings, seconds=settings.seconds * SHARE_OF_THE_TIME)
    conclude(request, rig, search_exchange(timed, share, workers()))
