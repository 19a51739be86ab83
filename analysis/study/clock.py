"""The local clock of a record, across the changes to and from summer time."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np

from beatlake.analysis.measures.scope import Span
from beatlake.analysis.signals import Floats

_NO_DATE = 1900  # the year of a file that gives only the time of day
_STEP_S = 900.0  # clocks are changed, and hours begin, at multiples of this in UTC


@dataclass(frozen=True)
class Clock:
    """`zero` is the instant of the first sample, in UTC. `dated` is false if only its time of day is known."""

    zero: datetime
    zone: tzinfo
    dated: bool

    @classmethod
    def of(cls, started_at: datetime, utc_offset_min: int | None, zone_name: str | None) -> "Clock":
        """Make the clock from the record's local start. Without a time zone it is never changed."""
        dated = started_at.year != _NO_DATE
        fixed = timezone(timedelta(minutes=utc_offset_min or 0))
        zone = ZoneInfo(zone_name) if zone_name and dated else fixed
        return cls(started_at.replace(tzinfo=zone if utc_offset_min is None else fixed).astimezone(UTC), zone, dated)

    def local(self, time_s: float) -> datetime:
        """Read the clock at a time in seconds from the first sample."""
        return (self.zero + timedelta(seconds=time_s)).astimezone(self.zone)

    def hour(self, time_s: float) -> float:
        """Give the hour of the day, with its fraction."""
        local = self.local(time_s)
        return local.hour + local.minute / 60 + local.second / 3600

    def time_s(self, day: date, hour: float) -> float:
        """Give the time at which the clock first shows this hour of a day, in seconds from the first sample."""
        local = datetime.combine(day, time(), self.zone) + timedelta(hours=hour)
        return (local.astimezone(UTC) - self.zero).total_seconds()

    def shifts_min(self, times_s: Floats) -> Floats:
        """Tell how far the clocks have been moved since the first sample, at each time. Where not at all, it is NaN."""
        if not isinstance(self.zone, ZoneInfo):
            return np.full(len(times_s), np.nan)
        offsets = [self.local(time_s).utcoffset() or timedelta() for time_s in (0.0, *times_s.tolist())]
        return np.array([(offset - offsets[0]) / timedelta(minutes=1) or np.nan for offset in offsets[1:]])

    def hours(self, duration_s: float) -> list[tuple[int, Span]]:
        """Cut a record into quarters of an hour, each with its hour of the day. A repeated hour comes twice."""
        starts_s = np.arange(-(self.zero.timestamp() % _STEP_S), duration_s, _STEP_S).tolist()
        return [
            (self.local(start_s + 1).hour, (max(start_s, 0.0), min(start_s + _STEP_S, duration_s)))
            for start_s in starts_s
        ]

    def nights(self, span: Span, night_h: tuple[float, float]) -> list[Span]:
        """Give the parts of a span that lie between two hours of the clock."""
        first, (start_h, end_h) = self.local(span[0]).date(), night_h
        days = (first + timedelta(days=number) for number in range(-1, int((span[1] - span[0]) // 86400) + 3))
        whole = ((self.time_s(day, start_h), self.time_s(day, end_h + 24 * (end_h < start_h))) for day in days)
        parts = ((max(start_s, span[0]), min(end_s, span[1])) for start_s, end_s in whole)
        return [part for part in parts if part[0] < part[1]]


def between(stretches: list[Span], span: Span) -> list[Span]:
    """Give what the stretches, which are in order and inside the span, leave of it."""
    edges_s = [span[0], *(edge_s for stretch in stretches for edge_s in stretch), span[1]]
    return [part for part in zip(edges_s[::2], edges_s[1::2], strict=True) if part[0] < part[1]]
