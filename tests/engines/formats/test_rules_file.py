import random

import pytest

from twinbook.engines import InputError, Rules
from twinbook.engines.formats.rules_file import load_rules, rules_to_toml, with_settings
from twinbook.engines.model.rules import CONVENTIONS, PRESETS


@pytest.fixture
def load(tmp_path):
    def load(content):
        data = content.encode() if isinstance(content, str) else content
        (tmp_path / "rules.toml").write_bytes(data)
        return load_rules(str(tmp_path / "rules.toml"))

    return load


def any_rules(rng):
    low, high = sorted(rng.choices([-(2**63) + 1, -5, 0, 1, 2 * 10**18, 2**63 - 1], k=2))
    conventions = {name: rng.choice(list(values)) for name, values in CONVENTIONS.items()}
    return Rules(**conventions, min_price=low, max_price=high, max_qty=rng.randrange(1, 2**63))


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset(name):
    assert load_rules(name) == load_rules(name.upper()) == PRESETS[name]


def test_what_is_neither_a_preset_nor_a_file(tmp_path):
    with pytest.raises(InputError, match=r"nasdaq: no such file.*default, exchange-core"):
        load_rules("nasdaq")
    with pytest.raises(InputError, match="a folder"):
        load_rules(str(tmp_path))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_changes_its_preset(load, encoding):
    text = (
        '# caf\xe9\r\nself-trade\xa0= "Cancel_Taker"\r\npreset = "exchange-core"\r\nmax_qty = 1_000'
    )
    assert load(text.encode(encoding)) == Rules(
        self_trade="cancel_taker", duplicate_id="match_only", max_qty=1000
    )


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("version = 2", "of version 2.*upgrade twinbook"),
        ("version = true", "version must be the whole number 1"),
        ('preset = "nasdaq"', "no preset named 'nasdaq'"),
        ("preset = []", "no preset named"),
        ('selftrade = "allow"', "no rule named 'selftrade'; choose from self_trade"),
        ("[rules]", "no rule named 'rules'"),
        ('self_trade = "max_qty"', "self_trade must be one of allow"),
        ("self_trade = allow", "bad TOML"),
        ("min_price = 1.5", "min_price must be a whole number"),
        ("max_price = 0", "must not be above max_price"),
        ("max_qty = 6", "bad TOML"),
        ("MAX_QTY = 6", "max_qty is set twice"),
        ('self_trade = "allow', "bad TOML"),
        pytest.param("a = " + "[" * 17, "more than 16 nested", id="deep"),
        pytest.param("#" * 5000, "longer than the limit of 2,048", id="long"),
        pytest.param("self_trade" + ".a" * 1000 + "=1", "one word or number", id="dotted"),
        pytest.param("min_price = 0x" + "f" * 2000, "min_price", id="huge"),
    ],
)
def test_a_bad_line_is_named_with_its_cause(load, line, cause):
    with pytest.raises(InputError, match=f"rules.toml:3: .*{cause}"):
        load(f"max_qty = 5\n\n{line}")


@pytest.mark.parametrize(
    ("line", "cause"), [("max_price = 0x8000000000000000", "within"), ("stop_check = x", "TOML")]
)
def test_the_good_lines_around_a_bad_one_are_not_blamed(load, line, cause):
    with pytest.raises(InputError, match=f"rules.toml:2: .*{cause}"):
        load(f"min_price = 5\n{line}\nmax_qty = 5\n\n")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("# later\n", "empty"),
        ("#\n" * 40_000, "at most"),
        ('a = ["#",' + "[" * 2000, "nested"),
    ],
    ids=["empty", "comment", "large", "deep"],
)
def test_a_bad_file(load, text, cause):
    with pytest.raises(InputError, match=f"rules.toml: .*{cause}"):
        load(text)


@pytest.mark.parametrize("encoding", ["gbk", "cp932"])
def test_a_comment_may_be_in_any_code_page(tmp_path, encoding):
    (tmp_path / "rules").write_bytes("# \u6570\u91cf\u3001\u8868\nmax_qty = 5\n".encode(encoding))
    assert load_rules(str(tmp_path / "rules")).max_qty == 5


def test_settings_apply_together_and_the_later_wins():
    settings = ["min_price=2_000", "self_trade=allow", "max_price = 3000", "Self-Trade=decrement"]
    assert with_settings(Rules(max_price=9, max_qty=4), settings) == Rules(
        self_trade="decrement", min_price=2000, max_price=3000, max_qty=4
    )


@pytest.mark.parametrize(
    ("setting", "cause"),
    [
        ("self_trade", "NAME=VALUE"),
        ("=1", "NAME=VALUE"),
        ("fee=1", "no rule named 'fee'"),
        ("self_trade=1", "self_trade must be one of"),
        ("max_qty=1e3", "max_qty must be a whole number"),
        ("max_qty=0", "max_qty must be from 1"),
        ("min_price=-1.5", "not '-1.5'"),
    ],
)
def test_a_bad_setting(setting, cause):
    with pytest.raises(InputError, match=f"--rule '{setting}': .*{cause}"):
        with_settings(Rules(), ["over_reduce=reject", setting])


def test_a_note_is_a_comment_and_nothing_more(load):
    notes = {"self_trade": "not probed\nmax_qty = 1\0", "min_price": "\U0001f600" * 5000}
    text = rules_to_toml(Rules(), notes)
    assert text.startswith('version = 1\nself_trade = "allow"  # not probed max_qty = 1\n')
    assert load(text) == Rules()
    with pytest.raises(ValueError, match="fee"):
        rules_to_toml(Rules(), {"fee": "x"})


@pytest.mark.parametrize("seed", range(20))
def test_rules_read_back(load, seed):
    rules = any_rules(random.Random(seed))
    assert load(rules_to_toml(rules)) == rules
    assert with_settings(Rules(), [f"{k}={v}" for k, v in rules.as_dict().items()]) == rules


@pytest.mark.parametrize("seed", range(5))
def test_a_damaged_file_is_read_or_refused_by_name(load, seed):
    rng, errors = random.Random(seed), []
    for _ in range(200):
        data = rules_to_toml(any_rules(rng)).encode()
        at = rng.randrange(len(data))
        piece = rng.choice([rng.randbytes(1), bytes(rng.choices(b"\"'[]{}=.#\n\\-9", k=2))])
        try:
            load(data[:at] + piece + data[at + rng.choice([0, 1, 9, 999]) :])
        except InputError as error:
            errors.append(str(error))
    assert errors
    assert all("rules.toml:" in message and message.isprintable() for message in errors)
