"""The speed of the exchange, and the share of each of its stages."""

from twinbook.bench.figures.processes import precompile, twinbook
from twinbook.bench.figures.table import Table, rounded
from twinbook.bench.figures.workspace import Workspace
from twinbook.engines.exchange.model import Rounding
from twinbook.fuzz.workloads.datasets import Dataset
from twinbook.fuzz.workloads.funding import dataset_session

_DATASET = "spot-highbal"


def _seconds_from_csv(space: Workspace, size: str) -> float:
    twinbook(space.folder, "generate", _DATASET, size, "--out=orders.csv")
    balances = dataset_session(Dataset(name=_DATASET, commands=1), Rounding.EXACT).balances
    rows = (f"{row['user']},{row['asset']},{row['avail']}\n" for row in balances)
    (space.folder / "balances.csv").write_text("user_id,asset_id,avail\n" + "".join(rows))
    command = "exchange", "orders.csv", "--balances=balances.csv"
    precompile(space.folder, *command, "--out=first")
    return twinbook(space.folder, *command, "--out=second").seconds


def speed(space: Workspace, places: int = 1_000_000) -> Table:
    table, size = Table({"Run": str, "Seconds": rounded}), f"--commands={places}"
    precompile(space.folder, "bench", _DATASET, "--commands=1000", "--with-balances", "--rounds=1")
    result = twinbook(space.folder, "bench", _DATASET, size, "--with-balances").json()
    modes = {mode["engine"]: mode for mode in result["engines"]}
    for name, mode in modes.items():
        table.add(f"{name.title()}, from memory", mode["commands"] / mode["commands_per_second"])
    table.add("Serial, from the CSV, with start-up", _seconds_from_csv(space, size))
    stages = modes["serial"]["stage_seconds"]
    shares = (f"{stage} {seconds / sum(stages.values()):.0%}" for stage, seconds in stages.items())
    table.notes.append(f"The stages' shares of a serial run: {', '.join(shares)}.")
    return table
