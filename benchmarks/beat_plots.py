"""Plots of what the detector finds in recordings that have no beat labels to score against."""

from pathlib import Path

import edfio
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Quality, Second
from training.beat_records import Signal, convulsions

_SHADES = {Quality.NOISY: "#fff3bf", Quality.UNUSABLE: "#ffd6d6", Quality.LEAD_OFF: "#d0e4ff"}


def _draw(axes: Axes, name: str, ecg_mv: Signal, rate: float) -> None:
    sent = RPeakStage().process(EcgChunk.of(0, rate, ecg_mv))
    items = [item for message in sent if isinstance(message, Beats) for item in message.items]
    for quality, shade in _SHADES.items():
        spans = [(s.start_s, 1) for s in items if isinstance(s, Second) and s.quality is quality]
        axes.broken_barh(spans, (-100, 340), color=shade, linewidth=0)
    trace = np.clip(ecg_mv - np.median(ecg_mv), -3, 3)
    axes.plot(np.arange(len(ecg_mv)) / rate, 16 * trace - 50, color="0.35", linewidth=0.3)
    beats = [item for item in items if isinstance(item, Beat)]
    times_s, sure = np.array([b.time_s for b in beats]), [b.confidence > 0.6 for b in beats[1:]]
    colours = np.where(sure, "#0b5394", "#b0b0b0")
    axes.scatter(times_s[1:], 60 / np.diff(times_s), c=colours, s=5, linewidths=0)
    axes.set(xlim=(0, len(ecg_mv) / rate), ylim=(-100, 240), yticks=[0, 60, 120, 180])
    axes.set_title(name, loc="left", fontsize=9)


def _sheet(recordings: list[tuple[str, Signal, float]], columns: int, path: Path) -> None:
    rows = -(-len(recordings) // columns)
    figure = Figure(figsize=(16, 1 + 2 * rows), layout="constrained")
    for index, recording in enumerate(recordings):
        _draw(figure.add_subplot(rows, columns, index + 1), *recording)
    shades = [Patch(color=shade, label=quality) for quality, shade in _SHADES.items()]
    figure.legend(handles=shades, loc="outside upper right", ncols=len(shades))
    figure.supxlabel("Seconds")
    figure.supylabel("ECG, and beats a minute (grey: unsure)")
    figure.savefig(path, dpi=90)
    print(path)


def plot_all(data: Path, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _sheet(list(convulsions(data)), 2, folder / "convulsions.png")
    paths = sorted((data / "seizeit2").glob("*/*/ecg/*.edf"))
    signals = [(path.stem, edfio.read_edf(path).signals[0]) for path in paths]
    wearable = [(name, s.data / 1e3, s.sampling_frequency) for name, s in signals]
    _sheet(wearable, 1, folder / "wearable.png")
