import numpy as np
import pytest
from hypothesis import given

from twinbook.engines import Cancel, Flow, InputError, Order, Replace, Rules, SelfTrade, Side
from twinbook.engines.compiled import codes
from twinbook.engines.model.rules import CONVENTIONS
from twinbook.fuzz import strategies


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"price": 100.5}, "price must be a whole number, not 100.5"),
        ({"qty": True}, "qty must be a whole number, not True"),
        ({"side": "bid"}, "side must be one of buy, sell, not 'bid'"),
        ({"post_only": 1}, "post_only must be true or false, not 1"),
        ({"symbol": 1.0}, "symbol must be a whole number or text, not 1.0"),
    ],
)
def test_a_wrong_type_is_named(terms, message):
    with pytest.raises((TypeError, ValueError), match=message):
        Order(**{"id": 1, "side": Side.BUY, "price": 1, "qty": 1} | terms)


def test_numpy_integers_become_python_integers():
    assert type(Cancel(np.int64(3)).id) is int


def test_rules_take_text_and_refuse_nonsense():
    assert Rules(self_trade="decrement").self_trade is SelfTrade.DECREMENT
    assert Rules.preset("exchange-core").departures() == {"duplicate_id": "match_only"}
    with pytest.raises(ValueError, match="must not be above max_price"):
        Rules(min_price=5, max_price=4)
    with pytest.raises(InputError, match="no preset named 'nyse'"):
        Rules.preset("nyse")


@pytest.mark.parametrize("convention", CONVENTIONS.values())
def test_codes_list_conventions_in_the_models_order(convention):
    code = getattr(codes, f"{convention.__name__}Code")
    assert [(m.value, m.name) for m in code] == list(enumerate(m.name for m in convention))


@given(strategies.flows())
def test_a_flow_gives_back_its_commands(commands):
    assert list(Flow.of(commands)) == commands


def test_a_flow_keeps_numbers_that_do_not_fit_64_bits():
    commands = [
        Replace(2**64 + 5, 1, -(10**30), symbol="A"),
        Order(id=1, side=Side.BUY, qty=1, tif="fok", budget=-(10**30)),
    ]
    assert list(Flow.of(commands)) == commands
    assert Flow.of(commands)[1:][0] == commands[1]


def test_equal_commands_are_equal_bytes_whatever_memory_they_are_copied_into():
    rows = Flow.of([Cancel(1), Replace(2, 3, 4)]).rows
    clean, dirty = (np.full(rows.nbytes, byte, np.uint8).view(rows.dtype) for byte in (0, 255))
    for column in rows.dtype.names:
        clean[column] = dirty[column] = rows[column]
    assert clean.tobytes() == dirty.tobytes() == rows.tobytes()
