"""The example engine behind the stdio protocol, in the manner and with the faults that argv names.

Most faults strike when an order for 7 lots meets a resting one.
"""

import json
import os
import signal
import sys
import time
import traceback
import uuid
from decimal import Decimal
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[3] / "examples" / "python"))
from simple_book import Refused, SimpleBook

WAYS = dict(word.partition("=")[::2] for word in sys.argv[1:])
HELLO = {
    "protocol": "twinbook",
    "version": 1,
    "supports": ["cancel", "replace", "market", "ioc", "fok"],
    "reports": {
        "outcome": ["accepted"],
        "trade": ["maker", "price", "qty"],
        "order": ["qty", "id", "price"],
        "level": ["price", "total", "count"],
        "best": ["price"],
        "side": ["count", "total"],
        "lookup": ["price", "qty"],
    },
} | json.loads(WAYS.get("hello", "{}"))
TICK, REPORTS = HELLO.get("tick_size", 1), HELLO["reports"]
hoard = []


def to_ticks(price):
    return None if price is None else int(Decimal(str(price)) / Decimal(str(TICK)))


def to_price(ticks):
    return str(ticks * Decimal(TICK)) if isinstance(TICK, str) else ticks * TICK


def rows(group, *records):
    return [[record[column] for column in REPORTS[group]] for record in records]


def described(order):
    return {"id": order.order_id, "price": to_price(order.price), "qty": order.size}


class Engine:
    def __init__(self):
        self.book, self.count = SimpleBook(), 0

    def new_id(self):
        self.count += 1
        if WAYS["ids"] == "slots":
            return next(id for id in range(10**6) if id not in self.book._by_id)
        return str(uuid.uuid4()) if WAYS["ids"] == "text" else 10**30 + self.count

    def place(self, r):
        id = self.new_id() if "ids" in WAYS else r["id"]
        fills = self.book.submit(
            id, r["side"] == "buy", to_ticks(r.get("price")), r["qty"], r["tif"]
        )
        if fills and r["qty"] == 7:
            strike()
        return self.filled(fills) | ({"id": id} if "ids" in WAYS else {})

    def replace(self, r):
        fills = self.book.amend(r["id"], to_ticks(r["price"]), r["remaining"])
        if "ids" not in WAYS or r["id"] not in self.book._by_id:
            return self.filled(fills)
        id, order = self.new_id(), self.book._by_id.pop(r["id"])
        order.order_id, self.book._by_id[id] = id, order
        return self.filled(fills) | {"id": id}

    def cancel(self, r):
        order = self.book._by_id.get(r["id"])
        self.book.cancel(r["id"])
        if WAYS.get("wrong") == "lookup":
            self.ghost = order
        return {"accepted": None if "silent" in WAYS else True}

    def filled(self, fills):
        trades = [
            {"event": "trade", "maker": id, "price": to_price(price), "qty": qty + wrong("trade")}
            for id, price, qty in fills
        ]
        if trades and WAYS.get("wrong") == "off-tick":
            trades[0]["price"] += 0.5
        return {"accepted": not (trades and wrong("outcome")), "events": trades}

    def side(self, ladder):
        orders = [order for price in ladder.prices for order in ladder.queues[price]]
        levels = [
            {"price": to_price(p), "total": ladder.volumes[p] + wrong("level"), "count": len(ladder.queues[p])}
            for p in ladder.prices[: HELLO.get("top_levels")]
        ]  # fmt: skip
        sums = {"total": sum(order.size for order in orders), "count": len(orders) + wrong("side")}
        views = {
            "order": ("orders", lambda: rows("order", *map(described, orders[:: 1 - 2 * wrong("order")]))),
            "level": ("levels", lambda: rows("level", *levels)),
            "best": ("best_price", lambda: to_price(ladder.prices[-wrong("best")]) if orders else None),
            "side": ("side_total", lambda: rows("side", sums)[0]),
        }  # fmt: skip
        return {key: view() for group, (key, view) in views.items() if group in REPORTS}

    def look(self, r):
        reply = {}
        if REPORTS.keys() & {"order", "level", "best", "side"}:
            reply = {"buy": self.side(self.book.bids), "sell": self.side(self.book.asks)}
        if "find_order" in r:
            found = [
                self.book._by_id.get(id, getattr(self, "ghost", None)) for id in r["find_order"]
            ]
            reply["find_order"] = [order and rows("lookup", described(order))[0] for order in found]
        return reply


def wrong(part):
    return int(WAYS.get("wrong") == part)


def strike():
    fault = WAYS.get("fault")
    if fault:
        print("last words", file=sys.stderr, flush=True)
    if fault == "exception":
        os.write(1, b"a stray print\n")
        raise ZeroDivisionError(f"at {time.time()}")
    if fault == "crash":
        os.kill(os.getpid(), signal.SIGKILL)
    if fault == "exit":
        os._exit(0)
    if fault == "memory":
        hoard.append(b"x" * 200_000_000)
    while fault in ("hang", "babble"):
        os.write(1, b"babble" * 1000) if fault == "babble" else time.sleep(1)


def reply_to(line):
    global engine
    request = json.loads(line)
    if "log" in WAYS:
        with open(WAYS["log"], "ab") as log:
            log.write(line + b"\n")
    if request["op"] == WAYS.get("on"):
        return WAYS["say"].encode().decode("unicode_escape").encode("latin-1")
    time.sleep(float(WAYS["slow"])) if "slow" in WAYS else None
    try:
        if request["op"] == "hello":
            reply = HELLO
        elif request["op"] == "reset":
            engine, reply = Engine(), {}
        else:
            reply = getattr(engine, request["op"].replace("book", "look"))(request)
    except Refused:
        reply = {"accepted": False}
    except Exception as error:
        reply = {"error": f"{type(error).__name__}: {error}", "trace": traceback.format_exc()}
    noise = b"debug: {not protocol\r\n\n" if "noisy" in WAYS and reply is not HELLO else b""
    padding = b" " * int(WAYS.get("padding", 0))
    return noise + json.dumps(reply).encode() + padding + b"\r\n"


rest = b""
while chunk := sys.stdin.buffer.read1(1 << 16):
    *lines, rest = (rest + chunk).split(b"\n")
    for batch in [lines] if "drained" in WAYS else ([line] for line in lines):
        sys.stdout.buffer.write(b"".join(map(reply_to, batch)))
        sys.stdout.buffer.flush()
