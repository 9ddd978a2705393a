"""Whether two findings point so clearly at the same lines that they are probably one bug."""

from collections.abc import Mapping

from twinbook.engines.adapters.tracing.trace import Line

_TIED, _NEAR = 0.99, 0.9
_SMALL_PART, _OVERLAP = 0.1, 0.6
_LEAST_SCORE, _WIDEST_GAP = 0.6, 0.05
_MOST_LEADERS = 4  # a longer run of lines often has room for two bugs


def are_one_bug(one: Mapping[Line, float], other: Mapping[Line, float]) -> bool:
    """Each holds the scores of a finding's lines. The same few lines must lead in both, and
    explain the two about equally well. A wrong yes is worse than a wrong no."""
    low, high = sorted(max(scores.values(), default=0) for scores in (one, other))
    if low < _LEAST_SCORE or high - low > _WIDEST_GAP:
        return False
    return _leaders(one) == _leaders(other) and len(_leaders(one)) <= _MOST_LEADERS


def share_a_block(one: Mapping[Line, float], other: Mapping[Line, float]) -> bool:
    """Whether a small part of the engine leads in both. This is enough only for findings that
    also break the same rule."""
    if not (one and other and _leaders(one) & _leaders(other)):
        return False
    ours, theirs = _leaders(one, _NEAR), _leaders(other, _NEAR)
    is_small = len(ours) <= _SMALL_PART * len(one) and len(theirs) <= _SMALL_PART * len(other)
    return is_small and len(ours & theirs) >= _OVERLAP * len(ours | theirs)


def _leaders(scores: Mapping[Line, float], share: float = _TIED) -> set[Line]:
    best = max(scores.values())
    return {line for line, score in scores.items() if score >= share * best}
