"""Sensitivity against false alarms, and ROC curves, each beside what chance would give."""

from collections.abc import Mapping, Sequence

import numpy as np
from markupsafe import Markup

from emuwatch.evaluation.curves import Roc
from emuwatch.evaluation.page.axes import Axis, draw_axes, say_absent
from emuwatch.evaluation.scoring import Summary
from emuwatch.review.report.svg import WIDTH, Drawing, Scale

_TOP, _BOTTOM, _HEIGHT = 18.0, 238.0, 270.0
_LEFT, _RIGHT = 36.0, WIDTH - 14
_SHARES = {step / 4: f"{step / 4:.0%}" for step in range(5)}
_RATES = {float(np.log1p(rate)): str(rate) for rate in (0, 1, 3, 10, 30, 100, 300)}
"""A warning that never ends is false 288 times a day."""
_Y = Scale(0, 1, _BOTTOM, _TOP)
_ROC_POINTS = 400


def draw_overview(summaries: Mapping[str, Summary], styles: Mapping[str, str]) -> Markup:
    drawing = Drawing()
    x = _rate_axes(drawing, _RIGHT)
    for name, summary in summaries.items():
        if summary.sensitivity_interval:
            across, caught, chance = _places([summary], x)
            low, high = summary.sensitivity_interval
            drawing.rule(across[0], _Y(low), across[0], _Y(high), f"interval {styles[name]}")
            drawing.dots(across, chance, f"ring {styles[name]}")
            drawing.dots(across, chance, "hole")
            drawing.dots(across, caught, f"point {styles[name]}")
    return drawing.finished(_HEIGHT, "Each detector's seizures caught against its false alarms")


def draw_curves(
    summaries: Mapping[str, Summary],
    sweeps: Mapping[str, Sequence[Summary]],
    rocs: Mapping[str, Roc | None],
    styles: Mapping[str, str],
) -> Markup:
    drawing = Drawing()
    x = _rate_axes(drawing, WIDTH / 2 + 40)
    for name, sweep in sweeps.items():
        if sweep and summaries[name].seizures:
            # As the limit falls further, alarms run together: there are fewer, and far longer.
            places = np.array(_places(sorted(sweep, key=lambda one: one.hits_by_chance), x))
            across, caught, chance = places[:, places[0] >= np.maximum.accumulate(places[0])]
            drawing.line(across, chance, f"chance {styles[name]}")
            drawing.line(across, caught, f"curve {styles[name]}")
            drawing.dots(*_places([summaries[name]], x)[:2], f"point {styles[name]}")
    if not any(sweeps.values()):
        say_absent(drawing, x, _Y, "No scores")

    x = Scale(0, 1, _RIGHT - (_BOTTOM - _TOP), _RIGHT)
    draw_axes(
        drawing,
        Axis(x, _SHARES, "Interictal scores over the limit"),
        Axis(_Y, _SHARES, "ROC: preictal scores over the limit"),
    )
    for name, roc in rocs.items():
        if roc is not None:
            kept = np.unique(np.linspace(0, len(roc.false_share) - 1, _ROC_POINTS).astype(int))
            across, up = x.all(roc.false_share[kept]), _Y.all(roc.true_share[kept])
            drawing.line(across, up, f"curve {styles[name]}")
    if any(rocs.values()):
        drawing.line(x.all([0, 1]), _Y.all([0, 1]), "chance")
    else:
        say_absent(drawing, x, _Y, "Needs scores before and far from a seizure")
    return drawing.finished(_HEIGHT, "Seizures predicted against false alarms, and the ROC curve")


def _rate_axes(drawing: Drawing, right: float) -> Scale:
    x = Scale(0, max(_RATES), _LEFT, right)
    draw_axes(drawing, Axis(x, _RATES, "False alarms a day"), Axis(_Y, _SHARES, "Seizures caught"))
    return x


def _places(summaries: Sequence[Summary], x: Scale) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Across; then up, by the seizures caught and by those that chance would catch."""
    return (
        x.all(np.log1p([one.false_alarms_per_day for one in summaries])),
        _Y.all([one.hits / one.seizures for one in summaries]),
        _Y.all([one.hits_by_chance / one.seizures for one in summaries]),
    )
