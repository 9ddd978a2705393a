"""An exchange-core workload as CSV."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import inlined, kernel
from twinbook.engines.compiled.records import Table
from twinbook.engines.flow import CommandRow
from twinbook.fuzz.workloads.exchange_core import Commands, Workload

Bytes = NDArray[np.uint8]

HEADER = b"phase,command,order_id,symbol,price,size,action,order_type,uid\n"
_ROWS_AT_ONCE = 1 << 16
_LONGEST_ROW = 160
_COMMA, _NEWLINE, _ZERO = b",\n0"


def _words(*words: str) -> Bytes:
    return np.array([word.encode() for word in words], "S16").view(np.uint8).reshape(len(words), -1)


# Each is indexed by a code.
_PHASES = _words("BENCHMARK,", "FILL,")
_COMMANDS = _words(*(f"{op.name}_ORDER," for op in Op))
_ACTIONS = _words("BID,", "ASK,")
_TYPES = _words("GTC,", "IOC,", "FOK_BUDGET,", "null,")


@inlined
def _put_word(text: Bytes, end: int, words: Bytes, code: int) -> int:
    for index in range(words.shape[1]):
        text[end] = words[code, index]
        end += words[code, index] != 0
    return end


@inlined
def _put_number(text: Bytes, end: int, number: int, separator: int) -> int:
    """Nothing in these workloads is negative."""
    digits, rest = 1, number // 10
    while rest:
        digits, rest = digits + 1, rest // 10
    for place in range(end + digits - 1, end - 1, -1):
        text[place] = _ZERO + number % 10
        number //= 10
    text[end + digits] = separator
    return end + digits + 1


@kernel
def _format(rows: Table[CommandRow], sides: Any, is_fill: Any, ids: Any, text: Bytes) -> int:
    end = 0
    for index in range(len(rows)):
        row = rows[index]
        end = _put_word(text, end, _PHASES, int(is_fill[index]))
        end = _put_word(text, end, _COMMANDS, row.op)
        for number in (row.id, ids[row.symbol], row.price + row.budget_low, row.qty):
            end = _put_number(text, end, number, _COMMA)
        end = _put_word(text, end, _ACTIONS, sides[index])
        end = _put_word(text, end, _TYPES, row.tif if row.op == Op.PLACE else len(_TYPES) - 1)
        end = _put_number(text, end, row.owner, _NEWLINE)
    return end


def command_blocks(commands: Commands, rows_at_once: int = _ROWS_AT_ONCE) -> Iterator[bytes]:
    """The header, and then the rows, so many at a time."""
    yield HEADER
    text, ids = np.empty(rows_at_once * _LONGEST_ROW, np.uint8), np.array(commands.flow.symbols)
    for start in range(0, len(commands.flow), rows_at_once):
        span = slice(start, start + rows_at_once)
        end = _format(
            commands.flow.rows[span], commands.sides[span], commands.is_fill[span], ids, text
        )
        yield text[:end].tobytes()


def currency_lines(workload: Workload) -> Iterator[bytes]:
    """`users2currencies`, which numbers users from 1 as the original does."""
    yield b"uid,currencies\n"
    listed = sorted((code, bit) for bit, code in enumerate(workload.parameters.currencies))
    words = functools.lru_cache(1 << 16)(
        lambda held: ";".join(str(code) for code, bit in listed if held >> bit & 1)
    )
    for uid, held in enumerate(map(int, workload.users), 1):
        yield f"{uid},{words(held)}\n".encode()


def user_lines(workload: Workload) -> Iterator[bytes]:
    """`uids_for_symbol`. With several symbols, it has a column for the symbol."""
    several = len(workload.ids) > 1
    yield b"symbol," * several + b"index,uid\n"
    for number, id in enumerate(workload.ids.tolist()):
        uids = enumerate(workload.users_of(number).tolist())
        yield "".join(f"{id}," * several + f"{index},{uid}\n" for index, uid in uids).encode()


def symbol_lines(workload: Workload) -> Iterator[bytes]:
    yield b"id,type,base,quote,maker_fee,taker_fee\n"
    codes = workload.parameters.currencies
    for id, (base, quote, *fees, is_futures) in zip(
        workload.ids, workload.symbols.tolist(), strict=True
    ):
        kind = "FUTURES_CONTRACT" if is_futures else "CURRENCY_EXCHANGE_PAIR"
        yield f"{id},{kind},{codes[base]},{codes[quote]},{fees[0]},{fees[1]}\n".encode()
