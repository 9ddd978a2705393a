"""Lists, under a finding, the other ways in which its bug has shown."""

import attrs

from twinbook.fuzz.triage.bugs import Bug, Variant
from twinbook.oracle.cases.making import CaseMaker, Finding
from twinbook.oracle.explain.units import EngineUnits
from twinbook.oracle.explain.wording import counted
from twinbook.oracle.kinds.catalogue import kind_named

_MOST_LISTED, _MOST_COMMANDS = 8, 8


def _words(variant: Variant, maker: CaseMaker) -> str:
    """The title that it would have as a finding, and then its commands."""
    case = maker.described(variant.shrunk, variant.ignored)
    kind = kind_named(case.kind)
    # A wrong answer that was not seen again, being flaky or in a long flow, cannot be described.
    is_described = case.actual or kind.failure_words or kind.explanation
    title = kind.explain(case).title if is_described else f"A difference in {case.kind}"
    if len(case.commands) > _MOST_COMMANDS:
        return f'"{title}", after {counted(len(case.commands), "command")}'
    return f'"{title}", after: {"; ".join(map(EngineUnits.of(case).command, case.commands))}'


def with_symptoms(bug: Bug, maker: CaseMaker) -> Finding:
    """The shortest flow for each kind of failure other than the finding's own."""
    finding, (first, *others) = bug.finding, bug.variants
    shortest = {v.shrunk.symptom[:2]: v for v in sorted(others, key=lambda v: -len(v.features))}
    shortest.pop(first.shrunk.symptom[:2], None)
    listed = [shortest[symptom] for symptom in sorted(shortest)[:_MOST_LISTED]]
    for variant in listed:
        variant.words = variant.words or _words(variant, maker)
    symptoms = [variant.words for variant in listed]
    case = attrs.evolve(finding.case, symptoms=symptoms or finding.symptoms)
    # A later variant may show that the limit has to be lower.
    magnitudes = finding.magnitudes and tuple(m for v in bug.variants for m in v.magnitudes)
    return attrs.evolve(finding, case=case, magnitudes=magnitudes)
