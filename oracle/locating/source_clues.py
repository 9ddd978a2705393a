"""What the text of a line says about it. This orders lines that always run together."""

import re

from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.answer import TABLES

_QUANTITY = r"qty|quant|size|vol|total|shares|amount|remain|leaves"
_PRICE = r"price|px|best|limit|tick|sign"
_QUEUE = r"front|back|begin|head|tail|next|prev|insert|append|push|sort|time|__lt__|\[-?[01]\]"
_MEMBERSHIP = r"insert|append|push|add|rest|emplace|erase|remove|del\b|delete|pop|clear|empty"
_DECISION = r"^\W*(else )?(if|elif|while|for)\b|[<>=!]=| [<>] | \? "
_WORDS_OF_COLUMN = {
    **dict.fromkeys(("qty", "total", "hidden"), _QUANTITY),
    **dict.fromkeys(("price", "stop"), _PRICE),
    **dict.fromkeys(("id", "maker", "taker"), _QUEUE),
    "count": _MEMBERSHIP,
}
_COMPUTES = rf"{_DECISION}|[-+*/]=| [-+*/%] |[ (]-\w|\b(min|max|not)\b|(\]|[.>]\w+) = "
_HEADER = r"^(?!\W*(if|else|for|while|switch|return|catch|match)\b)[^;=]*\)[^;=(),{]*\{?$"
_COMMENT = r"//.*|/\*.*|^\* .*|^\*/"

_OFF_TOPIC, _COMPUTES_NOTHING = 0.88, 0.92


def is_statement(text: str, file: str) -> bool:
    """Compilers also count braces, comments and the first line of a function."""
    if file.endswith(".py"):
        return not text.startswith(("def ", "async def ")) and text != "pass"
    code = re.sub(_COMMENT, "", text).strip()
    is_header = re.match(_HEADER, code) and re.match(r"[^(]*(\w[\s*&]+|::~?)\w+\(", code)
    return bool(re.search(r"\w", re.sub(r"\belse\b", "", code))) and not is_header


def topic_of(case: Case) -> str:
    """A pattern for the lines that deal with what is wrong, such as quantities for a wrong total.
    It matches every line if the engine gave no answer."""
    actual, expected = case.actual, case.comparable
    if not actual:
        return ""
    if actual["outcome"] != expected["outcome"]:
        return _DECISION
    for part in ("events", *TABLES):
        theirs, ours = actual.get(part, []), expected.get(part, [])
        if len(theirs) != len(ours):
            return _DECISION if part == "events" else f"{_DECISION}|{_MEMBERSHIP}"
        for their_row, our_row in zip(theirs, ours, strict=True):
            if wrong := [name for name in our_row if their_row.get(name) != our_row[name]]:
                return _WORDS_OF_COLUMN.get(wrong[0], "")
    return ""


def weight_of(text: str, topic: str) -> float:
    """At most 1. It is never low enough to outweigh a clear difference in what ran."""
    weight = 1.0 if re.search(topic, text, re.IGNORECASE) else _OFF_TOPIC
    return weight if re.search(_COMPUTES, text) else weight * _COMPUTES_NOTHING
