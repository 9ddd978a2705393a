"""The options for reading a flow file, and the result of reading one."""

import numpy as np
from attrs import field, frozen
from numpy.typing import NDArray

from twinbook.engines.compiled.records import Rows
from twinbook.engines.errors import InputError
from twinbook.engines.formats.units import MOST_DECIMALS, Units
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules


@frozen(kw_only=True)
class ReadOptions:
    """What a file cannot say for itself. Messages call each by its command-line flag."""

    price_decimals: int | None = None
    qty_decimals: int | None = None
    usual_decimals: tuple[int | None, int | None] = (None, None)  # where those are not given
    decimal_mark: str | None = None
    encoding: str | None = None
    ignore_columns: tuple[str, ...] = ()

    def __attrs_post_init__(self) -> None:
        for name, decimals in (("price", self.price_decimals), ("qty", self.qty_decimals)):
            if decimals is not None and decimals not in range(MOST_DECIMALS + 1):
                raise InputError(
                    f"--{name}-decimals must be from 0 to {MOST_DECIMALS}, not {decimals!r}"
                )
        if self.decimal_mark not in (None, ".", ","):
            raise InputError(f"--decimal-mark must be '.' or ',', not {self.decimal_mark!r}")


@frozen(kw_only=True, eq=False)
class FlowFile:
    """The commands of a file, and what is needed to talk about them in the file's terms."""

    path: str
    flow: Flow
    units: Units
    _lines: NDArray[np.int64] = field(repr=False)
    rules: Rules | None = None
    """The rules that the format implies, if it implies any."""
    is_fill: NDArray[np.bool_] | None = field(default=None, repr=False)
    """Which commands are marked FILL, if the format has phases."""
    notes: tuple[str, ...] = ()
    """What was assumed or left unread, each as "FILE:LINE: remark". Show these to the user."""

    def line_of(self, step: int) -> int:
        """The line on which a command starts. Steps count from 0 and lines from 1."""
        return int(self._lines[step])


def joined(blocks: list[Rows]) -> Rows:
    """One array of all the blocks, which are used up so that memory is not needed twice."""
    rows = np.empty(sum(map(len, blocks)), blocks[0].dtype)
    end = len(rows)
    while blocks:
        block = blocks.pop()
        rows[end - len(block) : end].view(np.uint8)[:] = block.view(np.uint8)
        end -= len(block)
    return rows
