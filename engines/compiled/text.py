"""Writing CSV from compiled code. Each function takes the end of the text and gives its new end."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.jit import inlined

Bytes: TypeAlias = NDArray[np.uint8]

COMMA, NEWLINE, _MINUS, _ZERO = b",\n-0"
_POWERS = np.array([10**digits for digits in range(20)], np.uint64)
_PAIRS = np.frombuffer(b"".join(b"%02d" % pair for pair in range(100)), np.uint8).copy()


def word_table(*words: str) -> Bytes:
    """Words to be picked by number. Each brings its own separator."""
    return np.array([word.encode() for word in words], "S16").view(np.uint8).reshape(len(words), -1)


@inlined
def put_word(text: Bytes, end: int, words: Bytes, code: int) -> int:
    length = 0
    for index in range(words.shape[1]):
        text[np.uint64(end + index)] = words[code, index]
        length += words[code, index] != 0
    return end + length


@inlined
def put_number(text: Bytes, end: int, number: int, separator: int) -> int:
    text[end] = _MINUS
    end += number < 0
    rest, digits = np.uint64(abs(number)), 1
    for power in range(1, len(_POWERS)):
        digits += rest >= _POWERS[power]
    place, one, hundred = np.uint64(end + digits), np.uint64(1), np.uint64(100)
    text[place] = separator
    for _ in range(digits >> 1):
        pair, rest, place = rest % hundred << one, rest // hundred, place - one - one
        text[place], text[place + one] = _PAIRS[pair], _PAIRS[pair + one]
    if digits & 1:
        text[end] = _ZERO + np.int64(rest)
    return end + digits + 1
