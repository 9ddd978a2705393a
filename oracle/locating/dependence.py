"""Raises the lines that the likeliest ones depend on, as far as their names show it.

A wrong constant or a wrong helper is used by passing flows too, so the traces alone blame only the
lines that read it.
"""

import re
from collections import defaultdict
from collections.abc import Mapping

from twinbook.engines.adapters.tracing.trace import Line

_NAME = r"[A-Za-z_]\w*"
_CHANGING_CALLS = r"append|add|insert|push|emplace|erase|remove|pop|clear"
_WRITTEN = re.compile(
    rf"\b({_NAME})(?:\[[^=]*\])?\s*(?::[^=:]*)?(?:[-+*/|&]?=(?!=)|\.(?:{_CHANGING_CALLS})\w*\()"
)
_READERS, _SHORT_FUNCTION = 3, 2
_SHARE = 0.8  # of the reader's score, for the only line that defines a name
_DILUTION = 0.3  # each of N such lines gets that, divided by N to this power


def _definers(texts: Mapping[Line, str], functions: Mapping[Line, str]) -> dict[str, list[Line]]:
    """For each name, the lines that write to it, or that make up a short function of that name."""
    definers, bodies = defaultdict(list), defaultdict(list)
    for line, text in texts.items():
        bodies[functions.get(line, "")].append(line)
        for name in set(_WRITTEN.findall(text)):
            definers[name].append(line)
    for function, body in bodies.items():
        if len(body) <= _SHORT_FUNCTION:
            definers[re.split(r"\.|::", function)[-1]] += body
    return definers


def with_dependences(
    scores: Mapping[Line, float], texts: Mapping[Line, str], functions: Mapping[Line, str]
) -> dict[Line, float]:
    """`texts` holds the source of each line that has a score, and of any other that may get one."""
    definers, raised = _definers(texts, functions), dict(scores)
    for reader in sorted(scores, key=lambda line: (-scores[line], line))[:_READERS]:
        for name in set(re.findall(_NAME, texts[reader])):
            lines = definers.get(name, [])
            if any(functions.get(line) == functions.get(reader) for line in lines):
                continue  # it is probably a local, which other functions only share a name with
            for line in lines:
                share = _SHARE * scores[reader] / len(lines) ** _DILUTION
                raised[line] = max(raised.get(line, 0), share)
    return raised
