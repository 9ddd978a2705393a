"""Says in one sentence how an engine's answer differs from the reference's."""

from twinbook.oracle.cases.case import Case
from twinbook.oracle.explain.explanation import Explanation, Rule


def explain_difference(case: Case) -> Explanation:
    rule = Rule("A command is either rejected and changes nothing, or accepted.", "Outcomes")
    return Explanation([*case.mismatches, case.kind][0], rule)
