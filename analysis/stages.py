"""Let a method show its intermediate results to whoever asks for them.

A method calls `wave`, `curve`, `points`, `marks` and `image` as it would write to a log. Outside `collect()` they
return at once, so they cost nothing in a run. Put work that only serves the picture under `if stages.wanted():`.

    filtered = band_pass(samples, fs_hz, 0.5, 35)
    stages.wave("filtered", "band-passed signal", filtered, fs_hz)
    stages.marks("candidates", "filtered", candidates_s)

Every stage has a name and a panel. The panel is the label of a vertical axis, and stages of one panel are drawn
together. Times are on the clock of the samples that the caller was given; `section` translates them.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from beatlake.analysis.signals import Floats

INPUT = "input"
"""The name of the stage that holds the samples of the channel that was used."""
RATE = "heart rate (bpm)"
"""The panel of rate tracks and spectrograms. `section` scales its rates together with the clock."""
INTERVALS = "interval (ms)"
"""The panel of intervals, each shown at the time of its second beat."""


@dataclass(frozen=True)
class Stage:
    """One intermediate result of a method.

    Attributes:
        kind: A `curve` is a line, broken where its values are NaN. `points` are separate events. An `image` has a
            value for each time and level.
        panel: What the vertical axis shows, with its unit.
        time_s: Seconds from the record's first sample, of shape (times,). A NaN parts two ridge lines.
        values: Of shape (times,), or (levels, times) for an image.
        levels: The place of each of an image's rows on the vertical axis, of shape (levels,).
    """

    kind: Literal["curve", "points", "image"]
    panel: str
    time_s: Floats
    values: Floats
    levels: Floats | None = None

    def between(self, start_s: float, end_s: float) -> "Stage":
        """Keep what lies from `start_s` up to `end_s`."""
        outside = (self.time_s < start_s) | (self.time_s >= end_s)
        return replace(self, time_s=self.time_s[~outside], values=self.values[..., ~outside])


_Parts = dict[str, list[Stage]]
_NOTHING = nullcontext()
_shown: ContextVar[_Parts | None] = ContextVar("stages", default=None)


@contextmanager
def collect() -> Iterator[dict[str, Stage]]:
    """Gather what this thread shows inside the block. The dictionary is filled when the block ends."""
    parts: _Parts = {}
    joined: dict[str, Stage] = {}
    token = _shown.set(parts)
    try:
        yield joined
    finally:
        _shown.reset(token)
    joined |= {name: _join(stretches) for name, stretches in parts.items()}


def wanted() -> bool:
    """Tell whether anybody is collecting stages."""
    return _shown.get() is not None


def section(
    start_s: float = 0.0, *, slowing: float = 1.0, keep_s: tuple[float, float] = (-np.inf, np.inf)
) -> AbstractContextManager[None]:
    """Place what is shown inside the block on the caller's clock, after what earlier sections showed.

    Within one section a stage replaces an earlier one of its name, so a step that is repeated shows its last try.

    Args:
        start_s: The caller's time of the block's time 0.
        slowing: How many of the block's seconds make one of the caller's.
        keep_s: Only what lies between these times of the caller's is kept.
    """
    outer = _shown.get()
    return _NOTHING if outer is None else _section(outer, start_s, slowing, keep_s)


@contextmanager
def _section(outer: _Parts, start_s: float, slowing: float, keep_s: tuple[float, float]) -> Iterator[None]:
    inner: _Parts = {}
    token = _shown.set(inner)
    try:
        yield
    finally:
        _shown.reset(token)
    for name, stretches in inner.items():
        outer.setdefault(name, []).extend(_moved(stage, start_s, slowing).between(*keep_s) for stage in stretches)


def wave(name: str, panel: str, samples: Floats, fs_hz: float, start_s: float = 0.0) -> None:
    """Show evenly spaced samples of shape (times,), the first of which lies at `start_s`."""
    if wanted():
        curve(name, panel, start_s + np.arange(len(samples)) / fs_hz, samples)


def curve(name: str, panel: str, time_s: ArrayLike, values: ArrayLike) -> None:
    """Show a line through values at any times. NaN breaks it."""
    if (parts := _shown.get()) is not None:
        parts[name] = [Stage("curve", panel, _copy(time_s), _copy(values))]


def points(name: str, panel: str, time_s: ArrayLike, values: ArrayLike) -> None:
    """Show separate events, each with a value."""
    if (parts := _shown.get()) is not None:
        parts[name] = [Stage("points", panel, _copy(time_s), _copy(values))]


def marks(name: str, on: str, time_s: Floats) -> None:
    """Show events as points at the height of the stage `on`, which this section has already shown."""
    if (parts := _shown.get()) is not None:
        line = parts[on][-1]
        points(name, line.panel, time_s, np.interp(time_s, line.time_s, line.values) if len(time_s) else [])


def image(name: str, panel: str, time_s: ArrayLike, levels: ArrayLike, values: ArrayLike) -> None:
    """Show values of shape (levels, times), such as a spectrogram or a scalogram."""
    if (parts := _shown.get()) is not None:
        parts[name] = [Stage("image", panel, _copy(time_s), _copy(values), _copy(levels))]


def _copy(values: ArrayLike) -> Floats:
    """Methods reuse their arrays, so a stage must have its own."""
    return np.array(values, np.float64)


def _moved(stage: Stage, start_s: float, slowing: float) -> Stage:
    stage = replace(stage, time_s=start_s + stage.time_s / slowing)
    if stage.panel != RATE:
        return stage
    if stage.levels is None:
        return replace(stage, values=stage.values * slowing)
    return replace(stage, levels=stage.levels * slowing)


def _join(stretches: list[Stage]) -> Stage:
    """Join the stretches of one stage. A NaN on each side of a gap keeps lines and images from crossing it."""
    first = stretches[0]
    times_s, values = [first.time_s[:0]], [first.values[..., :0]]
    for stretch in (stretch for stretch in stretches if len(stretch.time_s)):
        if first.kind != "points" and len(times_s[-1]) > 1:
            last_s, step_s = times_s[-1][-1], abs(times_s[-1][-1] - times_s[-1][-2])
            if stretch.time_s[0] - last_s > 2.5 * step_s:
                times_s.append(np.array([last_s + step_s, stretch.time_s[0] - step_s]))
                values.append(np.full((*first.values.shape[:-1], 2), np.nan))
        times_s.append(stretch.time_s)
        values.append(stretch.values)
    return replace(first, time_s=np.concatenate(times_s), values=np.concatenate(values, axis=-1))
