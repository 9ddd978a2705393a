"""From the scores of a case's lines to the few that are shown."""

import linecache
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from twinbook.engines.adapters.tracing.trace import Line
from twinbook.oracle.cases.case import Case, Suspect
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.locating import source_clues
from twinbook.oracle.locating.scoring import line_scores
from twinbook.oracle.locating.spectra import Spectra

_SUSPECTS, _FUNCTIONS = 10, 4
_BY_SCORE_ALONE = 5
_IN_ADAPTER = 0.8
_LONGEST_SOURCE = 200
_PACKAGE_ROOT = re.compile(r".*/(site|dist)-packages/")
_TWINBOOK = Path(__file__).resolve().parents[2]


class Ranking(NamedTuple):
    suspects: list[Suspect]
    scores: dict[Line, float]  # of every statement that ran, from the traces alone


def rank(case: Case, spectra: Spectra, functions: Mapping[Line, str]) -> Ranking:
    linecache.checkcache()
    scores = {
        line: score
        for line, score in line_scores(spectra).items()
        if source_clues.is_statement(_text(line), line.file)
    }
    topic = source_clues.topic_of(case)
    # Where a loop that never ends is caught is a matter of chance.
    stopped_at = () if kind_named(case.kind).is_slow else spectra.case.steps[-1].stack[:1]
    scores = dict.fromkeys(stopped_at, 0.0) | scores

    def likelihood(line: Line) -> float:
        weight = source_clues.weight_of(_text(line), "" if line in spectra.of_queries else topic)
        if "adapter" in os.path.basename(line.file).lower():
            weight *= _IN_ADAPTER
        return round(weight * scores[line], 9)

    ranked = sorted(scores, key=lambda line: (line not in stopped_at, -likelihood(line), line))
    suspects = [
        Suspect(shown_path(line.file), line.number, functions.get(line, ""), _text(line))
        for line in _varied(ranked, functions)
    ]
    return Ranking(suspects, scores)


def _varied(ranked: list[Line], functions: Mapping[Line, str]) -> list[Line]:
    """The best, with room left for a few functions, since one long block could fill the list."""
    best_of: dict[str | None, Line] = {}
    for line in ranked:
        best_of.setdefault(functions.get(line), line)
    wanted = [*ranked[:_BY_SCORE_ALONE], *list(best_of.values())[:_FUNCTIONS], *ranked]
    return sorted(list(dict.fromkeys(wanted))[:_SUSPECTS], key=ranked.index)


def _text(line: Line) -> str:
    return linecache.getline(*line).strip()[:_LONGEST_SOURCE]


def shown_path(file: str) -> str:
    """Cases are committed, so a path should mean the same on another machine."""
    if root := _PACKAGE_ROOT.match(file):
        return file[root.end() :]
    if Path(file).is_relative_to(_TWINBOOK / "engines"):
        return str(Path(file).relative_to(_TWINBOOK))
    relative = os.path.relpath(file)
    # A way up to the root would spell out this machine's folders just as well.
    is_far = os.path.commonpath([file, os.getcwd()]) == os.sep != os.getcwd()
    return os.path.join(*Path(file).parts[-2:]) if is_far else relative
