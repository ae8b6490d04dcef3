"""Plots of the ventricular alarms that were missed, late or false."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks.alarm_runs import chunks_of
from benchmarks.arrhythmias import Mistake

_BEFORE_S, _AFTER_S = 13, 2


def _draw(axes: Axes, mistake: Mistake) -> None:
    from_s, to_s, run = mistake.at_s - _BEFORE_S, mistake.at_s + _AFTER_S, mistake.run
    for chunk in chunks_of(mistake.path):
        time_s = chunk.start_s + np.arange(len(chunk.ecg_mv)) / chunk.sampling_frequency
        if (shown := (time_s >= from_s) & (time_s <= to_s)).any():
            axes.plot(time_s[shown], chunk.ecg_mv[shown], color="0.15", linewidth=0.6)
    for second in run.seconds:
        if from_s - 1 < second.start_s < to_s:
            colour = "red" if second.fibrillation > second.ventricular / 2 else "orange"
            shade = 0.35 * min(second.ventricular, 1)
            axes.axvspan(second.start_s, second.start_s + 1, color=colour, alpha=shade, lw=0)
    for spell in run.spells.values():
        if from_s < spell.shown_s < to_s:
            axes.axvline(spell.shown_s, color="#0b5394")
    axes.set_xlim(from_s, to_s)
    axes.set_title(f"{mistake.path.stem}: {mistake.title}", loc="left", fontsize=9)


def plot_mistakes(mistakes: list[Mistake], path: Path) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = -(-len(mistakes) // 3)
    figure = Figure(figsize=(20, 1 + 1.3 * rows), layout="constrained")
    for index, mistake in enumerate(mistakes):
        _draw(figure.add_subplot(rows, 3, index + 1), mistake)
    figure.supxlabel("Seconds. Orange: judged ventricular. Red: fibrillation. Blue: an alarm.")
    figure.supylabel("mV")
    figure.savefig(path, dpi=90)
    print(path)
