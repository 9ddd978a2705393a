"""Which passing streams the plain reference rechecks, and how much of each.

It is many times slower than the compiled engines, so it gets the start of many streams rather than
the whole of a few. The choice depends only on the stream, and so not on the number of workers. The
rates keep its cost to about 3% of a run on our own engine, which is the fastest that there is.
"""

from twinbook.fuzz.streams.profiles import PROFILES

SHORTEST_PREFIX = 40

_LONGEST_PREFIX, _LONG_STREAM = 320, 1000
# These are primes, since profiles and workers take stream numbers in strides.
_ONE_IN = 127
_ONE_LONG_STREAM_IN = 17
_ONE_IN_A_SLICE = 409  # most slices have only short streams, and so play many more


def sampled_length(number: int, length: int, is_slice: bool = False) -> int:
    """How many of a stream's commands are rechecked. For most streams it is none.

    A slice is the part of a pytest run that keeps to one profile.
    """
    turn, remainder = divmod(number, _ONE_IN_A_SLICE if is_slice else _ONE_IN)
    if turn and not remainder:
        # Each length is twice the last and comes half as often.
        return min(SHORTEST_PREFIX * (turn & -turn), _LONGEST_PREFIX)
    is_early = number < len(PROFILES)  # so that a short run, or a slow engine's, has a wide sample
    is_long = length > _LONG_STREAM and number % _ONE_LONG_STREAM_IN == 0
    return SHORTEST_PREFIX if is_early or is_long else 0
