"""Lists, under a finding, the other ways in which its bug has shown."""

import attrs

from twinbook.fuzz.triage.bugs import Bug, Variant
from twinbook.oracle.cases.making import Finding
from twinbook.oracle.explain.wording import command_words, counted

_MOST_LISTED, _MOST_COMMANDS = 8, 8


def _words(variant: Variant) -> str:
    flow, symptom = variant.shrunk.flow, variant.shrunk.symptom
    site = f" ({symptom.site})" if symptom.site not in ("", symptom.kind) else ""
    if len(flow) > _MOST_COMMANDS:
        return f"{symptom.kind}{site}, after {counted(len(flow), 'command')}"
    return f"{symptom.kind}{site}, after: {'; '.join(map(command_words, flow))}"


def with_symptoms(bug: Bug) -> Finding:
    """The shortest flow for each kind of failure other than the finding's own."""
    finding, (first, *others) = bug.finding, bug.variants
    shortest = {v.shrunk.symptom[:2]: v for v in sorted(others, key=lambda v: -len(v.features))}
    shortest.pop(first.shrunk.symptom[:2], None)
    symptoms = sorted(map(_words, shortest.values()))[:_MOST_LISTED]
    case = attrs.evolve(finding.case, symptoms=symptoms or finding.symptoms)
    # A later variant may show that the limit has to be lower.
    magnitudes = finding.magnitudes and tuple(m for v in bug.variants for m in v.magnitudes)
    return attrs.evolve(finding, case=case, magnitudes=magnitudes)
