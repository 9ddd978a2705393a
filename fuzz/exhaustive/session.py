"""An exhaustive search from start to verdict."""

from collections.abc import Callable

from twinbook.fuzz.campaign.locating import add_suspects
from twinbook.fuzz.campaign.startup import RECALLING, fixed_cases, loaded_engine, recording_stop
from twinbook.fuzz.campaign.timer import SHRINK_OVERRUN, RunTimer
from twinbook.fuzz.exhaustive.proof import Proof, Prover
from twinbook.fuzz.settings import Settings
from twinbook.oracle.verdict import sufficiency
from twinbook.oracle.verdict.result import RunResult
from twinbook.oracle.verdict.sufficiency import Shortfall


def run_proof(
    settings: Settings,
    depth: int,
    timer: RunTimer,
    say: Callable[..., None],
    watch: Callable[[Proof], None],
) -> tuple[RunResult, Proof | None]:
    """There is no proof if the run was stopped while it started."""
    result = RunResult(settings.engine_name)
    with recording_stop(result, timer), loaded_engine(settings, result, timer) as harness:
        prover = Prover(harness, depth)
        say(*harness.record_conventions())
        with timer.starting(RECALLING):
            paths = harness.maker.folder.paths()
            result.fixed = list(fixed_cases(harness, paths, only_known=True))
        timer.begin_search()

        def watch_time(proof: Proof) -> None:
            watch(proof)
            if proof.tally.commands < sufficiency.commands_needed(settings.seconds):
                timer.extend_short_run(0.5)

        with timer.doing("trying every sequence", SHRINK_OVERRUN):
            proof = prover.run(watch=watch_time, budget=timer.budget)
    if result.shortfall:
        return result, None
    result.tally, result.findings = proof.tally, proof.findings
    result.shortfall = _shortfall(proof, settings, timer)
    add_suspects(harness, result, timer, say)
    return result, proof


def _shortfall(proof: Proof, settings: Settings, timer: RunTimer) -> Shortfall | None:
    if proof.stopped == "interrupted":
        return sufficiency.interruption(proof.tally)
    if proof.shortest_failure and not proof.findings:
        return sufficiency.unexamined_failure()
    if proof.stopped == "time":
        startup = timer.startup_seconds or 0
        return sufficiency.too_few_commands(proof.tally, settings.seconds, startup)
    return sufficiency.too_little_matching(proof.tally, is_mixed=False)
