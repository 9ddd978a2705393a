"""twinbook fuzz --engine "exec:python examples/stdio/server.py" """

import sys
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "python"))
from simple_book import Refused, SimpleBook

try:  # several times faster than json
    from msgspec.json import decode, encode
except ImportError:
    from json import dumps, loads as decode

    def encode(reply):
        return dumps(reply).encode()


HELLO = {
    "protocol": "twinbook",
    "version": 1,
    "supports": ["cancel", "replace", "market", "ioc", "fok"],
    "reports": {
        "outcome": ["accepted"],
        "trade": ["maker", "price", "qty"],
        "order": ["id", "price", "qty"],
        "level": ["price", "total", "count"],
        "best": ["price"],
    },
}


def view(side):
    return {
        "orders": [(o.order_id, o.price, o.size) for p in side.prices for o in side.queues[p]],
        "levels": [(p, side.volumes[p], len(side.queues[p])) for p in side.prices],
        "best_price": side.prices[0] if side.prices else None,
    }


def answer(r):
    global book
    match r["op"]:
        case "book":
            return {"buy": view(book.bids), "sell": view(book.asks)}
        case "place":
            fills = book.submit(r["id"], r["side"] == "buy", r.get("price"), r["qty"], r["tif"])
        case "replace":
            fills = book.amend(r["id"], r["price"], r["remaining"])
        case "cancel":
            book.cancel(r["id"])
            fills = []
        case "reset":
            book = SimpleBook()
            return {}
        case "hello":
            return HELLO
    events = [{"event": "trade", "maker": m, "price": p, "qty": q} for m, p, q in fills]
    return {"accepted": True, "events": events}


def reply_to(line):
    try:
        reply = answer(decode(line))
    except Refused:
        reply = {"accepted": False}
    except Exception as error:
        reply = {"error": repr(error), "trace": traceback.format_exc()}
    return encode(reply) + b"\n"


# Answer all that has come, then flush. To flush after each line is also right, but slower.
rest = b""
while chunk := sys.stdin.buffer.read1(1 << 16):
    *lines, rest = (rest + chunk).split(b"\n")
    sys.stdout.buffer.write(b"".join(map(reply_to, lines)))
    sys.stdout.buffer.flush()
