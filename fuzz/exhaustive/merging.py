"""Exhaustive search of the fast book, merging sequences that leave both engines in one state.

Compiled code is a function of its memory and the command, so two such sequences have the same
future. A digest only finds the candidate, whose memory is then rebuilt and compared in full.
"""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from twinbook.engines.compiled.codes import EventKind, RuleCodes
from twinbook.engines.compiled.hash_table import finder, size_for
from twinbook.engines.compiled.jit import inlined, kernel, subroutine
from twinbook.engines.compiled.records import I64, Rows, Table, zeroed
from twinbook.fuzz.exhaustive.alphabet import Alphabet
from twinbook.fuzz.exhaustive.batch import WalkBatch
from twinbook.fuzz.exhaustive.engine_pair import (
    EnginePair,
    Words,
    agree_on,
    copy_words,
    new_pair,
    same_words,
)
from twinbook.oracle.verdict.tally import Tally

Paths = NDArray[np.int16]

_STATES_PER_CALL = 1024
# Past this length the states would not fit in memory, so they are made again, a batch at a time.
_LONGEST_KEPT = 5


class States(NamedTuple):
    paths: Paths  # for each state, one sequence that reaches it
    weights: Words  # and how many do

    def batches(self) -> Iterator["States"]:
        for start in range(0, len(self.weights), _STATES_PER_CALL):
            end = start + _STATES_PER_CALL
            yield States(self.paths[start:end], self.weights[start:end])


class Counts:
    sequences: I64
    rejected: I64
    trades: I64
    failures: I64


class SeenStates(NamedTuple):
    """The distinct states reached so far."""

    paths: Paths
    weights: Words
    digests: Words
    places: NDArray[np.int32]  # a hash table of 1 + an index into the above; empty if none are kept
    size: Words
    salts: Words  # an odd multiplier for each word of memory

    def states(self) -> States:
        return States(self.paths[: self.size[0]], self.weights[: self.size[0]])


def _new_table(room: int, length: int, words: int) -> SeenStates:
    places = np.zeros(size_for(room) if room else 0, np.int32)
    salts = np.random.default_rng(0).integers(2**63, size=words) | 1
    weights, digests = np.zeros((2, room), np.int64)
    paths = np.zeros((room, length), np.int16)
    return SeenStates(paths, weights, digests, places, np.zeros(1, np.int64), salts)


@subroutine
def _rebuild(pair: EnginePair, letters: Rows, path: Paths) -> None:
    copy_words(pair.blank, pair.memory)
    for position in range(len(path)):
        agree_on(pair, letters, np.int64(path[position]))  # type: ignore[arg-type]


@inlined
def _digest(memory: Words, salts: Words) -> int:
    digest = 0
    for index in range(len(memory)):
        mixed = memory[index] * salts[index]
        digest ^= mixed ^ (mixed >> 32)
    return digest


@finder
def _find_state(place: int, sought: tuple[SeenStates, int, EnginePair, Rows, Words]) -> bool:
    seen, digest, pair, letters, memory = sought
    state = seen.places[place] - 1
    if state < 0 or seen.digests[state] != digest:
        return bool(state < 0)
    _rebuild(pair, letters, seen.paths[state])
    return same_words(pair.memory, memory, len(memory))


@subroutine
def _enter(
    seen: SeenStates, pair: EnginePair, letters: Rows, path: Paths, weight: int, spare: Words
) -> None:
    """Count the state that `path` has just left the engines in. This overwrites their memory."""
    digest = _digest(pair.memory, seen.salts)
    copy_words(pair.memory, spare)
    place = _find_state(len(seen.places), digest, (seen, digest, pair, letters, spare))
    if seen.places[place] != 0:
        seen.weights[seen.places[place] - 1] += weight
        return
    state = seen.size[0]
    seen.size[0] = seen.places[place] = state + 1
    seen.digests[state], seen.weights[state] = digest, weight
    for position in range(len(path)):
        seen.paths[state, position] = path[position]


