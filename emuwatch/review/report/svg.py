"""Drawing in SVG. A plotting library's import alone would take longer than a whole report."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from markupsafe import Markup, escape
from numpy.typing import ArrayLike

from emuwatch.review.report.content import Array

WIDTH = 720.0
"""Four units to the millimetre on paper."""


@dataclass(frozen=True)
class Scale:
    """From values to positions. What lies beyond an end is drawn at that end."""

    low: float
    high: float
    first: float
    last: float

    def __call__(self, value: float) -> float:
        return float(self.all(value))

    def all(self, values: ArrayLike) -> Array:
        share = (np.asarray(values, np.float64) - self.low) / (self.high - self.low)
        return self.first + np.clip(share, 0, 1) * (self.last - self.first)

    @classmethod
    def for_heart_rate(cls, bpm: Array, bottom: float, top: float) -> Self:
        """Never under 50 to 130, so that a small change looks small."""
        known = bpm[np.isfinite(bpm)]
        low = math.floor(min(known.min(initial=50) - 2, 50) / 10) * 10
        high = math.ceil(max(known.max(initial=120) + 5, 130) / 10) * 10
        return cls(max(low, 0), min(high, 300), bottom, top)


class Drawing:
    """Text is escaped here. Styles are the classes of the report's style sheet."""

    def __init__(self) -> None:
        self._parts: list[str] = []

    def text(self, x: float, y: float, words: str, style: str = "") -> None:
        self._parts.append(f'<text x="{x:.1f}" y="{y:.1f}" class="{style}">{escape(words)}</text>')

    def path(self, steps: str, style: str) -> None:
        if steps:
            self._parts.append(f'<path d="{steps}" class="{style}"/>')

    def rule(self, x1: float, y1: float, x2: float, y2: float, style: str) -> None:
        self.path(f"M{x1:.1f} {y1:.1f}L{x2:.1f} {y2:.1f}", style)

    def box(self, left: float, top: float, right: float, bottom: float, style: str) -> None:
        self.path(f"M{left:.1f} {top:.1f}H{right:.1f}V{bottom:.1f}H{left:.1f}z", style)

    def line(self, x: Array, y: Array, style: str, longest_step: float = math.inf) -> None:
        """Broken wherever `y` is NaN or `x` jumps, so that nothing is drawn across a gap."""
        self._fine(_steps(x, y, longest_step), style)

    def dots(self, x: Array, y: Array, style: str) -> None:
        self._fine(_steps(x, y, -1.0), style)

    def bars(self, x: Array, top: Array, bottom: Array, style: str, width: float) -> None:
        """Upright bars that start at each `x`. Neighbours of one height are drawn as one."""
        edges = np.rint(np.column_stack([x, x + width, top, bottom]) * 10)
        edges = edges[np.isfinite(edges).all(axis=1) & (edges[:, 2] != edges[:, 3])]
        boxes: list[list[int]] = []
        for box in edges.astype(int).tolist():
            if boxes and box[2:] == boxes[-1][2:] and boxes[-1][0] <= box[0] <= boxes[-1][1] + 1:
                boxes[-1][1] = box[1]
            else:
                boxes.append(box)
        self._fine("".join(f"M{a} {c}H{b}V{d}H{a}z" for a, b, c, d in boxes), style)

    def link(self, target: str, inside: "Drawing") -> None:
        self._parts.append(f'<a href="#{escape(target)}">{"".join(inside._parts)}</a>')

    def finished(self, height: float, description: str) -> Markup:
        return Markup(
            f'<svg viewBox="0 0 {WIDTH:.0f} {height:.0f}" role="img" '
            f'aria-label="{escape(description)}">{"".join(self._parts)}</svg>'
        )

    def _fine(self, steps: str, style: str) -> None:
        """Steps in tenths of a unit, which whole numbers write briefly."""
        if steps:
            self._parts.append(f'<path transform="scale(.1)" d="{steps}" class="{style}"/>')


def _steps(x: Array, y: Array, longest_step: float) -> str:
    known = np.flatnonzero(np.isfinite(y))
    if not len(known):
        return ""
    points = np.rint(np.column_stack([x[known], y[known]]) * 10).astype(int)
    breaks = np.flatnonzero((np.diff(known) > 1) | (np.diff(x[known]) > longest_step)) + 1
    firsts = [0, *breaks.tolist()]
    moves = list(map(str, np.diff(points, axis=0).ravel().tolist()))
    return "".join(
        f"M{start[0]} {start[1]}l" + (" ".join(moves[2 * first : 2 * end - 2]) or "0 0")
        for start, first, end in zip(
            points[firsts].tolist(), firsts, [*firsts[1:], len(points)], strict=True
        )
    ).replace(" -", "-")


def thinned(x: Array, y: Array, most: int) -> tuple[Array, Array]:
    """At most about `most` points, keeping each stretch's extremes and any NaN."""
    if len(x) <= most:
        return x, y
    size = math.ceil(2 * len(x) / most)
    rows = np.pad(y, (0, -len(y) % size), mode="edge").reshape(-1, size)
    firsts = np.arange(len(rows)) * size
    kept = np.unique(np.concatenate([firsts + rows.argmin(1), firsts + rows.argmax(1)]))
    return x[kept], y[kept]
