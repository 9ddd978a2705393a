"""Every fault by name. A class's name gives the fault's, and its docstring the description."""

import re

from twinbook.engines.faults import (
    book_state,
    crossing,
    expiry,
    icebergs,
    ids,
    limits,
    order_types,
    pro_rata,
    quantity,
    stops,
    time_priority,
    trade_price,
)
from twinbook.engines.faults.textbook import TextbookBook

_TOPICS = (
    trade_price,
    crossing,
    time_priority,
    quantity,
    ids,
    order_types,
    book_state,
    limits,
    icebergs,
    stops,
    expiry,
    pro_rata,
)

FAULTS: dict[str, type[TextbookBook]] = {
    re.sub(r"\B(?=[A-Z])", "-", name).lower(): member
    for topic in _TOPICS
    for name, member in vars(topic).items()
    if isinstance(member, type) and member.__module__ == topic.__name__ and name[0] != "_"
}
