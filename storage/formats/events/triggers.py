"""Markers from a channel of trigger codes."""

from collections.abc import Iterable

import numpy as np

from beatlake.analysis.signals import Phase

MOST_EVENTS = 200_000


def markers_of_codes(blocks: Iterable[np.ndarray], fs_hz: float) -> list[Phase]:
    """Give a marker, named by its code, wherever a channel steps to a code that it does not rest at.

    `blocks` are the channel's whole numbers in order. It rests at the commonest code of the first block, which is not
    always 0. A channel that changes more often than `MOST_EVENTS` times holds something else, and gives none.
    """
    markers: list[Phase] = []
    start, last, resting = 0, None, 0
    for codes in blocks:
        if last is None:
            values, counts = np.unique(codes, return_counts=True)
            last, resting = codes[0], values[counts.argmax()]
        steps = np.flatnonzero((np.diff(codes, prepend=last) != 0) & (codes != resting) & (codes != 0))
        if len(markers) + len(steps) > MOST_EVENTS:
            return []
        markers += [Phase(str(codes[at]), (start + at) / fs_hz, (start + at) / fs_hz) for at in steps.tolist()]
        start, last = start + len(codes), codes[-1]
    return markers
