"""The mutants of the locating benchmark change one line, and a hit is counted only if it is one."""

from twinbook.bench.power.locating.score import figures_of
from twinbook.bench.power.locating.subjects import EngineFolder
from twinbook.bench.power.locating.trials import MutantLocator
from twinbook.engines import Rules


def test_each_mutant_changes_its_own_line_and_no_other(root):
    original = (root / "examples/cpp/engine.cpp").read_text().splitlines()
    mutants = EngineFolder(root / "examples/cpp").mutants(0)
    assert len(mutants) >= 20
    for mutant in mutants:
        pairs = enumerate(zip(original, mutant.source.splitlines(), strict=True), 1)
        assert [number for number, (old, new) in pairs if old != new] == [mutant.line]


def test_a_trial_ranks_the_changed_line_and_a_miss_lowers_the_score(root, monkeypatch):
    monkeypatch.delenv("TWINBOOK_LOCATE_SECONDS")
    engine = EngineFolder(root / "examples/python")
    (mutant,) = [m for m in engine.mutants(0) if m.text == "traded = max(size, maker.size)"]
    hit = MutantLocator(engine, Rules())(mutant)
    assert hit.line_rank <= 5 < hit.lines_run
    figures = figures_of([hit, hit._replace(line_rank=6, function_rank=None)])
    assert (figures["line_in_five"], figures["function_in_three"]) == (0.5, 0.5)
