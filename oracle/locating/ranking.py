"""From the scores of a case's lines to the few that are shown."""

import linecache
import os
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

from twinbook.engines.adapters.engine_names import is_adapter_file
from twinbook.engines.adapters.tracing.trace import Line
from twinbook.oracle.cases.case import LINES_AROUND, Case, Suspect
from twinbook.oracle.kinds.catalogue import kind_named
from twinbook.oracle.locating import source_clues
from twinbook.oracle.locating.dependence import with_dependences
from twinbook.oracle.locating.scoring import line_scores
from twinbook.oracle.locating.spectra import Spectra

_SUSPECTS, _FUNCTIONS = 10, 4
_BY_SCORE_ALONE = 5
_IN_ADAPTER, _IN_NEEDED_QUERY = 0.8, 1.1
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
        if is_adapter_file(line.file):
            weight *= _IN_ADAPTER
        if line in spectra.of_queries:  # it passes until this query is made
            weight *= _IN_NEEDED_QUERY
        return round(weight * scores[line], 9)

    likelihoods = {line: likelihood(line) for line in scores}
    likelihoods |= dict.fromkeys(stopped_at, max(likelihoods.values(), default=0))
    # A library's set-up is not traced, since it runs before every flow.
    set_up = [
        line
        for line, name in functions.items()
        if name == "engine_init" and source_clues.is_statement(_text(line), line.file)
    ]
    texts = {line: _text(line) for line in (*scores, *set_up)}
    likelihoods = with_dependences(likelihoods, texts, functions)
    ranked = sorted(
        likelihoods, key=lambda line: (line not in stopped_at, -likelihoods[line], line)
    )
    suspects = [
        Suspect(
            shown_path(line.file),
            line.number,
            functions.get(line, ""),
            _text(line),
            _excerpt(line) if place < _BY_SCORE_ALONE else "",
        )
        for place, line in enumerate(_varied(ranked, functions))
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


def _excerpt(line: Line) -> str:
    numbers = range(max(1, line.number - LINES_AROUND), line.number + LINES_AROUND + 1)
    texts = (
        linecache.getline(line.file, n).expandtabs(4).rstrip()[:_LONGEST_SOURCE] for n in numbers
    )
    return textwrap.dedent("\n".join(texts))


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