@kernel
def _extend(
    pair: EnginePair,
    letters: Rows,
    offered: tuple[int, int],
    parents: States,
    seen: SeenStates,
    scratch: tuple[Words, Words, Paths],
    failures: Words,
    counted: Table[Counts],
) -> None:
    """Try each offered letter after each parent. A failure is noted as the pair of the two."""
    (before, spare, path), counts = scratch, counted[0]
    for parent in range(len(parents.weights)):
        _rebuild(pair, letters, parents.paths[parent])
        copy_words(pair.memory, before)
        for position in range(len(path) - 1):
            path[position] = parents.paths[parent, position]
        for letter in range(offered[0], offered[1]):
            copy_words(before, pair.memory)
            agreed = agree_on(pair, letters, letter)
            _count(pair, counts)
            if not agreed:
                failures[counts.failures, 0], failures[counts.failures, 1] = parent, letter
                counts.failures += 1
                continue
            counts.sequences += parents.weights[parent]
            if len(seen.places) > 0:
                path[-1] = letter
                _enter(seen, pair, letters, path, parents.weights[parent], spare)


@inlined
def _count(pair: EnginePair, counts: Counts) -> None:
    tape = pair.reference_tape
    counts.rejected += tape.reasons[0] != 0
    for event in range(tape.used[0].events):
        counts.trades += tape.events[event].kind == EventKind.TRADE


class MergingWalk:
    def __init__(
        self, alphabet: Alphabet, fast_rules: RuleCodes, reference_rules: RuleCodes, jobs: int
    ) -> None:
        self._alphabet, self._jobs = alphabet, jobs
        self._terms = len(alphabet.positions), fast_rules, reference_rules
        self._words = len(new_pair(*self._terms).memory)
        self._kept = States(np.zeros((1, 0), np.int16), np.ones(1, np.int64))
        # Loads or compiles the kernel, so that this is not charged to the time allowed.
        self._extended(States(self._kept.paths[:0], self._kept.weights[:0]), self._table_for(0, 1))

    def batches(self, length: int) -> Iterator[WalkBatch]:
        """Call it for each length in turn, from 1."""
        if length <= min(_LONGEST_KEPT, len(self._alphabet.positions) - 1):
            seen = self._table_for(len(self._kept.weights), length)
            for parents in self._kept.batches():
                yield self._extended(parents, seen)
            self._kept = seen.states()
            return
        batches, nowhere = self._batches(length - 1), self._table_for(0, length)
        with ThreadPoolExecutor(self._jobs) as pool:
            while some := [batch for _, batch in zip(range(4 * self._jobs), batches, strict=False)]:
                yield from pool.map(lambda parents: self._extended(parents, nowhere), some)

    def _batches(self, length: int) -> Iterator[States]:
        if length == self._kept.paths.shape[1]:
            yield from self._kept.batches()
            return
        for parents in self._batches(length - 1):
            seen = self._table_for(len(parents.weights), length)
            self._extended(parents, seen)
            yield from seen.states().batches()

    def _table_for(self, parents: int, length: int) -> SeenStates:
        room = parents * len(self._alphabet.positions[length - 1])
        return _new_table(room, length, self._words)

    def _extended(self, parents: States, seen: SeenStates) -> WalkBatch:
        pair, position = new_pair(*self._terms), parents.paths.shape[1]
        offered, letters = self._alphabet.positions[position], self._alphabet.letters.rows
        runs = len(parents.weights) * len(offered)
        failures, counted = np.zeros((runs, 2), np.int64), zeroed(Counts, 1)
        scratch: Any = pair.blank.copy(), pair.blank.copy(), np.zeros(position + 1, np.int16)
        span = offered.start, offered.stop
        _extend(pair, letters, span, parents, seen, scratch, failures, counted)
        sequences, rejected, trades, failed = counted[0].item()
        tally = Tally(flows=runs, commands=runs, rejected=rejected, trades=trades, books=runs)
        paths = [(*parents.paths[row].tolist(), last) for row, last in failures[:failed].tolist()]
        return WalkBatch(sequences, tally, paths)
