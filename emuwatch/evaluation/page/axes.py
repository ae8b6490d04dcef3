"""A framed plot with labelled axes."""

from collections.abc import Mapping
from dataclasses import dataclass

from emuwatch.review.report.svg import Drawing, Scale


@dataclass(frozen=True)
class Axis:
    scale: Scale
    ticks: Mapping[float, str]
    title: str = ""


def draw_axes(drawing: Drawing, x: Axis, y: Axis) -> None:
    """The title of `y` stands above the plot, and that of `x` below it."""
    left, right, bottom, top = x.scale.first, x.scale.last, y.scale.first, y.scale.last
    for value, label in x.ticks.items():
        drawing.rule(x.scale(value), top, x.scale(value), bottom, "grid")
        if label:
            drawing.text(x.scale(value), bottom + 12, label, "middle quiet")
    for value, label in y.ticks.items():
        drawing.rule(left, y.scale(value), right, y.scale(value), "grid")
        drawing.text(left - 4, y.scale(value) + 3, label, "end quiet")
    drawing.box(left, top, right, bottom, "frame")
    if y.title:
        drawing.text(left, top - 6, y.title, "strong")
    if x.title:
        drawing.text((left + right) / 2, bottom + 25, x.title, "middle")


def say_absent(drawing: Drawing, x: Scale, y: Scale, words: str) -> None:
    drawing.text((x.first + x.last) / 2, (y.first + y.last) / 2 + 3, words, "middle absent")
