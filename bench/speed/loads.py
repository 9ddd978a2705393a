"""The first phase of a benchmark: everything generated or read into memory."""

import os
from typing import NamedTuple

import numpy as np

from twinbook.engines.compiled.records import picked
from twinbook.engines.errors import InputError
from twinbook.engines.formats.flow_file import FlowFile
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.engines.model.scope import Limits
from twinbook.fuzz.workloads import exchange_core, spot
from twinbook.fuzz.workloads.datasets import Dataset
from twinbook.fuzz.workloads.translation import Translator

_MOST_DROPPED = 0.1


class Load(NamedTuple):
    name: str
    flow: Flow
    fill: int  # the first so many commands build the book, and are not timed
    rules: Rules | None
    remark: str = ""

    @property
    def timed(self) -> int:
        return len(self.flow) - self.fill


def dataset_load(dataset: Dataset) -> Load:
    if dataset.is_spot:
        return Load(dataset.name, spot.spot_flow(dataset.spot_rows()), 0, None)
    made = dataset.workload().commands("interleaved" if dataset.interleave else "by phase")
    name = dataset.name + " interleaved" * dataset.interleave
    return Load(name, made.flow, int(made.is_fill.sum()), exchange_core.RULES)


def file_load(file: FlowFile) -> Load:
    name = os.path.basename(file.path)
    if file.is_fill is None:
        return Load(name, file.flow, 0, file.rules)
    if file.is_fill.all():
        raise InputError(f"{file.path}: every command is FILL, so there is nothing to time")
    rows = picked(file.flow.rows, np.argsort(~file.is_fill, kind="stable"))
    return Load(name, file.flow.with_rows(rows), int(file.is_fill.sum()), file.rules)


def fitted(load: Load, rules: Rules, limits: Limits, engine: str) -> Load:
    """The load, rewritten to use only the commands that an engine supports."""
    flow, kept, rewritten = Translator(limits).translate(load.flow, rules)
    dropped = len(kept) - len(flow)
    if dropped > _MOST_DROPPED * len(kept) or not kept[load.fill :].any():
        ranges = ", ".join(f"{name}={value}" for name, value in limits.ranges().items())
        raise InputError(
            f"{dropped:,} of the {len(kept):,} commands of {load.name} are not for {engine}: "
            f"they need something that it lacks, or are outside its limits ({ranges or 'none'})"
        )
    remark = f"{rewritten:,} commands rewritten and {dropped:,} dropped to suit it"
    return Load(
        load.name, flow, int(kept[: load.fill].sum()), rules, remark * bool(rewritten or dropped)
    )
