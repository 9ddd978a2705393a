"""The agreement of both compiled engines with the plain reference."""

from twinbook.bench.figures.table import Table, count, rounded
from twinbook.bench.figures.workspace import Workspace
from twinbook.bench.power import authority


def agreement(space: Workspace, commands: int = 2_000_000) -> Table:
    counts = dict.fromkeys(("Commands that agree", "Streams", "Sets of rules"), count)
    return Table({**counts, "Processor seconds": rounded}, [authority.measure(commands, seed=0)])
