import attrs
import pytest

from twinbook.engines import Flow, Limits, Order, Rules
from twinbook.engines.loading import load_engine
from twinbook.oracle.cases.making import case_of
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.compare.failure import examine
from twinbook.oracle.verdict.campaign_file import CampaignFile, LeftOut

QUEUE_JUMP = [
    Order(id=1, side="sell", price=100, qty=5),
    Order(id=2, side="sell", price=100, qty=3),
    Order(id=3, side="buy", price=100, qty=1),
]
HOSTILE = (
    "</script></pre><img src=x onerror=alert(1)>]]>&amp; \x1b[2J\x00\x0c\ufffe\u202e\r\n"
    "```\n# PWNED [a](b) @you |\n'''\"\"\"\\\nraise SystemExit(7)\u2028{{ 7*7 }}"
)


@pytest.fixture
def saved(tmp_path):
    """Runs commands on a faulty engine, and saves the failure with any `changes` made to it."""

    def save(flow=QUEUE_JUMP, fault="partial-fill-loses-place", ignore=(), rules=None, **changes):
        comparison = Comparison(load_engine(f"fault:{fault}", Limits(ignore=ignore)))
        failure = examine(comparison, Flow.of(flow), rules or Rules())
        case = attrs.evolve(case_of(failure, {"engine": f"fault:{fault}"}, True), **changes)
        path = tmp_path / "regressions" / case.file_name
        path.parent.mkdir(exist_ok=True)
        path.write_text(case.to_text())
        return path

    return save


@pytest.fixture
def campaign(tmp_path):
    def save(name="campaign.json", **changes):
        usual = {
            "engine": "fast",
            "seed": 1,
            "rules": None,
            "left_out": LeftOut(),
            "finished": True,
        }
        usual |= {"compared": {"commands": 1000}, "situations": 9, "never_reached": []}
        CampaignFile(**usual | changes).save(tmp_path / name)
        return tmp_path / name

    return save


@pytest.fixture
def hostile_case(saved):
    flow = [attrs.evolve(order, symbol=HOSTILE) for order in QUEUE_JUMP]
    text = HOSTILE + "\ud800"
    origin = {"engine": text, "file": text, text: text}
    return saved(flow, kind=text[:30], mismatches=[text], detail=text, origin=origin)


@pytest.fixture
def hostile(hostile_case, campaign):
    """A campaign and its case, with hostile text wherever text can be."""
    return campaign(
        engine=HOSTILE,
        finished=False,
        rules={HOSTILE: HOSTILE},
        profiles=[HOSTILE],
        left_out=LeftOut([HOSTILE], {HOSTILE: 1}, [HOSTILE]),
        never_reached=[HOSTILE],
        cases=[str(hostile_case), HOSTILE],
    )


@pytest.fixture
def exchange_case(saved):
    flow = [attrs.evolve(order, owner=order.id) for order in QUEUE_JUMP]
    flow[-1] = attrs.evolve(flow[-1], price=110)
    balances = [[user, asset, 1000] for user in (1, 2, 3) for asset in (1, 2)]
    setup = {"rounding": "exact", "markets": [{"base": 1, "quote": 2}], "balances": balances}
    origin = {"engine": "fault:keeps-price-improvement"}
    return saved(flow, kind="exchange", actual=None, due=None, exchange=setup, origin=origin)
