import json

import pytest

from twinbook.engines import Cancel, Clear, InputError, Move, Order, Reduce, Replace
from twinbook.engines.formats.command_json import command_from_json, command_to_json
from twinbook.engines.formats.reader import ReadOptions, read_flow

CANCEL = '{"op": "cancel", "id": 1}\n'


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "flow").write_text(text, encoding="utf-8")
        return read_flow(tmp_path / "flow", ReadOptions(**options))

    return read


@pytest.mark.parametrize(
    ("command", "line"),
    [
        (
            Order(id=1, side="sell", price=100, qty=5),
            '{"op": "place", "id": 1, "side": "sell", "price": 100, "qty": 5}',
        ),
        (Order(id=0, side="buy", qty=0), '{"op": "place", "id": 0, "side": "buy", "qty": 0}'),
        (
            Order(id=1, side="buy", qty=1, tif="gtc", owner=0, budget=0),
            '{"op": "place", "id": 1, "side": "buy", "qty": 1, "tif": "gtc", "budget": 0, '
            '"owner": 0}',
        ),
        (
            Order(id=1, side="buy", price=0, qty=1, tif="ioc", post_only=True, reserve=9),
            '{"op": "place", "id": 1, "side": "buy", "price": 0, "qty": 1, "tif": "ioc", '
            '"post_only": true, "reserve": 9}',
        ),
        (Cancel(-1, symbol="0"), '{"op": "cancel", "id": -1, "symbol": "0"}'),
        (Reduce(1, 2, owner=3), '{"op": "reduce", "id": 1, "qty": 2, "owner": 3}'),
        (Replace(1, 2, 3), '{"op": "replace", "id": 1, "price": 2, "qty": 3}'),
        (Move(1, 2**64), '{"op": "move", "id": 1, "price": 18446744073709551616}'),
        (Clear(), '{"op": "clear"}'),
    ],
)
def test_a_command_and_its_line(command, line):
    assert json.dumps(command_to_json(command)) == line
    assert command_from_json(json.loads(line)) == command


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"op": "amend", "id": 1}', "unknown op 'amend'"),
        ('{"op": ["cancel"], "id": 1}', "unknown op"),
        ('{"id": 1}', 'missing key "op"'),
        ('{"op": "reduce", "id": 1}', 'missing key "qty" for reduce'),
        ('{"op": "cancel", "id": 1, "qty": 2}', "unknown key 'qty'"),
        ('{"op": "cancel", "id": "1"}', "id must be a whole number, not '1'"),
        ('{"op": "cancel", "id": 1.0}', "id must be a whole number, not 1.0"),
        ('{"op": "cancel", "id": [1]}', "id must be a single value"),
        ('{"op": "cancel", "id": true}', "id must be a whole number, not True"),
        ('{"op": "cancel", "id": NaN}', "id must be a whole number"),
        ('{"op": "cancel", "id": 1, "id": 2}', "key 'id' is given twice"),
        ('{"op": "clear", "symbol": 1.5}', "symbol must be a whole number or text"),
        ('{"op": "clear", "symbol": "\\ud800"}', "not valid Unicode"),
        ('{"op": "place", "id": 1, "side": "up", "qty": 1}', "side must be one of buy, sell"),
        ('{"op": "place", "id": 1, "side": "buy", "qty": 1, "price": null}', "price is null"),
        ('{"op": "place", "id": 1, "side": "buy", "qty": 1, "post_only": 1}', "true or false"),
        ('{"op": "cancel", "id": 1', "bad JSON"),
        (CANCEL.strip() * 2, "bad JSON"),
        ("7", "must be a JSON object"),
        ("[1]", "a JSON array"),
        ('{"twinbook": "flow", "version": 1}', "must be the first line"),
        pytest.param('{"id": ' + "[" * 500_000, "more than 16 nested", id="deep"),
        pytest.param('{"id": ' + "9" * 5000 + "}", "too many digits", id="long number"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(read, line, cause):
    with pytest.raises(InputError, match=f"flow:3: .*{cause}"):
        read(CANCEL + "\n" + line + "\n" + CANCEL)


def test_lines_are_counted_past_blanks_and_the_version(read):
    file = read('\n{"twinbook": "flow", "version": 1}\n' + CANCEL + "  \n" + '{"op": " Clear"}')
    assert list(file.flow) == [Cancel(1), Clear()]
    assert [file.line_of(0), file.line_of(1)] == [3, 5]
    assert (file.rules, file.is_fill, file.notes) == (None, None, ())


@pytest.mark.parametrize(
    ("first", "cause"),
    [
        ('{"twinbook": "flow", "version": 2, "more": 1}', "version 2.*upgrade twinbook"),
        ('{"twinbook": "flow", "version": true}', "the version line must be"),
        ('{"twinbook": "flow"}', "the version line must be"),
        ('{"twinbook": "case", "version": 1}', "'case' file, not a flow"),
        ("// saved by hand", "bad JSON"),
        ("[", "a JSON array"),
    ],
)
def test_a_bad_first_line(read, first, cause):
    with pytest.raises(InputError, match=f"flow:1: .*{cause}"):
        read(first + "\n" + CANCEL)


def test_a_flow_without_commands_is_no_pass(read):
    with pytest.raises(InputError, match="no commands"):
        read('{"twinbook": "flow", "version": 1}\n')


def test_brackets_and_odd_line_separators_in_a_symbol_are_only_text(read):
    symbol = "[" * 20 + "\u2028"
    assert read(f'{{"op": "clear", "symbol": "{symbol}"}}').flow[0] == Clear(symbol=symbol)


def test_a_symbol_has_one_unicode_spelling(read):
    file = read('{"op": "clear", "symbol": "e\u0301"}\n{"op": "clear", "symbol": "\xe9"}')
    assert list(file.units.symbols) == ["\xe9"]


def test_decimals_that_do_not_apply_are_noted(read):
    assert "whole ticks" in read(CANCEL, price_decimals=2).notes[0]
