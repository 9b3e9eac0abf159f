"""The life cycle as a figure: stages, the flow of fish along their routes, and each cause's toll."""

from __future__ import annotations

import math
import textwrap
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Rectangle
from matplotlib.path import Path

from anadrome._report.wording import amount, exists, percent

_BLUE, _PALE, _RED, _GREY = "#0072B2", "#E3EFF7", "#D55E00", "#555555"
# In inches.
_BOX_HEIGHT, _GAP, _LINE, _LANE, _TOP = 0.4, 0.25, 0.17, 0.2, 0.55
_MOST_CAUSES = 6


def _arrow(axes: Axes, points: list[tuple[float, float]], width: float, **style: Any) -> None:
    style = dict[str, Any](color=_BLUE, linewidth=width, mutation_scale=7 + width) | style
    axes.add_patch(FancyArrowPatch(path=Path(points), arrowstyle="-|>", joinstyle="round", fill=False, **style))


def _lanes(spans: list[tuple[int, int]]) -> dict[tuple[int, int], int]:
    """The short routes run nearest the stages, and none shares a lane with one beside it."""
    lanes: dict[tuple[int, int], int] = {}
    for span in sorted(spans, key=lambda span: abs(span[0] - span[1])):
        taken = {lane for other, lane in lanes.items() if min(other) <= max(span) and min(span) <= max(other)}
        lanes[span] = next(lane for lane in range(1, len(spans) + 1) if lane not in taken)
    return lanes


def _notes(rows: pd.DataFrame, entered: float, first: bool, stages: list[str]) -> list[tuple[str, float | None]]:
    """What is written beside a stage, each with its share of the entrants if it is a toll."""
    flows = [(flow, str(detail), float(fish)) for flow, detail, fish in rows[["flow", "detail", "fish"]].to_numpy()]
    dead = sorted(
        ((fish, cause) for flow, cause, fish in flows if flow == "die" and entered > 0 and exists(fish)), reverse=True
    )
    if len(dead) > _MOST_CAUSES:
        dead[_MOST_CAUSES - 1 :] = [(sum(fish for fish, _ in dead[_MOST_CAUSES - 1 :]), "other causes")]
    notes: list[tuple[str, float | None]] = [
        (f"{percent(fish / entered)} die" + f": {amount(cause)}" * (cause != "survival"), fish / entered)
        for fish, cause in dead
    ]
    notes += [
        (f"{amount(fish)} join here", None) for flow, _, fish in flows if flow == "join" and fish > 0 and not first
    ]
    return notes + [
        (f"{amount(n)} leave alive", None) for flow, to, n in flows if flow == "go" and to not in stages and exists(n)
    ]


def draw_cycle(figure: Figure, frame: pd.DataFrame, title: str, narrow: bool) -> None:
    stages = list(dict.fromkeys(frame["stage"]))
    entered = dict(frame[frame["flow"] == "enter"][["stage", "fish"]].to_numpy())
    notes = [_notes(frame[frame["stage"] == name], entered[name], not n, stages) for n, name in enumerate(stages)]
    moves = frame[frame["flow"].isin(["go", "spawn"]) & frame["detail"].isin(stages)]
    routes = {(stages.index(one), stages.index(to), flow): fish for one, flow, to, fish in moves.to_numpy()}
    lanes = _lanes(list({(a, b) for a, b, flow in routes if b != a + 1 or flow == "spawn"}))
    left, box = _LANE * max(lanes.values(), default=0) + 0.2, max(1.15, 0.085 * min(max(map(len, stages)), 24) + 0.1)
    bar, tops = 0.3 if narrow else 1.1, [_TOP]
    for own in notes:
        tops.append(tops[-1] + max(_BOX_HEIGHT + _GAP, _LINE * len(own) + 0.15))
    longest = max((len(text) for own in notes for text, _ in own), default=0)
    width, height = max(left + box + bar + 0.3 + 0.068 * longest, 3.8 if narrow else 5.5), tops[-1] + 0.2
    figure.set_size_inches(width, height)
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
    axes.set_axis_off()
    axes.text(0.1, 0.08, textwrap.fill(title, int(width * 11)), va="top", fontsize=11)
    axes.text(0.1, height - 0.08, "Bars: deaths, as a share of the fish that enter the stage", fontsize=8, color=_GREY)
    for name, top, own in zip(stages, tops, notes, strict=False):
        axes.add_patch(
            FancyBboxPatch((left, top), box, _BOX_HEIGHT, "round,pad=0,rounding_size=0.06", fc=_PALE, ec=_BLUE)
        )
        axes.text(left + box / 2, top + 0.13, name[:24], ha="center", va="center", fontsize=9, weight="bold")
        axes.text(left + box / 2, top + 0.29, amount(entered[name]), ha="center", va="center", fontsize=8.5)
        for line, (text, share) in enumerate(own):
            x, y = left + box + 0.12, top + _BOX_HEIGHT / 2 + (line - min(len(own) - 1, 1) / 2) * _LINE
            for length, colour in () if share is None else ((1, "#EEEEEE"), (share, _RED)):
                axes.add_patch(Rectangle((x, y - 0.055), bar * length, 0.11, fc=colour))
            axes.text(
                x + (bar + 0.07) * (share is not None),
                y,
                text,
                va="center",
                fontsize=8.5,
                color=_BLUE if share is None else "black",
            )
    most = math.log(2 + max((fish for fish in routes.values() if exists(fish)), default=0))
    for (start, end, flow), fish in routes.items():
        weight = 0.5 + 2.5 * math.log(1 + fish) / most if exists(fish) else 0.8
        if (start, end) not in lanes or (end == start + 1 and flow == "go"):
            middle, foot = left + box / 2, tops[start] + _BOX_HEIGHT
            _arrow(axes, [(middle, foot), (middle, tops[end] - 0.01)], weight)
            if exists(fish) and not math.isclose(fish, entered[stages[end]], rel_tol=1e-3):
                axes.text(middle + 0.09, (foot + tops[end]) / 2, amount(fish), va="center", fontsize=7.5, color=_BLUE)
            continue
        x, leaving, arriving = left - _LANE * lanes[start, end], tops[start] + 0.32, tops[end] + 0.09
        style = {"color": _GREY, "linestyle": ":"} if flow == "spawn" else {"color": _BLUE}
        _arrow(axes, [(left, leaving), (x, leaving), (x, arriving), (left - 0.01, arriving)], min(weight, 1.8), **style)
        label = "spawners" if flow == "spawn" else amount(fish)
        axes.text(
            x - 0.015,
            (leaving + arriving) / 2,
            label,
            rotation=90,
            ha="right",
            va="center",
            fontsize=7.5,
            color=style["color"],
        )
