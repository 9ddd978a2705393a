"""Comparing the words that people type, and quoting them in messages."""

import reprlib
import unicodedata

# What databases, data frames and spreadsheets write for "no value".
NO_VALUE = frozenset(
    ["", "-", "null", "NULL", "None", "none", "NaN", "nan", "NA", "N/A", "n/a", "#N/A", "\\N"]
)

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxlong = _SHORT.maxother = 50
_SHORT.maxlevel = 2


def folded(word: str) -> str:
    """A word without its case, spaces and punctuation: `Order ID` and `order_id` fold alike."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", word).casefold()))


def shown(value: object) -> str:
    """A value from a file, short and safe to print."""
    return _SHORT.repr(value)


def shortened(text: str, length: int) -> str:
    return text if len(text) <= length else text[: length - 3] + "..."
