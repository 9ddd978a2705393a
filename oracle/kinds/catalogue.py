"""Every kind of finding, and the lookup from the name that is stored for it."""

import functools
from collections.abc import Mapping
from typing import Any

from twinbook.engines.driver import ResourceLimits
from twinbook.engines.model.flow import Flow
from twinbook.engines.model.rules import Rules
from twinbook.oracle.compare.comparison import REFERENCE, Comparison, Divergence
from twinbook.oracle.compare.failure import NONDETERMINISM, Failure, examine
from twinbook.oracle.compare.symptom import Observation, Symptom
from twinbook.oracle.kinds.kind import FLAKY_RUNS, Component, Kind
from twinbook.oracle.metamorphic.checks import METAMORPHIC, check_relations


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


class MalformedAnswer(Kind):
    name, may_be_in_a_query, needs_views = "bad_output", True, False


class Crash(Kind):
    name, may_be_in_a_query, is_distinctive, may_be_delayed = "crash", True, False, True
    repeats = 3  # each one costs a new process


class Hang(Kind):
    name, is_distinctive, is_slow, repeats = "hang", False, True, 0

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
    name = "memory"


class Nondeterminism(Kind):
    name, is_flaky, shows_in_one_run = NONDETERMINISM, True, False
    test_body = """\
    with EngineValidator(engine=engine, rules=RULES{limits}) as validator:
        for _ in range(50):  # the engine goes wrong on some runs only
            result = validator.run(COMMANDS)
            assert result.passed, result.summary()
            validator.reset()
"""

    def reproduce(self, comparison: Comparison, flow: Flow, rules: Rules) -> Divergence | None:
        return next(filter(None, (comparison.check(flow, rules) for _ in range(FLAKY_RUNS))), None)

    def doubt_about_a_pass(self, origin: Mapping[str, Any], limits: ResourceLimits) -> str | None:
        return "it does not fail on every run"


class BrokenRelation(Kind):
    name, shows_in_one_run = METAMORPHIC, False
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


class WrongExchange(Kind):
    name = "exchange"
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
