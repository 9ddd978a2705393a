"""Advice for a hang that is only a slow answer."""

import contextlib

import attrs

from twinbook.engines.adapters.engine_names import is_built_in
from twinbook.engines.adapters.isolation.driver import IsolatedDriver
from twinbook.engines.loading import load_engine
from twinbook.oracle.advice.remedy import Remedy
from twinbook.oracle.advice.trials import Trials
from twinbook.oracle.compare.comparison import Comparison

# A real hang makes us wait for all that is tried. What is advised leaves a margin.
_TRIED, _ADVISED = 3, 5


def slowness_advice(trials: Trials) -> str:
    subject = trials.comparison.subject
    usual = subject.resource_limits
    longer = attrs.evolve(usual, seconds=_TRIED * usual.seconds)
    if is_built_in(subject.name) or 2 * longer.seconds > trials.budget.left():
        return ""
    with contextlib.ExitStack() as stack:
        if subject.name.isidentifier() and isinstance(subject.driver, IsolatedDriver):
            # A class that was given as an object cannot be loaded again by its name.
            subject.driver.allow(longer)
            stack.callback(subject.driver.allow, usual)
        else:
            again = load_engine(subject.name, allowance=longer)
            subject = attrs.evolve(subject, driver=again.driver)
            stack.callback(again.driver.close)
        patient = Comparison(subject)
        with patient.ignoring(trials.comparison.ignored):
            if patient.check(trials.flow, trials.rules):
                return ""
    seconds = f"{_ADVISED * usual.seconds:f}".rstrip("0").rstrip(".")
    return (
        f"The engine is slow here, and not stuck: it answered correctly when it was given "
        f"{longer.seconds:g} s. "
        + Remedy(f"--hang-time {seconds}s").words("that is fast enough", subject)
    )
