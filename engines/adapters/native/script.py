"""Calls into the engine: made at once or, if it lives in another process, by way of a script.

For a script, a delivery is run twice. The first run only writes down its calls, and the other
process then makes them. The second run reads back each call's result and reports.
"""

from twinbook.engines.adapters.native.abi import REPORT_BYTES, Entries
from twinbook.engines.adapters.native.inbox import inbox_at, progress_at, take
from twinbook.engines.adapters.native.pointers import call, reader_of
from twinbook.engines.compiled.jit import inlined, subroutine
from twinbook.engines.compiled.records import I64, dtype_of


class ScriptCall:
    function: I64
    first: I64
    second: I64
    third: I64
    step: I64
    result: I64
    reports: I64  # how many there had been when it returned


class Script:
    calls: I64  # the address of `capacity` calls
    capacity: I64
    count: I64
    has_run: I64
    reports: I64  # the address of those that the run gave
    taken: I64
    inbox: I64


_CALL_BYTES = dtype_of(ScriptCall).itemsize
_call_at, _script_at = reader_of(ScriptCall), reader_of(Script)


@subroutine
def _scripted(address: int, function: int, first: int, second: int) -> int:
    script = _script_at(address)
    row = _call_at(script.calls + min(script.count, script.capacity - 1) * _CALL_BYTES)
    script.count += 1
    if not script.has_run:
        row.function, row.first, row.second = function, first, second
        row.step = progress_at(inbox_at(script.inbox).progress).step
        return 0
    while script.taken < row.reports:
        take(script.inbox, script.reports + script.taken * REPORT_BYTES)
        script.taken += 1
    return row.result


@inlined
def invoke(engine: Entries, function: int, first: int, second: int) -> int:
    """Which calls a delivery makes must never depend on their results."""
    if engine.script:
        return _scripted(engine.script, function, first, second)
    result: int = call(function, first, second, 0)
    return result
