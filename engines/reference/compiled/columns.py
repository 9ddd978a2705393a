"""What a list of named tuples is in compiled code: a block of int64 cells.

numba's own lists count references, cannot outlive a call cheaply, and make a scan of one field read
them all. This type has as much of Python's list as the reference uses: len, iteration, indexing
from 0, append, pop, clear and copy. It never allocates, so its owner leaves room for appends, and
names one spare place where each copy overwrites the last.

A block is its length, its capacity, a column of `capacity` cells for each `Scanned` field, and then
the other fields row by row, which makes a whole row cheaper to read and write.
"""

import functools
import operator
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Protocol, TypeAlias, TypeVar, get_type_hints

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.core.typing import templates
from numba.extending import intrinsic, lower_builtin, models, register_model
from numpy.typing import NDArray

LENGTH, CAPACITY, HEADER = 0, 1, 2

Row = TypeVar("Row", bound=tuple[int, ...])
Scanned: TypeAlias = Annotated[int, "scanned"]
Lowering = Callable[..., Any]

_CELL = ir.IntType(64)
_POINTER = types.CPointer(types.int64)
_FIELD_TYPES = {int: types.int64, bool: types.boolean}


class _Place(NamedTuple):
    """A field is at `strip * capacity + index * stride + offset`, counted from the header's end."""

    strip: int
    stride: int
    offset: int


@functools.cache
def _places(row_class: type) -> list[_Place]:
    scanned = [hint == Scanned for hint in get_type_hints(row_class, include_extras=True).values()]
    return [
        _Place(scanned[:field].count(True), 1, 0)
        if is_scanned
        else _Place(scanned.count(True), scanned.count(False), scanned[:field].count(False))
        for field, is_scanned in enumerate(scanned)
    ]


def cells_of(row_class: type, cells: NDArray[np.int64], start: int) -> NDArray[np.int64]:
    """For each row of the list at `cells[start]`, the indexes of its fields in `cells`."""
    strips, strides, offsets = np.array(_places(row_class)).T
    first: NDArray[np.int64] = start + HEADER + strips * cells[start + CAPACITY] + offsets
    return np.asarray(first + np.outer(np.arange(cells[start + LENGTH]), strides))


class _ListType(types.IterableType):  # type: ignore[misc]
    def __init__(self, row: Any) -> None:
        self.row, self.places = row, _places(row.instance_class)
        super().__init__(f"columns({row})")

    @property
    def iterator_type(self) -> "_IteratorType":
        return _IteratorType(self)


class _IteratorType(types.SimpleIteratorType):  # type: ignore[misc]
    def __init__(self, rows: _ListType) -> None:
        self.rows = rows
        super().__init__(f"iter({rows})", rows.row)


def _lay_out(numba_type: type, members: Callable[[Any], list[tuple[str, Any]]]) -> None:
    class Model(models.StructModel):  # type: ignore[misc]
        def __init__(self, manager: Any, instance: Any) -> None:
            super().__init__(manager, instance, members(instance))

    register_model(numba_type)(Model)


_lay_out(_ListType, lambda _: [("block", _POINTER), ("capacity", types.int64), ("spare", _POINTER)])
_lay_out(
    _IteratorType,
    lambda iterator: [
        ("rows", iterator.rows),
        ("length", types.int64),
        ("index", types.EphemeralPointer(types.int64)),
    ],
)


class _Block:
    """Emits the machine code that reads and writes one list."""

    def __init__(self, context: Any, builder: Any, list_type: _ListType, value: Any = None) -> None:
        self.context, self.builder, self.type = context, builder, list_type
        self.members = context.make_helper(builder, list_type, value)

    def header(self, cell: int) -> Any:
        return self.builder.gep(self.members.block, [_CELL(cell)])

    def length(self) -> Any:
        return self.builder.load(self.header(LENGTH))

    def resize(self, length: Any) -> None:
        self.builder.store(length, self.header(LENGTH))

    def cell(self, place: _Place, index: Any) -> Any:
        builder = self.builder
        strip = builder.mul(self.members.capacity, _CELL(place.strip))
        row = builder.mul(index, _CELL(place.stride))
        cell = self.header(HEADER)
        for distance in (strip, row, _CELL(place.offset)):
            cell = builder.gep(cell, [distance])
        return cell

    def check(self, index: Any, limit: Any) -> None:
        if numba.config.BOUNDSCHECK:
            cgutils.do_boundscheck(self.context, self.builder, index, limit)

    def read(self, index: Any) -> Any:
        self.check(index, self.length())
        fields = []
        for place, field_type in zip(self.type.places, self.type.row, strict=True):
            cell = self.builder.load(self.cell(place, index))
            fields.append(self.context.cast(self.builder, cell, types.int64, field_type))
        return self.context.make_tuple(self.builder, self.type.row, fields)

    def write(self, index: Any, row: Any, row_type: Any) -> None:
        self.check(index, self.length())
        fields = cgutils.unpack_tuple(self.builder, row)
        for place, field, field_type in zip(self.type.places, fields, row_type, strict=True):
            cell = self.context.cast(self.builder, field, field_type, types.int64)
            self.builder.store(cell, self.cell(place, index))


