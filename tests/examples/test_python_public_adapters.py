import pytest

from twinbook.engines import Cancel, Move, Order, Replace
from twinbook.oracle import EngineValidator


def adapter(root, package):
    pytest.importorskip(package, reason="needs the examples extra")
    return f"{root}/examples/public/{package}_adapter.py:Adapter"


def sell(id, qty=1, price=100, **terms):
    return Order(id=id, side="sell", price=price, qty=qty, **terms)


def buy(id, qty=1, price=100, **terms):
    return Order(id=id, side="buy", price=price, qty=qty, **terms)


def test_orderly_chaos_has_no_finding(twinbook, root):
    engine = adapter(root, "orderly_chaos")
    result = twinbook(
        "fuzz", "--engine", engine, "--seed", 1, "--jobs", 1, "--commands", 5000, "--json"
    )
    assert (result.status, result.json()["findings"]) == (0, [])
    assert result.json()["trades"] > 300


SOUND = [
    sell(1, 5),
    sell(2, 5),
    Replace(2, 101, 3),
    Replace(1, 100, 4),
    buy(3, 9, tif="fok"),
    buy(4, 4, tif="ioc"),
    Cancel(1),
    Cancel(2),
    sell(5, 2, 101),
    buy(6, 1, None, stop=101),
    buy(7, 1, 90, stop=101),
    buy(8, 1, 90, stop=101),
    Cancel(8),
    buy(9, 1, 101),
    sell(10, 1, 90),
]
TRADED = [sell(1), buy(2)]

BUGS = {
    "nanobook": [
        ("levels", [sell(1), sell(2), buy(3), Cancel(2)]),
        ("lookup", [sell(1), buy(2, 2, tif="ioc")]),
        ("stops", [sell(1), buy(2, 1, 90, stop=100), buy(3, 1, 99), Replace(3, 100, 1)]),
    ],
    "liquibook": [
        ("levels", [sell(1), sell(2, tif="ioc")]),
        ("levels", [sell(1, 2), buy(2), Move(1, 101)]),
        ("orders", [sell(1, 2**31 + 1), Replace(1, 100, 1)]),
        ("trades", [*TRADED, sell(3, 2, 101), buy(4, 1, 101, stop=101), buy(5, 1, 101)]),
        ("orders", [*TRADED, buy(3, stop=101), buy(4, stop=102), sell(5, 1, 101), buy(6, 1, 101)]),
        ("orders", [*TRADED, buy(3, stop=101), buy(4, stop=102), sell(5, 1, 102), buy(6, 1, 102)]),
    ],
}


def test_nanobook_checks_stops_after_each_batch(twinbook, root):
    rules = twinbook("probe", "--engine", adapter(root, "nanobook"), "--json").json()["rules"]
    assert (rules["stop_check"], rules["stop_priority"]) == ("each_batch", "placement")


@pytest.mark.parametrize("package", BUGS)
def test_the_adapter_shows_the_confirmed_bugs_and_passes_a_flow_without_them(root, package):
    validator = EngineValidator(engine=adapter(root, package))
    for command in SOUND:
        assert validator.submit(command).passed
    for kind, (*sound, last) in BUGS[package]:
        validator.reset()
        assert validator.run(sound).passed
        assert validator.submit(last).kind == kind
