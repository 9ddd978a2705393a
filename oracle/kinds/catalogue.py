"""Every kind of finding, and the lookup from the name that is stored for it."""

import functools
from collections.abc import Mapping
from typing import Any

from twinbook.engines.driver import ResourceLimits
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.cases.case import Case
from twinbook.oracle.compare.comparison import REFERENCE, Comparison, Divergence
from twinbook.oracle.compare.failure import NONDETERMINISM, Failure, examine
from twinbook.oracle.compare.symptom import Observation, Symptom
from twinbook.oracle.explain import rulebook
from twinbook.oracle.explain.explanation import Explanation, Rule
from twinbook.oracle.explain.titles import explain_difference
from twinbook.oracle.kinds.kind import FLAKY_RUNS, Component, Kind
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations

_CASES = "docs/cases.md"


class WrongOutcome(Kind):
    name, component = "outcome", Component.VALIDATION
    suspect_fields, needs_views = ("outcome.reason",), False


class WrongTrades(Kind):
    name, component, needs_views = "trades", Component.MATCHING, False
    suspect_fields = ("trade.price", "trade.taker", "trade.taker trade.maker", "trade")


class WrongCancels(Kind):
    name, suspect_fields, needs_views = "cancels", ("cancelled",), False


class WrongOrders(Kind):
    name, suspect_fields, component = "orders", ("order",), Component.QUEUES


class WrongStops(Kind):
    name, suspect_fields, component = "stops", ("waiting",), Component.STOPS


class WrongLevels(Kind):
    name, suspect_fields = "levels", ("level",)


class WrongBestPrice(Kind):
    name, suspect_fields = "best_price", ("best",)


class WrongSideTotal(Kind):
    name, suspect_fields = "side_total", ("side",)


class WrongLookup(Kind):
    name, suspect_fields = "lookup", ("lookup",)


class RaisedException(Kind):
    name, may_be_in_a_query = "exception", True
    failure_words = "raised an exception"


class MalformedAnswer(Kind):
    name, may_be_in_a_query, needs_views = "bad_output", True, False
    failure_words = "gave an answer that cannot be read"


class Crash(Kind):
    name, may_be_in_a_query, is_distinctive, may_be_delayed = "crash", True, False, True
    repeats = 3  # each one costs a new process
    failure_words = "crashed"


class Hang(Kind):
    failure_words = "stopped answering"
    name, is_distinctive, is_slow, repeats = "hang", False, True, 0
    may_be_slowness = True

    def confirm(self, comparison: Comparison, flow: Flow, rules: Rules) -> Failure | None:
        """It was a false alarm if the flow passes when it is given the full limits."""
        return examine(comparison, flow, rules)

    def conditions(self, limits: ResourceLimits) -> dict[str, Any]:
        return {} if limits == ResourceLimits() else _options(limits)

    def doubt_about_a_pass(self, origin: Mapping[str, Any], limits: ResourceLimits) -> str | None:
        then = {**_options(ResourceLimits()), **origin}
        for option, now in _options(limits).items():
            if isinstance(then[option], int | float) and now > then[option]:
                return "it was found with a lower --hang-time or --memory"
        return None


def _options(limits: ResourceLimits) -> dict[str, Any]:
    return {"hang_time": limits.seconds, "memory": limits.megabytes}


class OutOfMemory(Hang):
    failure_words = "ran out of memory"
    name, may_be_slowness = "memory", False


class Nondeterminism(Kind):
    name, is_flaky, shows_in_one_run = NONDETERMINISM, True, False
    test_body = """\
    with EngineValidator(engine=engine, rules=RULES{limits}) as validator:
        for _ in range(50):  # the engine goes wrong on some runs only
            result = validator.run(COMMANDS)
            assert result.passed, result.explanation()
            validator.reset()
"""

    def explain(self, case: Case) -> Explanation:
        title = "The same commands give different answers from run to run"
        if case.actual is not None:
            sometimes = explain_difference(case).title
            title += f". On some runs: {sometimes[:1].lower()}{sometimes[1:]}"
        return Explanation(title, rulebook.DETERMINISTIC)

    def reproduce(self, comparison: Comparison, flow: Flow, rules: Rules) -> Divergence | None:
        return next(filter(None, (comparison.check(flow, rules) for _ in range(FLAKY_RUNS))), None)

    def doubt_about_a_pass(self, origin: Mapping[str, Any], limits: ResourceLimits) -> str | None:
        return "it does not fail on every run"


