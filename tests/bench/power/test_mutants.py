"""The mutants are real changes, the interpreted book is sound, and the fuzzer kills them."""

import ast
import inspect

import pytest

from twinbook.bench.power.mutants import score
from twinbook.bench.power.mutants.equivalents import Claim, claims_for
from twinbook.bench.power.mutants.mutations import Mutant, all_mutants, mutants_of
from twinbook.bench.power.mutants.records import unpacked
from twinbook.bench.power.mutants.score import MutantBudget, MutantRunner
from twinbook.bench.power.mutants.trials import MutantStatus, MutantTrials
from twinbook.cli.bench import mutants as bench_mutants
from twinbook.engines import fast
from twinbook.engines.compiled.records import zeroed
from twinbook.engines.errors import InputError
from twinbook.engines.fast.store import LevelSlot
from twinbook.fuzz.streams.profiles import PROFILES
from twinbook.fuzz.streams.schedule import Schedule

QUICK = MutantBudget(prepared=50_000, brief=1_000)
SAMPLE = 80


@pytest.fixture(scope="module")
def mutants():
    return all_mutants()


@pytest.fixture(scope="module")
def trials():
    return MutantTrials(0, QUICK.prepared)


@pytest.fixture
def bench(twinbook, trials, monkeypatch):
    """The command, on the streams that are already prepared."""

    def run(*arguments, budget=QUICK):
        monkeypatch.setattr(score, "MutantTrials", lambda seed, commands: trials)
        monkeypatch.setattr(bench_mutants, "MutantBudget", lambda: budget)
        return twinbook("bench", "mutants", *arguments)

    return run


def edited(mutants, function, old="", new=""):
    module, name = function.split(".")
    tree = ast.parse(inspect.getsource(getattr(fast, module)))
    source = next(ast.unparse(node) for node in tree.body if getattr(node, "name", "") == name)
    assert old in source
    line = min(each.line for each in mutants if each.function == function)
    return Mutant(function, new, line, source.replace(old, new, 1))


def test_each_kind_of_change_is_made_once():
    source = "@inlined\ndef f(a, b):\n    c = a\n    if a.x < 1 and b:\n        a.x += c\n    else:\n        g(b)\ndef plain(a):\n    return a + 1"
    assert {mutant.text for mutant in mutants_of("m", source)} == {
        *(f"{change} if a.x < 1 and b:" for change in ("never", "always", "swap")),
        *(f"if a.x {test} and b:" for test in ("<= 1", ">= 1", "< 2", "< 0")),
        *("if a.x < 1 or b:", "if b:", "if a.x < 1:", "drop a.x += c", "a.x -= c", "drop g(b)"),
    }


def test_no_two_mutants_have_one_name(mutants):
    assert len({(mutant.function, mutant.text) for mutant in mutants}) == len(mutants) > 1500


def test_fields_wrap_like_their_types():
    (level,) = unpacked(zeroed(LevelSlot, 1))
    level.total, level.count, level.head = 2**63, 2**31, -1
    assert (level.total, level.count, level.head) == (-(2**63), -(2**31), 2**32 - 1)


def test_the_unmutated_book_passes_the_comparison(trials):
    schedule = Schedule(1, None, list(PROFILES))
    for flow, rules, *_ in map(schedule.stream, range(len(PROFILES))):
        assert trials.comparison.check(flow, rules) is None


def test_a_change_of_nothing_survives_in_every_function(trials, mutants):
    for function in {mutant.function for mutant in mutants}:
        assert trials.judge(edited(mutants, function), 1, 1).fate == MutantStatus.SURVIVED, function


@pytest.mark.parametrize(
    ("function", "old", "new", "fate", "evidence"),
    [
        ("takers.crosses", "<=", "<", MutantStatus.KILLED, "in stream"),
        (
            "chains.link",
            "buckets[bucket] =",
            "buckets[bucket + 999] =",
            MutantStatus.KILLED,
            "exception",
        ),
        ("matching._sweep_queues", "left > 0", "left >= 0", MutantStatus.KILLED, "in stream"),
        (
            "chains.find_order",
            "slot = store.orders[slot].chain",
            "pass",
            MutantStatus.KILLED,
            "hang",
        ),
        ("growth.rehash", "order.qty != 0", "False", MutantStatus.KILLED, "in stream"),
        ("page_tree.insert_page", ".weight <", ".weight >", MutantStatus.AUDITED, "outweighs"),
    ],
)
def test_how_a_mutant_dies(trials, mutants, function, old, new, fate, evidence):
    verdict = trials.judge(edited(mutants, function, old, new), 5_000, 2_000)
    assert (verdict.fate, evidence in verdict.evidence) == (fate, True), verdict


def test_a_false_claim_of_equivalence_is_an_error(trials, mutants):
    mutant = edited(mutants, "takers.crosses", "<=", "<")
    with pytest.raises(InputError, match=r"but it is killed .* takers\.crosses"):
        MutantRunner(trials, {mutant: Claim("wishful", is_exact=True)}, QUICK).run(mutant)


@pytest.mark.parametrize(
    ("entry", "complaint"),
    [
        ('function = "matching.gone"\nreason = "r"', "do not exist:\n  matching.gone"),
        ('function = "matching.sweep"\nreason = "r"\nmutants = ["x"]', "matching.sweep: x"),
        ('function = "matching.sweep"', "must have function, reason"),
    ],
)
def test_a_stale_or_unargued_entry_is_an_error(mutants, tmp_path, entry, complaint):
    (path := tmp_path / "listed.toml").write_text(f"version = 1\n[[equivalent]]\n{entry}")
    with pytest.raises(InputError, match=complaint):
        claims_for(mutants, path)


def test_the_fuzzer_kills_a_seeded_sample(bench):
    figures = bench("--sample", SAMPLE, "--jobs", 2, "--json").json()
    assert sum(figures[fate] for fate in MutantStatus) == len(figures["mutants"]) == SAMPLE
    # A full run has several times this budget, and is held to the target.
    assert figures["share_killed"] >= 0.94, [
        m for m in figures["mutants"] if m["fate"] == "survived"
    ]


def test_a_run_that_kills_too_few_fails(bench):
    ran = bench("--sample", 5, "--jobs", 1, budget=MutantBudget(0, 0))
    assert ran.status == 1
    assert "(survived 0 commands)" in ran.out
    assert "0.0% were killed" in ran.out


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (("mutants", "--rounds", 1), "--rounds is not for `twinbook bench mutants`"),
        (("growth", "--sample", 1), "--sample is only for `twinbook bench mutants`"),
    ],
)
def test_an_option_of_another_benchmark_is_refused(twinbook, arguments, complaint):
    ran = twinbook("bench", *arguments)
    assert ran.status == 2
    assert complaint in ran.err
