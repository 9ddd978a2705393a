"""Runs the exchange on one session, serially or threaded or both ways, and audits it."""

from pathlib import Path
from typing import Any

from twinbook.engines.compiled.codes import REASONS
from twinbook.engines.exchange.log import Sync
from twinbook.engines.exchange.model import UNFUNDED, TradingSession
from twinbook.oracle.exchange.folder import Run, disagreements, run_into


def run_exchange(
    session: TradingSession, out: Path, mode: str, sync: Sync, resume: bool, names: Any
) -> tuple[dict[str, Run], list[str]]:
    """The run of each mode, and what the audits and the comparison of the two found wrong."""
    folders = {"serial": out, "threaded": out / "threaded"} if mode == "both" else {mode: out}
    runs = {m: run_into(folder, session, m, sync, resume, names) for m, folder in folders.items()}
    faults = [f"audit of {m}: {fault}" for m, run in runs.items() for fault in run.audit.faults]
    faults += disagreements(runs["threaded"], runs["serial"]) if mode == "both" else []
    return runs, faults


def counts_of(run: Run) -> dict[str, Any]:
    reasons, codes = run.closing.reasons, [(UNFUNDED, "unfunded"), *enumerate(REASONS)]
    return {
        "commands": len(reasons),
        "accepted": int((run.is_place & (reasons == 0)).sum()),
        "rejected": int((run.is_place & (reasons != 0)).sum()),
        "trades": run.closing.trades,
        "reasons": {str(name): int((reasons == code).sum()) for code, name in codes if name},
        "dust": run.audit.dust,
    }
