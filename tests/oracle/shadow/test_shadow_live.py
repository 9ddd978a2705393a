"""Shadow mode on logs that are still being written. A lag is never an alert."""

import os
import random
import signal
import threading
from pathlib import Path

import pytest

from twinbook.engines import InputError
from twinbook.oracle.shadow import log_readers
from twinbook.oracle.shadow.run import ShadowOptions, shadow

ORDER_HEADER, TRADE_HEADER = "id,side,price,qty\n", "taker,maker,price,qty\n"


def logs(pairs):
    orders = "".join(f"s{n},sell,105.25,10\nb{n},buy,106,10\n" for n in range(pairs))
    return ORDER_HEADER + orders, TRADE_HEADER + "".join(
        f"b{n},s{n},105.25,10\n" for n in range(pairs)
    )


def append(name, text):
    with open(name, "a") as file:
        file.write(text)


@pytest.fixture
def follow(twinbook, monkeypatch):
    """Follows o and t. Each time it would wait, one step is taken; after the last comes SIGTERM."""

    def run(*steps, number=signal.SIGTERM):
        ahead = iter(steps)
        stop = lambda: signal.raise_signal(number)  # noqa: E731
        monkeypatch.setattr(log_readers.LogReaders, "wait", lambda *_: next(ahead, stop)())
        return twinbook("shadow", "o", "--trades", "t", "--follow", "--json")

    Path("o").touch()
    Path("t").touch()
    return run


@pytest.mark.parametrize("seed", range(4))
def test_logs_that_grow_by_any_pieces_agree(follow, seed):
    rng, left, steps = random.Random(seed), dict(zip("ot", logs(20), strict=True)), []
    while names := [name for name in left if left[name]]:
        name, size = rng.choice(names), rng.choice([1, 3, 17, 90])
        steps.append(lambda name=name, text=left[name][:size]: append(name, text))
        left[name] = left[name][size:]
    figures = follow(*steps).json()
    assert (figures["commands"], figures["trades"], figures["findings"]) == (40, 20, [])


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.parametrize(("lagging", "key"), [("t", "awaited"), ("o", "ahead")])
def test_a_stop_in_mid_line_gives_a_verdict_and_no_alert(follow, lagging, key, number):
    for name, text in zip("ot", logs(3), strict=True):
        append(name, text[:-2] if name == lagging else text)
    result = follow(number=number)
    figures = result.json()
    assert (result.status, figures["stopped"], figures[key]) == (0, True, 1)
    assert (figures["commands"], figures["trades"]) == (5, 2)


def test_a_wrong_trade_is_an_alert_at_once(follow):
    orders, trades = logs(2)
    result = follow(lambda: append("o", orders), lambda: append("t", trades[:-3] + "9\n"))
    assert (result.status, result.json()["stopped"]) == (1, False)


def test_a_stop_before_any_command_is_not_a_pass(follow):
    assert follow(lambda: append("o", ORDER_HEADER)).status == 2


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda: os.truncate("o", 0), "truncated"),
        (lambda: Path("o").write_text(ORDER_HEADER + "x,buy,1,1\n" * 50), "truncated"),
        (lambda: os.rename("o", "o.1"), "rotated"),
    ],
)
def test_a_file_that_changes_under_us_is_named(follow, change, message):
    for name, text in zip("ot", logs(3), strict=True):
        append(name, text)
    result = follow(change)
    assert result.status == 2
    assert f"o: the file was {message}" in result.err


def through_pipes(folder, texts, **job):
    """One writer gives the whole of one log before it opens the other."""

    def write():
        for name, text in texts.items():
            (folder / name).write_text(text)

    for name in texts:
        os.mkfifo(folder / name)
    threading.Thread(target=write, daemon=True).start()
    return shadow(ShadowOptions(orders=str(folder / "o"), trades=str(folder / "t"), **job))


@pytest.mark.parametrize("order", ["ot", "to"])
def test_a_pipe_is_emptied_while_the_other_is_waited_for(tmp_path, order):
    texts = dict(zip("ot", logs(120_000), strict=True))
    verdict = through_pipes(tmp_path, {name: texts[name] for name in order})
    assert (verdict.trades, verdict.finding, verdict.stopped) == (120_000, None, False)


def test_pipes_that_end_with_the_same_ctrl_c_are_no_alert(tmp_path, monkeypatch):
    orders, trades = logs(3)
    ended, read = [], log_readers._Pipe._read

    def noting(pipe, size):
        data = read(pipe, size)
        ended.extend([pipe] * (data == b"" and pipe.name.endswith("t")))
        return data

    monkeypatch.setattr(log_readers._Pipe, "_read", noting)
    verdict = through_pipes(
        tmp_path, {"o": orders, "t": trades[:-2]}, is_stopping=lambda: bool(ended)
    )
    assert (verdict.finding, verdict.stopped) == (None, True)


def test_a_late_lot_under_pro_rata_is_refused_on_a_pipe(tmp_path):
    orders = ORDER_HEADER + "1,buy,1,1\n" * 250_000 + "2,buy,1,0.5\n"
    with pytest.raises(InputError, match="give --qty-decimals"):
        through_pipes(
            tmp_path,
            {"t": TRADE_HEADER, "o": orders},
            rules_over=lambda rules: rules.changed({"allocation": "pro_rata"}),
        )
