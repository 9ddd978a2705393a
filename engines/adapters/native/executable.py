"""Builds a small x86-64 Linux program without a compiler or a linker, which a user may lack.

LLVM comes with numba, and turns each function into machine code. The program is loaded at a fixed
address and names other functions only by address, so its code needs no linking. The system's loader
fills in a table with the few C functions that it imports.
"""

import re
import struct
from collections.abc import Sequence
from pathlib import Path

from llvmlite import binding

_BASE, _PAGE = 0x400000, 0x1000
_IMPORT_TABLE = 0x800  # in the first page, after all that the loader reads
_LIBRARIES = ("libc.so.6", "libdl.so.2")

_HEADER = struct.Struct("<4s4B8xHHIQQQIHHHHHH")
_SEGMENT, _SYMBOL = struct.Struct("<IIQQQQQQ"), struct.Struct("<IB19x")
_RELOCATION, _TAG = struct.Struct("<QII8x"), struct.Struct("<QQ")
_PT_LOAD, _PT_DYNAMIC, _PT_INTERP, _PT_PHDR, _PT_GNU_STACK = 1, 2, 3, 6, 0x6474E551
_DT_NEEDED, _DT_HASH, _DT_STRTAB, _DT_SYMTAB, _DT_RELA = 1, 4, 5, 6, 7
_DT_RELASZ, _DT_RELAENT, _DT_STRSZ, _DT_SYMENT = 8, 9, 10, 11
_READ, _READ_WRITE, _READ_EXECUTE = 4, 6, 5
_ET_EXEC, _EM_X86_64, _GLOBAL_FUNCTION, _R_X86_64_GLOB_DAT = 2, 62, 0x12, 6
_SEGMENTS = 6


def import_address(number: int) -> int:
    """Where the loader puts the address of an imported function."""
    return _BASE + _IMPORT_TABLE + 8 * number


def function_address(number: int) -> int:
    """Each function has a page. The first is where the program starts."""
    return _BASE + _PAGE * (1 + number)


def _machine_code(source: str) -> bytes:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    machine = binding.Target.from_default_triple().create_target_machine()
    module = binding.parse_assembly(source)
    module.verify()
    sections = binding.ObjectFileRef.from_data(machine.emit_object(module)).sections()
    return b"".join(bytes(section.data()) for section in sections if section.is_text())


def _loader() -> bytes:
    """The one that loaded us."""
    found = re.search(rb"/\S*/ld-[^/\s]*$", Path("/proc/self/maps").read_bytes(), re.MULTILINE)
    return found[0] if found else b"/lib64/ld-linux-x86-64.so.2"


def build(functions: Sequence[str], imports: Sequence[str]) -> bytes:
    """An ELF file, from the LLVM source of each function."""
    page = bytearray(_HEADER.size + _SEGMENTS * _SEGMENT.size)

    def put(*parts: bytes) -> tuple[int, int]:
        page.extend(bytes(-len(page) % 8))
        start = len(page)
        page.extend(b"".join(parts))
        return start, len(page) - start

    names = "\0".join(["", *_LIBRARIES, *imports, ""]).encode()
    place_of = {name: names.index(f"\0{name}\0".encode()) + 1 for name in (*_LIBRARIES, *imports)}
    loader, strings = put(_loader(), b"\0"), put(names)
    symbols = put(
        bytes(_SYMBOL.size), *(_SYMBOL.pack(place_of[name], _GLOBAL_FUNCTION) for name in imports)
    )
    no_exports = put(struct.pack("<II", 1, len(imports) + 1), bytes(4 * (len(imports) + 2)))
    relocations = put(
        *(
            _RELOCATION.pack(import_address(number), _R_X86_64_GLOB_DAT, number + 1)
            for number in range(len(imports))
        )
    )
    tags = [
        *((_DT_NEEDED, place_of[name]) for name in _LIBRARIES),
        (_DT_HASH, _BASE + no_exports[0]),
        (_DT_STRTAB, _BASE + strings[0]),
        (_DT_STRSZ, strings[1]),
        (_DT_SYMTAB, _BASE + symbols[0]),
        (_DT_SYMENT, _SYMBOL.size),
        (_DT_RELA, _BASE + relocations[0]),
        (_DT_RELASZ, relocations[1]),
        (_DT_RELAENT, _RELOCATION.size),
        (0, 0),
    ]
    dynamic = put(*(_TAG.pack(*tag) for tag in tags))
    assert len(page) <= _IMPORT_TABLE
    segments = [
        (_PT_PHDR, _READ, _HEADER.size, _SEGMENTS * _SEGMENT.size, 8),
        (_PT_INTERP, _READ, *loader, 1),
        (_PT_LOAD, _READ_WRITE, 0, _PAGE, _PAGE),
        (_PT_LOAD, _READ_EXECUTE, _PAGE, _PAGE * len(functions), _PAGE),
        (_PT_DYNAMIC, _READ_WRITE, *dynamic, 8),
        (_PT_GNU_STACK, _READ_WRITE, 0, 0, 16),
    ]
    identity = b"\x7fELF", 2, 1, 1, 0, _ET_EXEC, _EM_X86_64, 1  # 64 bits, little-endian
    layout = _HEADER.size, 0, 0, _HEADER.size, _SEGMENT.size, _SEGMENTS, 0, 0, 0
    head = _HEADER.pack(*identity, function_address(0), *layout) + b"".join(
        _SEGMENT.pack(kind, access, start, _BASE + start, _BASE + start, size, size, alignment)
        for kind, access, start, size, alignment in segments
    )
    page[: len(head)] = head
    parts = bytes(page), *map(_machine_code, functions)
    return b"".join(part.ljust(_PAGE, b"\0") for part in parts)
