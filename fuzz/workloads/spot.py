"""The two large order files of the zero_x_infinity spot exchange, which Python's `random` made."""

import random
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.codes import SIDES, Op
from twinbook.engines.compiled.records import zeroed
from twinbook.engines.model.flow import CommandRow, Flow

DATASETS = {"spot-highbal": 0, "spot-cancel": 1}
"""For each, the largest quantity, as a power of ten."""

SEED, PLACES = 42, 1_000_000
PRICE_DECIMALS, QTY_DECIMALS = 2, 6
USERS = 100
_CANCEL_SHARE = 0.3


class SpotOrder(NamedTuple):
    id: int
    user: int
    side: str = ""  # empty on a cancel
    price: str = ""
    qty: str = ""


def spot_rows(name: str, seed: int = SEED, places: int = PLACES) -> Iterator[SpotOrder]:
    rng, cancels = random.Random(seed), round(places * _CANCEL_SHARE)
    open_ids: list[list[int]] = [[] for _ in range(USERS)]
    for id in range(1, places + 1):
        user, side = rng.randint(0, USERS - 1), rng.choice(("buy", "sell"))
        price = 85000.0 * (1 + rng.gauss(0, 0.005) + (-0.001 if side == "buy" else 0.001))
        qty = 10 ** rng.uniform(-3, DATASETS[name])
        yield SpotOrder(id, user, side, f"{price:.{PRICE_DECIMALS}f}", f"{qty:.{QTY_DECIMALS}f}")
        open_ids[user].append(id)
        if cancels and rng.random() < _CANCEL_SHARE:
            user = rng.choice(
                range(USERS) if all(open_ids) else [u for u in range(USERS) if open_ids[u]]
            )
            yield SpotOrder(open_ids[user].pop(rng.randrange(len(open_ids[user]))), user)
            cancels -= 1


def spot_lines(rows: Iterator[SpotOrder]) -> Iterator[bytes]:
    yield b"order_id,user_id,action,side,price,qty\n"
    for id, user, side, price, qty in rows:
        yield f"{id},{user},{'place' if side else 'cancel'},{side},{price},{qty}\n".encode()


def spot_flow(rows: Iterator[SpotOrder]) -> Flow:
    """In ticks and lots of the files' last decimal."""
    numbers = (
        (id, user, SIDES.index(side), int(price.replace(".", "")), int(qty.replace(".", "")))
        if side
        else (id, user, 0, 0, 0)
        for id, user, side, price, qty in rows
    )
    table = np.fromiter(numbers, (np.int64, 5))
    commands = zeroed(CommandRow, len(table))
    for column, values in zip(("id", "owner", "side", "price", "qty"), table.T, strict=True):
        commands[column] = values
    commands["has_owner"], commands["has_price"] = True, commands["qty"] > 0
    commands["op"] = np.where(commands["has_price"], Op.PLACE, Op.CANCEL)
    return Flow(commands)
