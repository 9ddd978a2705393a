"""An exchange-core workload as CSV."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np

from twinbook.engines.compiled.codes import Op
from twinbook.engines.compiled.jit import kernel
from twinbook.engines.compiled.records import Table
from twinbook.engines.compiled.text import COMMA, NEWLINE, Bytes, put_number, put_word, word_table
from twinbook.engines.model.flow import CommandRow
from twinbook.fuzz.workloads.exchange_core import Commands, Workload

HEADER = b"phase,command,order_id,symbol,price,size,action,order_type,uid\n"
_ROWS_AT_ONCE = 1 << 16
_LONGEST_ROW = 160

# Each is indexed by a code.
_PHASES = word_table("BENCHMARK,", "FILL,")
_COMMANDS = word_table(*(f"{op.name}_ORDER," for op in Op))
_ACTIONS = word_table("BID,", "ASK,")
_TYPES = word_table("GTC,", "IOC,", "FOK_BUDGET,", "null,")


@kernel
def _format(rows: Table[CommandRow], sides: Any, is_fill: Any, ids: Any, text: Bytes) -> int:
    end = 0
    for index in range(len(rows)):
        row = rows[index]
        end = put_word(text, end, _PHASES, int(is_fill[index]))
        end = put_word(text, end, _COMMANDS, row.op)
        for number in (row.id, ids[row.symbol], row.price + row.budget_low, row.qty):
            end = put_number(text, end, number, COMMA)
        end = put_word(text, end, _ACTIONS, sides[index])
        end = put_word(text, end, _TYPES, row.tif if row.op == Op.PLACE else len(_TYPES) - 1)
        end = put_number(text, end, row.owner, NEWLINE)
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
