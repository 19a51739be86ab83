"""Gather the stretches that each condition pools."""

import re
from collections.abc import Iterable

from beatlake.analysis.measures.scope import Span
from beatlake.analysis.measures.scopes import joined
from beatlake.analysis.measures.table import within_record
from beatlake.analysis.signals import Phase
from beatlake.analysis.study.clock import Clock, between

STAGES = ("W", "REM", "N1", "N2", "N3")
"""The stages of sleep, as a hypnogram shows them from the top down."""


def conditions_of(phases: Iterable[Phase], duration_s: float) -> dict[str, list[Span]]:
    """Give each name's stretches, cut to the record and joined where they adjoin. Markers have none."""
    spans: dict[str, list[Span]] = {}
    for phase in phases:
        spans.setdefault(phase.name, []).append(within_record(phase, duration_s))
    return {name: stretches for name, own in spans.items() if (stretches := joined(own))}


def is_hour(name: str) -> bool:
    """Tell whether a condition is one of the hours that `clock_phases` names."""
    return bool(re.fullmatch(r"clock \d\d", name))


def clock_phases(clock: Clock, duration_s: float, night_h: tuple[float, float]) -> list[Phase]:
    """Name the night, the day and each hour of the clock. The prefix keeps them apart from a user's own phases."""
    nights = clock.nights((0.0, duration_s), night_h)
    return [
        *(Phase("clock night", *span) for span in nights),
        *(Phase("clock day", *span) for span in between(nights, (0.0, duration_s))),
        *(Phase(f"clock {hour:02}", *span) for hour, span in sorted(clock.hours(duration_s))),
    ]