_METHODS: dict[str, Any] = {}


def _operation(name: Any, result: Callable[[_ListType], Any]) -> Callable[[Lowering], Lowering]:
    """Teach numba a builtin or, if `name` is text, a method. `result` gives the type it returns."""
    is_method = isinstance(name, str)

    class Typing(templates.AbstractTemplate):  # type: ignore[misc]
        key = f"columns.{name}" if is_method else name

        def generic(self, arguments: Any, keywords: Any) -> Any:
            if is_method:
                return templates.signature(result(self.this), *arguments, recvr=self.this)
            if arguments and isinstance(arguments[0], _ListType):
                return templates.signature(result(arguments[0]), *arguments)
            return None

    def register(emit: Lowering) -> Lowering:
        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            block = _Block(context, builder, signature.args[0], values[0])
            value = emit(block, *values[1:], *signature.args[1:])
            return context.get_dummy_value() if value is None else value

        if is_method:
            _METHODS[name] = Typing
        else:
            templates.infer_global(name)(Typing)
        lower_builtin(Typing.key, _ListType, types.VarArg(types.Any))(lower)
        return emit

    return register


@templates.infer_getattr
class _Methods(templates.AttributeTemplate):  # type: ignore[misc]
    key = _ListType

    def generic_resolve(self, rows: _ListType, name: str) -> Any:
        return types.BoundFunction(_METHODS[name], rows) if name in _METHODS else None


@_operation(len, lambda rows: types.int64)
def _len(block: _Block) -> Any:
    return block.length()


@_operation(operator.getitem, lambda rows: rows.row)
def _getitem(block: _Block, index: Any, index_type: Any) -> Any:
    return block.read(index)


@_operation(operator.setitem, lambda rows: types.none)
def _setitem(block: _Block, index: Any, row: Any, index_type: Any, row_type: Any) -> None:
    block.write(index, row, row_type)


@_operation("append", lambda rows: types.none)
def _append(block: _Block, row: Any, row_type: Any) -> None:
    index = block.length()
    block.check(index, block.members.capacity)
    block.resize(block.builder.add(index, _CELL(1)))
    block.write(index, row, row_type)


@_operation("pop", lambda rows: rows.row)
def _pop(block: _Block) -> Any:
    index = block.builder.sub(block.length(), _CELL(1))
    row = block.read(index)
    block.resize(index)
    return row


@_operation("clear", lambda rows: types.none)
def _clear(block: _Block) -> None:
    block.resize(_CELL(0))


@_operation("copy", lambda rows: rows)
def _copy(block: _Block) -> Any:
    length = block.length()
    copy = _Block(block.context, block.builder, block.type)
    copy.members.block, copy.members.capacity = block.members.spare, length
    copy.resize(length)
    for place in block.type.places:
        if place.offset == 0:
            ends = copy.cell(place, _CELL(0)), block.cell(place, _CELL(0))
            cgutils.raw_memcpy(block.builder, *ends, length, place.stride * _CELL.width // 8)
    return copy.members._getvalue()


def _iterate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    iterator = context.make_helper(builder, signature.return_type)
    iterator.rows = values[0]
    iterator.length = _Block(context, builder, signature.args[0], values[0]).length()
    iterator.index = cgutils.alloca_once_value(builder, _CELL(0))
    return iterator._getvalue()


def _advance(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    iterator = context.make_helper(builder, signature.args[0], values[0])
    index = builder.load(iterator.index)
    has_more = builder.icmp_signed("<", index, iterator.length)
    result.set_valid(has_more)
    with builder.if_then(has_more):
        result.yield_(_Block(context, builder, signature.args[0].rows, iterator.rows).read(index))
        builder.store(builder.add(index, _CELL(1), flags=["nsw"]), iterator.index)


lower_builtin("getiter", _ListType)(_iterate)
lower_builtin("iternext", _IteratorType)(iternext_impl(RefType.UNTRACKED)(_advance))


def _list_at(typing: Any, row_class: Any, cells: Any, start: Any, spare: Any) -> Any:
    fields = [_FIELD_TYPES[hint] for hint in get_type_hints(row_class.instance_class).values()]
    list_type = _ListType(types.BaseTuple.from_types(fields, row_class.instance_class))

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(cells)(context, builder, values[1]).data
        block = _Block(context, builder, list_type)
        block.members.block, block.members.spare = (builder.gep(data, [at]) for at in values[2:])
        block.members.capacity = builder.load(block.header(CAPACITY))
        return block.members._getvalue()

    return list_type(row_class, cells, types.int64, types.int64), emit


class _ListAt(Protocol):
    def __call__(
        self, row_class: type[Row], cells: NDArray[np.int64], start: int, spare: int
    ) -> list[Row]:
        """The list whose block is at `cells[start]`. Its copies go to `cells[spare]`."""


list_at: _ListAt = intrinsic(_list_at)
