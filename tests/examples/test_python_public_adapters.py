import pytest

from twinbook.engines import Cancel, Move, Order, Replace
from twinbook.oracle import EngineValidator


def adapter(root, package):
    pytest.importorskip(package, reason="needs the examples extra")
    return f"{root}/examples/public/{package}_adapter.py:Adapter"


def sell(id, qty=1, **terms):
    return Order(id=id, side="sell", price=100, qty=qty, **terms)


def buy(id, qty=1, **terms):
    return Order(id=id, side="buy", price=100, qty=qty, **terms)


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
]

BUGS = {
    "nanobook": [
        ("levels", [sell(1), sell(2), buy(3), Cancel(2)]),
        ("lookup", [sell(1), buy(2, 2, tif="ioc")]),
    ],
    "liquibook": [
        ("levels", [sell(1), sell(2, tif="ioc")]),
        ("levels", [sell(1, 2), buy(2), Move(1, 101)]),
        ("orders", [sell(1, 2**31 + 1), Replace(1, 100, 1)]),
    ],
}


@pytest.mark.parametrize("package", BUGS)
def test_the_adapter_shows_the_confirmed_bugs_and_passes_a_flow_without_them(root, package):
    validator = EngineValidator(engine=adapter(root, package))
    for command in SOUND:
        assert validator.submit(command).passed
    for kind, (*sound, last) in BUGS[package]:
        validator.reset()
        assert validator.run(sound).passed
        assert validator.submit(last).kind == kind
