"""The walk for an engine whose state cannot be copied: every sequence is run from a reset."""

from collections.abc import Iterator

from twinbook.engines.model.rules import Rules
from twinbook.fuzz.exhaustive.alphabet import Alphabet
from twinbook.fuzz.exhaustive.batch import WalkBatch
from twinbook.oracle.compare.comparison import Comparison
from twinbook.oracle.verdict.tally import Tally


class ResettingWalk:
    def __init__(self, alphabet: Alphabet, comparison: Comparison, rules: Rules) -> None:
        self._alphabet, self._comparison, self._rules = alphabet, comparison, rules
        self._failed: set[tuple[int, ...]] = set()

    def batches(self, length: int) -> Iterator[WalkBatch]:
        """Call it for each length in turn, from 1."""
        for sequence in self._sequences(length):
            tally, flow = Tally(), self._alphabet.flow(sequence)
            if found := self._comparison.check(flow, self._rules, watch=tally.count):
                self._failed.add(sequence)
                yield WalkBatch(0, tally, [sequence], found)
            else:
                yield WalkBatch(1, tally)

    def _sequences(self, length: int) -> Iterator[tuple[int, ...]]:
        if length == 0:
            yield ()
            return
        for start in self._sequences(length - 1):
            if start not in self._failed:
                longer = ((*start, letter) for letter in self._alphabet.positions[length - 1])
                yield from filter(self._is_inside_limits, longer)

    def _is_inside_limits(self, sequence: tuple[int, ...]) -> bool:
        classifier = self._comparison.classifier
        if not classifier.has_limits:
            return True
        return bool(classifier.classify(self._alphabet.flow(sequence), self._rules).inside[-1])
