"""A program with no Python in it, which makes the calls of a script.

It shares one region of memory with us. For each byte that it reads from a socket it makes the calls
in that region, and writes a byte back. Reports are pushed into the same region.
"""

import functools

from twinbook.engines.adapters.native import executable
from twinbook.engines.adapters.native.abi import ReportKind
from twinbook.engines.adapters.native.script import ScriptCall
from twinbook.engines.compiled.records import I64, dtype_of

SOCKET, MEMORY = 200, 201
"""Its descriptors for the two."""

BASE = 0x2000_0000_0000
"""Where it maps the region."""

# The parts of the region. Pages that are never touched cost nothing.
SCRATCH, MESSAGES, REPORTS, CALLS, SIZE = 1 << 12, 1 << 20, 1 << 29, 1 << 31, 1 << 32

PUSH, IGNORE = executable.function_address(1), executable.function_address(2)


class RegionHeader:
    """At the start of the region."""

    dlsym: I64
    calls: I64
    position: I64  # of the call being made
    lock: I64
    reports: I64
    capacity: I64
    drain: I64  # the function that empties the engine's own queue, if it has one
    queue: I64


_IMPORTS = ("mmap", "read", "write", "dlsym", "_exit")
_PROT_READ_WRITE, _MAP_SHARED_FIXED = 3, 0x11

_MAIN = """
define void @main() nounwind "stackrealign" alignstack(16) {{
  %byte = alloca i8
  %mmap = load ptr, {mmap}
  %read = load ptr, {read}
  %write = load ptr, {write}
  %exit = load ptr, {_exit}
  %dlsym = load ptr, {dlsym_import}
  call ptr %mmap(i64 {base}, i64 {size}, i32 {protection}, i32 {sharing}, i32 {memory}, i64 0)
  store ptr %dlsym, {dlsym}
  br label %reply
reply:
  call i64 %write(i32 {socket}, ptr %byte, i64 1)
  br label %wait
wait:
  %got = call i64 %read(i32 {socket}, ptr %byte, i64 1)
  switch i64 %got, label %wait [i64 0, label %end  i64 1, label %next]
end:
  call void %exit(i32 0)
  br label %end
next:
  %position = load volatile i64, {position}
  %calls = load volatile i64, {calls}
  %is_done = icmp sge i64 %position, %calls
  br i1 %is_done, label %reply, label %call
call:
  %row = getelementptr [{call_words} x i64], {call_table}, i64 %position
  %words = load [4 x i64], ptr %row
  %address = extractvalue [4 x i64] %words, 0
  %first = extractvalue [4 x i64] %words, 1
  %second = extractvalue [4 x i64] %words, 2
  %third = extractvalue [4 x i64] %words, 3
  %function = inttoptr i64 %address to ptr
  %result = call i64 %function(i64 %first, i64 %second, i64 %third)
  br label %poll
poll:
  %drain = load volatile ptr, {drain}
  %has_queue = icmp ne ptr %drain, null
  br i1 %has_queue, label %take, label %record
take:
  %queue = load ptr, {queue}
  %taken = call i32 %drain(ptr %queue, {spare_report}, i32 1)
  %is_empty = icmp eq i32 %taken, 0
  br i1 %is_empty, label %record, label %keep
keep:
  call i32 inttoptr (i64 {push} to ptr)(ptr null, {spare_report})
  br label %take
record:
  %result_field = getelementptr i8, ptr %row, i64 {result_offset}
  store i64 %result, ptr %result_field
  %reports = load atomic i64, {reports} acquire, align 8
  %reports_field = getelementptr i8, ptr %row, i64 {reports_offset}
  store i64 %reports, ptr %reports_field
  %following = add i64 %position, 1
  store volatile i64 %following, {position}
  br label %next
}}
"""
_PUSH = """
define i32 @push(ptr %queue, ptr %report) nounwind {{
  %kind = load i8, ptr %report
  %is_known = icmp ule i8 %kind, {last_kind}
  br i1 %is_known, label %lock, label %done
lock:
  %was_locked = atomicrmw xchg {lock}, i64 1 acquire
  %is_ours = icmp eq i64 %was_locked, 0
  br i1 %is_ours, label %check, label %lock
check:
  %count = load volatile i64, {reports}
  %capacity = load volatile i64, {capacity}
  %has_room = icmp slt i64 %count, %capacity
  br i1 %has_room, label %copy, label %unlock
copy:
  %words = load [8 x i64], ptr %report
  %row = getelementptr [8 x i64], {report_table}, i64 %count
  store [8 x i64] %words, ptr %row
  %more = add i64 %count, 1
  store atomic i64 %more, {reports} release, align 8
  br label %unlock
unlock:
  store atomic i64 0, {lock} release, align 8
  br label %done
done:
  ret i32 1
}}
"""
_IGNORE = "define i64 @ignore() nounwind {{ ret i64 0 }}"


def _pointer(address: int) -> str:
    return f"ptr inttoptr (i64 {address} to ptr)"


def _offsets(layout: type) -> dict[str, int]:
    return {name: field[1] for name, field in (dtype_of(layout).fields or {}).items()}


@functools.cache
def program() -> bytes:
    imported = {name: _pointer(executable.import_address(n)) for n, name in enumerate(_IMPORTS)}
    imported["dlsym_import"] = imported.pop("dlsym")
    values = {
        **imported,
        **{name: _pointer(BASE + offset) for name, offset in _offsets(RegionHeader).items()},
        **{f"{name}_offset": offset for name, offset in _offsets(ScriptCall).items()},
        "call_words": dtype_of(ScriptCall).itemsize // 8,
        "call_table": _pointer(BASE + CALLS),
        "report_table": _pointer(BASE + REPORTS),
        "spare_report": _pointer(BASE + SCRATCH // 2),
        "last_kind": max(ReportKind).value,
        "push": PUSH,
        "base": BASE,
        "size": SIZE,
        "protection": _PROT_READ_WRITE,
        "sharing": _MAP_SHARED_FIXED,
        "memory": MEMORY,
        "socket": SOCKET,
    }
    sources = [source.format_map(values) for source in (_MAIN, _PUSH, _IGNORE)]
    return executable.build(sources, _IMPORTS)
