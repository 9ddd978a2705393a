"""Advice for a finding that needs a kind of input which the engine never claimed to handle.

Any bug vanishes if enough is ruled out. So an input is named only if the engine gets it wrong
nearly wherever it comes, and gets the same commands right without it.
"""

import builtins
import itertools

from twinbook.engines.model.flow import Flow, snapshot_rows
from twinbook.engines.model.scope import INPUTS, Limits
from twinbook.oracle.advice.nearby_flows import nudged
from twinbook.oracle.advice.remedy import Remedy
from twinbook.oracle.advice.trials import Trials, spread
from twinbook.oracle.compare.interfaces import is_python_adapter
from twinbook.oracle.coverage.features import RULED_OUT_BY, Feature, Features
from twinbook.oracle.shrinking.fewer_commands import SHORT

_COMMAND = (
    Feature.PLACE | Feature.CANCEL | Feature.REDUCE | Feature.REPLACE | Feature.MOVE | Feature.CLOCK
)
_TERMS = (
    Feature.MARKET | Feature.FOK | Feature.IOC | Feature.STOP | Feature.ICEBERG | Feature.EXPIRY
    | Feature.BUDGET | Feature.POST_ONLY | Feature.RESERVE | Feature.MIN_QTY | Feature.OWNED
)  # fmt: skip
# These have a name of their own, so they are no evidence for ruling out the wider input.
_NARROWER = {
    "dead_ids": Feature.UNKNOWN_ID,
    "reduce_to_zero": Feature.OVER_REDUCE,
    "unordered_ids": Feature.REUSED_ID,
}
_MOST_SAMPLES, _MOST_CONTROLS, _NEARLY_ALL = 10, 4, 0.7
_DELIBERATE = ("KeyError", "LookupError", "ValueError", "RuntimeError", "Exception")


def input_advice(trials: Trials) -> str:
    features = trials.comparison.classifier.classify(trials.flow, trials.rules).features
    steps = {name: step for name in INPUTS if (step := _first_with(features, name)) is not None}
    # A new order with an old id is unordered too, but it is the old id that matters.
    if steps.keys() & {"duplicate_ids", "reused_ids"}:
        steps.pop("unordered_ids", None)
    # Of two that overlap, INPUTS has the wider first, except for reduces.
    for name in sorted(steps, key=lambda name: name == "over_reduce"):
        limits = Limits(without=[name])
        if steps[name] == len(features) - 1 and _is_handled_nearby(trials, name):
            continue
        if _is_never_handled(trials, name, features[steps[name]]) and trials.is_ruled_out_by(
            limits
        ):
            return _exception_advice(trials) or (
                f"The case needs {INPUTS[name]}, and the engine differs from the reference on "
                "most such input. "
                + Remedy.of_limits(limits).words(
                    "it is not meant to be sent any", trials.comparison.subject
                )
            )
    return ""


def _first_with(features: Features, name: str) -> int | None:
    """A command that is invalid or a duplicate is rejected for that, and shows no other input."""
    rejected = {"invalid": 0, "duplicate_ids": Feature.INVALID}
    masking = rejected.get(name, Feature.INVALID | Feature.DUPLICATE_ID)
    for step, each in enumerate(features.tolist()):
        if not each & masking and any(each & wanted == wanted for wanted in RULED_OUT_BY[name]):
            return step
    return None


def _is_handled_nearby(trials: Trials, name: str) -> bool:
    """Whether the last command still has this input, but passes, when a number is changed."""
    if len(trials.flow) > SHORT:
        return False
    for flow in itertools.islice(nudged(trials.flow), _MOST_SAMPLES):
        classified = trials.comparison.classifier.classify(flow, trials.rules)
        is_alike = _first_with(classified.features, name) == len(flow) - 1
        if is_alike and classified.inside.all() and trials.passes(flow):
            return True
    return False


def _is_never_handled(trials: Trials, name: str, command: int) -> bool:
    """`command` has the features of the one in the case that has this input."""
    samples, controls, alike = [], [], command & (_COMMAND | _TERMS)
    untelling = _NARROWER.get(name, 0)
    if name == "market_beyond_liquidity":  # refusing these may look the same as cancelling them
        untelling = (Feature.FOK | Feature.FACING_EMPTY | Feature.STOP) & ~command
    for flow, features in trials.samples:
        if (step := _first_with(features, name)) is None:
            controls += [flow] * any(each & alike == alike for each in features.tolist())
        elif features[step] & _COMMAND == command & _COMMAND:
            samples += [(flow, step)] * (not features[step] & untelling)
    wrong = right = 0
    for flow, step in spread(samples, _MOST_SAMPLES):
        found = trials.play(flow).divergence
        wrong, right = wrong + bool(found and found.step >= step), right + (not found)
        if right > (1 - _NEARLY_ALL) * _MOST_SAMPLES:
            return False
    if not wrong or wrong < _NEARLY_ALL * (wrong + right):
        return False
    passed = [trials.passes(flow) for flow in spread(controls, _MOST_CONTROLS)]
    return 2 * sum(passed) >= len(passed)


def _exception_advice(trials: Trials) -> str:
    """For an engine that raises where the reference rejects, and leaves its book as it was."""
    subject, flow = trials.comparison.subject, trials.flow
    if trials.failure.expected["outcome"] == "accepted" or not is_python_adapter(subject):
        return ""
    found = trials.play(flow).divergence
    error = found and found.step == len(flow) - 1 and found.engine_failure
    if not error or error.is_fatal or error.is_bad_output:
        return ""
    name = error.site.partition(" ")[0]  # the site of an exception starts with its class
    is_deliberate = name in _DELIBERATE or not hasattr(builtins, name)
    afterwards: Flow = flow.with_rows(snapshot_rows())
    if not is_deliberate or next(trials.comparison.rounds(afterwards)).divergence:
        return ""
    has_rejects = "outcome.accepted" in trials.scope.reported
    action = (
        f"{name} to the adapter's rejects."
        if has_rejects
        else f"this to the adapter:\n  rejects = {name}"
    )
    return (
        f"The reference rejects this command, and the engine raised {name} and left its book as it "
        f"was. If that is how it rejects a command, add {action}"
    )