class BrokenRelation(Kind):
    name, shows_in_one_run = METAMORPHIC, False
    explanation = Explanation(
        "The answers changed when the flow was rewritten or split in a way that should not matter",
        Rule("Such a change has an effect that is known in advance.", "Metamorphic checks", _CASES),
    )
    test_body = """\
    subject = load_engine(engine{limits})
    with closing(subject.driver):
        broken = check_relations(Comparison(subject), Flow.of(COMMANDS), RULES)
    assert broken is None, broken.words
"""

    def observe(self, comparison: Comparison, flow: Flow, rules: Rules) -> Observation | None:
        found = self.reproduce(comparison, flow, rules)
        return Observation(found.step, Symptom(*found.symptom)) if found else None

    def reproduce(self, comparison: Comparison, flow: Flow, rules: Rules) -> Divergence | None:
        broken = check_relations(comparison, flow, rules)
        return broken.divergence() if broken else None

    def confirm(self, comparison: Comparison, flow: Flow, rules: Rules) -> Failure | None:
        if not (broken := check_relations(comparison, flow, rules)):
            return None
        return Failure(
            flow[: broken.step + 1], rules, self.name, broken.words, site=broken.relation
        )


class OwnFault(Kind):
    name, is_own_fault, shows_in_one_run = REFERENCE, True, False
    explanation = Explanation(
        "One of twinbook's own compiled engines disagrees with its plain reference",
        Rule("The reference confirms every finding.", "What is compared", _CASES),
    )
    advice = (
        "This is a bug in twinbook itself, and not in your engine: one of its compiled engines "
        "disagrees with its plain reference. Please send this case to twinbook's maintainers. "
        "Until it is fixed, twinbook may misjudge your engine."
    )
    test_body = f"""{Kind.test_body}\
    for own in Comparison(load_engine("reference")).self_checks:
        found = own.check(Flow.of(COMMANDS), RULES)
        assert found is None, f"twinbook's {{own.subject.name}} disagrees with its plain reference"
"""


class BrokenInvariant(Kind):
    name = "invariant"
    explanation = Explanation("twinbook's own reference broke an invariant", rulebook.INVARIANTS)


class WrongLoggedTrade(Kind):
    """This and its subclasses come from shadow mode, which saw a log and not an engine."""

    name, has_whole_answer = "wrong_trade", False
    explanation = Explanation("A logged trade differs from the one that was due", rulebook.MATCHES)


class UnloggedTrade(WrongLoggedTrade):
    name = "missing_trade"
    explanation = Explanation("A trade that was due is missing from the log", rulebook.MATCHES)


class ExtraLoggedTrade(WrongLoggedTrade):
    name = "extra_trade"
    explanation = Explanation("The log has a trade that was not due", rulebook.MATCHES)


class MisorderedLog(WrongLoggedTrade):
    name = "out_of_order"
    explanation = Explanation("The log has its trades in the wrong order", rulebook.EVENT_ORDER)


class ShortLog(WrongLoggedTrade):
    name = "log_ends_early"
    explanation = Explanation("The log ends before a trade that was due", rulebook.REPORTED)


class ChangedAnswer(Kind):
    name, has_suspects = "stored_answer", False
    explanation = Explanation(
        "The reference no longer gives the answer that is stored in this case",
        Rule("A saved case keeps the reference's answer.", "The file", "docs/cases.md"),
    )
    advice = (
        "This says nothing about your engine. Either the case file was edited, or twinbook's "
        "reference has changed since the case was saved."
    )


class WrongExchange(Kind):
    name, has_suspects = "exchange", False
    explanation = Explanation(
        "The exchange differs from a simple model of it, or fails its audit",
        Rule("Both must give the same ledgers and balances.", "Fuzzing it", "docs/exchange.md"),
    )
    test_body = """\
    session = Setup.of_json(EXCHANGE).day(Flow.of(COMMANDS), RULES)
    judge = Judge(engine, CaseFolder(tmp_path), shrink_seconds=0)
    assert judge.mismatches(session, seeds=range(40)) == []
"""


def kinds_under(base: type[Kind] = Kind) -> dict[str, type[Kind]]:
    found = {kind.name: kind for kind in base.__subclasses__()}
    return found | {name: sub for kind in found.values() for name, sub in kinds_under(kind).items()}


@functools.cache
def kind_named(name: str) -> Kind:
    """A name with no class, such as `invariant` or one from a later version, gets the defaults."""
    kind = kinds_under().get(name, Kind)()
    kind.name = name
    return kind
