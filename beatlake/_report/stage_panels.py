"""Draw a method's stages, one panel for each vertical axis that they name."""

from collections.abc import Mapping
from itertools import cycle
from typing import TYPE_CHECKING

import numpy as np

from beatlake._report import panels
from beatlake._report.panels import TIME, Json, Panel, arrange, as_text, scatter
from beatlake.analysis.stages import Stage

if TYPE_CHECKING:
    from plotly.graph_objects import Figure

_LINES = (panels.INK, panels.SKY, panels.ORANGE, panels.GREEN, panels.PURPLE)
_LINES_ON_IMAGES = (panels.INK, panels.VERMILION)
_MARKS = (
    (panels.BLUE, "circle"),
    (panels.VERMILION, "diamond"),
    (panels.GREEN, "square"),
    (panels.PURPLE, "triangle-up"),
    (panels.ORANGE, "x"),
    (panels.SKY, "triangle-down"),
)
_CANDIDATE = (panels.GREY, "circle-open")  # candidates are many, and the chosen among them must stand out
_BEATS = {f"{label.name.lower()} beats": mark for label, mark in panels.BEAT_MARKS.items()}
_MOST_LARGE_MARKS = 150
_MOST_IMAGE_COLUMNS = 3000
_MARGIN_S = 2.5  # lines and images reach past the figure's edges, so that they fill it


def stages_figure(stages: Mapping[str, Stage], start_s: float, end_s: float) -> "Figure":
    """Draw the stages from `start_s` to `end_s`, with the panels in the order in which they are first named."""
    from plotly.graph_objects import Figure

    grouped: dict[str, dict[str, Stage]] = {}
    for name, stage in stages.items():
        margin_s = 0 if stage.kind == "points" else _MARGIN_S
        grouped.setdefault(stage.panel, {})[name] = stage.between(start_s - margin_s, end_s + margin_s)
    figure = arrange(*([_panel(title, group, [start_s, end_s])] for title, group in grouped.items()))
    figure["layout"]["template"] = "none"
    return Figure(figure)


def _panel(title: str, stages: Mapping[str, Stage], range_s: list[float]) -> Panel:
    images = [stage for stage in stages.values() if stage.kind == "image"]
    lines, marks = cycle(_LINES_ON_IMAGES if images else _LINES), cycle(_MARKS)
    traces = []
    for name, stage in stages.items():
        if stage.kind == "image":
            traces.append(_heatmap(as_text(name), stage))
        elif stage.kind == "curve":
            line = {"color": next(lines), "width": 1.6 if images else 1.2}
            traces.append(scatter(stage.time_s, stage.values, as_text(name), "lines", line=line))
        else:
            colour, symbol = _CANDIDATE if name.endswith("candidates") else _BEATS.get(name) or next(marks)
            marker = {"color": colour, "symbol": symbol, "size": 10 if name in _BEATS else 7}
            if len(stage.time_s) > _MOST_LARGE_MARKS:
                marker["size"] = 4
            traces.append(scatter(stage.time_s, stage.values, as_text(name), "markers", marker=marker))
    return Panel(traces, TIME, as_text(title), 240 if images else 180, x_axis={"range": range_s})


def _heatmap(name: str, stage: Stage) -> Json:
    """Shade high values blue, and negative ones orange."""
    step = len(stage.time_s) // _MOST_IMAGE_COLUMNS + 1
    values = stage.values[:, ::step]
    top = float(np.abs(values[np.isfinite(values)]).max(initial=0)) or 1.0
    signed = bool((values < 0).any())
    colours = {"colorscale": [panels.ORANGE] * signed + ["white", panels.BLUE], "zmin": -top * signed, "zmax": top}
    grid = {"x": stage.time_s[::step], "y": stage.levels, "z": values}
    return {"type": "heatmap", "name": name, "showscale": False, "showlegend": True, **grid, **colours}
