"""twinbook fuzz --engine "exec:python examples/stdio/server.py" """

import json
import sys
import traceback
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "python"))
from simple_book import Refused, SimpleBook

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


def answer(book, r):
    if r["op"] == "book":
        return {"buy": view(book.bids), "sell": view(book.asks)}
    if r["op"] == "place":
        fills = book.submit(r["id"], r["side"] == "buy", r.get("price"), r["qty"], r["tif"])
    elif r["op"] == "replace":
        fills = book.amend(r["id"], r["price"], r["remaining"])
    else:
        fills = book.cancel(r["id"]) or []
    events = [{"event": "trade", "maker": m, "price": p, "qty": q} for m, p, q in fills]
    return {"accepted": True, "events": events}


for line in sys.stdin:
    request = json.loads(line)
    try:
        if request["op"] == "hello":
            reply = HELLO
        elif request["op"] == "reset":
            book, reply = SimpleBook(), {}
        else:
            reply = answer(book, request)
    except Refused:
        reply = {"accepted": False}
    except Exception as error:
        reply = {"error": repr(error), "trace": traceback.format_exc()}
    print(json.dumps(reply), flush=True)
