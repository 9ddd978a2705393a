"""What comes with a finding: advice, suspect lines, and the cost of line coverage."""

from collections.abc import Iterable
from pathlib import Path

from twinbook.bench.figures.building import cpp_example, require_compiler
from twinbook.bench.figures.processes import compile_search, precompile, twinbook
from twinbook.bench.figures.table import Failed, Table, count, percent, rounded
from twinbook.bench.figures.workspace import Workspace, checkout, python_example, quietly
from twinbook.bench.power.locating.score import score_locating
from twinbook.bench.power.shortest_flows import LONG, shortest_flow
from twinbook.engines.compiled.tiering import TIERING
from twinbook.engines.faults import FAULTS
from twinbook.engines.model.flow import Flow
from twinbook.fuzz.campaign.harness import Harness
from twinbook.fuzz.settings import Settings
from twinbook.oracle.cases.reproducer import traced

_RUNS_OF_A_FLAKE = 100
# Advice replays a flow many times, which takes minutes for the long faults.
_SHORT_FAULTS = tuple(fault for fault in FAULTS if fault not in LONG)
_SHARES = {
    "Line first": "line_first",
    "Line in the first five": "line_in_five",
    "Function in the first three": "function_in_three",
    "One of the first three lines is in it": "function_in_three_lines",
}


def _advice_on(fault: str, cases: Path) -> str:
    commands, rules = shortest_flow(fault)
    with Harness(Settings(engine=f"fault:{fault}", cases=cases, rules=rules)) as harness:
        flow, comparison = Flow.of(commands), harness.comparison
        for _ in range(_RUNS_OF_A_FLAKE):
            if found := comparison.check(flow, rules):
                failed = traced(comparison, flow, rules, found)
                failed = failed._replace(minimal=True).with_magnitudes(comparison)
                if finding := harness.maker.keep(failed, failed, None, {}):
                    return finding.advice
    raise Failed(f"the shortest flow of {fault} does not expose it")


def advice(space: Workspace, faults: Iterable[str] = _SHORT_FAULTS) -> Table:
    TIERING.prefer_compiled()
    given = {fault: _advice_on(fault, space.folder / fault) for fault in faults}
    table = Table({"Short planted faults": count, "Given advice or a remark": count})
    table.add(len(given), sum(map(bool, given.values())))
    return table


def suspects(space: Workspace, sample: int | None = None, pairs: int = 12) -> Table:
    table = Table(
        {
            "Engine": str,
            "Mutants": count,
            "Found": count,
            **dict.fromkeys(_SHARES, percent),
            "Lines that ran: median": rounded,
            "Most": count,
            "Seconds to rank": rounded,
        }
    )
    for name, own_pairs in (("examples/python", pairs), ("examples/cpp", 0)):
        with table.attempt(name):
            if name == "examples/cpp":
                require_compiler()
            score = score_locating(checkout() / name, 1, sample, own_pairs, space.jobs, quietly)
            keys = *_SHARES.values(), "median_lines_run", "most_lines_run", "median_seconds"
            mutants = score["found"] + score["survived"]
            table.add(name, mutants, score["found"], *(score[key] for key in keys))
            if own_pairs:
                table.notes.append(
                    "In {name}, {wrongly_linked} of {of_two_mutants} pairs of findings from two "
                    "mutants were marked as one bug, and {rightly_linked} of {of_one_mutant} "
                    "pairs from one mutant.".format(name=name, **score["links"])
                )
    return table


def line_coverage(space: Workspace, python_streams: int = 300, cpp_streams: int = 1000) -> Table:
    table = Table(
        {"Engine": str, "Streams": count, "Processor seconds": rounded, "With coverage": rounded}
    )

    def measure(name: str, engine: object, streams: int) -> None:
        command = "fuzz", "--engine", engine, "--jobs=1", "--seed=1", f"--cases={name}"
        precompile(space.folder, *command, f"--streams={min(streams, 50)}")
        runs = [
            twinbook(space.folder, *command, f"--streams={streams}", *flags)
            for flags in ([], ["--coverage"])
        ]
        table.add(name, streams, *(each.processor_seconds for each in runs))

    engine = python_example()
    compile_search(space.folder)
    measure("examples/python", engine, python_streams)
    with table.attempt("examples/cpp"):
        measure("examples/cpp", cpp_example(space.folder, "-O0 -g --coverage"), cpp_streams)
    return table
