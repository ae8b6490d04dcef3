"""How well breaths, apnoeas and desaturations are found: `make bench-breathing`.

`ARGS="--plots FOLDER"` draws each alarm that a real belt raised.
"""

import argparse
import time
from pathlib import Path

import numpy as np

from benchmarks import breathing_records as records
from benchmarks.breathing_records import APNOEA_S, HZ, bidmc, in_chunks
from benchmarks.breathing_runs import Run, pages, run
from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.channels import ChannelName, ChannelRun, Sensor
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import EcgChunk
from training.beat_records import Signal, data_folder
from training.beat_scoring import Counts, between, count, pooled

SHOWN_BY_S = 26
ONSETS_S = (120, 201, 302)
HEALTHY_NIGHTS, APNOEIC_NIGHTS = ("b01", "c01", "c03"), ("a01", "a03")
_SCORED_S = (30, 475)
_APNOEA, _DESATURATION = AlarmKind.APNOEA, AlarmKind.DESATURATION
_PLOTTED = (_APNOEA, AlarmKind.SENSOR_OFF)


def breaths(data: Path, found_s: list[Signal]) -> Counts:
    return pooled(
        count(between(record.breaths_s, *_SCORED_S), between(times_s, *_SCORED_S), 1.0)
        for record, times_s in zip(bidmc(data), found_s, strict=True)
    )


def made_apnoeas(data: Path, hardship: str, from_s: int) -> dict[str, float]:
    """When each record's was shown. It is infinite for one that did not page while it lasted."""
    shown_s = {}
    for record in bidmc(data):
        whole = records.with_apnoea(record, from_s, hardship).whole
        rest = whole.part(from_s * HZ, (from_s + APNOEA_S) * HZ)
        found = run([whole.part(0, from_s * HZ), *in_chunks(rest, 1)])
        has_paged = found.first_s(_APNOEA, from_s, paged=True) <= APNOEA_S
        shown_s[record.name] = found.first_s(_APNOEA, from_s) if has_paged else np.inf
    return shown_s


def fall_pages_s(data: Path, *, watched: bool) -> float:
    chunks = in_chunks(records.with_fall(bidmc(data)[0], 100).whole, 0.25, 300)
    return run(chunks, watched=watched).first_s(_DESATURATION, 100, paged=True)


def night_pages(data: Path, name: str, chunk_s: float = 2) -> int:
    return len(pages(in_chunks(records.night(data, name), chunk_s), _DESATURATION))


def _neurokit_breaths_s(belt: Signal) -> Signal:
    import neurokit2

    _, found = neurokit2.rsp_peaks(neurokit2.rsp_clean(belt, sampling_rate=HZ), sampling_rate=HZ)
    return np.asarray(found["RSP_Peaks"]) / HZ


def _chunk_cost_us(data: Path) -> float:
    """What a 25 Hz belt and a 1 Hz oximeter add to a quarter of a second of ECG."""
    record = bidmc(data)[0]
    runs = [
        ChannelRun.of(ChannelName.BELT, HZ / 5, record.belt[::5]),
        ChannelRun.of(ChannelName.SPO2, 1, record.spo2),
    ]
    costs_s = []
    for channels in ([], runs):
        chunks = list(in_chunks(EcgChunk.of(0, HZ, record.ecg_mv, channels=channels), 0.25))
        tries_s = []
        for _ in range(10):
            stage, started = RPeakStage(shapes=False), time.process_time()
            for chunk in chunks:
                stage.process(chunk)
            tries_s.append((time.process_time() - started) / len(chunks))
        costs_s.append(min(tries_s))
    return 1e6 * (costs_s[1] - costs_s[0])


def _plot(name: str, whole: EcgChunk, found: Run, folder: Path) -> None:
    from matplotlib.figure import Figure

    belt = next(run for run in whole.runs if run.name == ChannelName.BELT)
    figure = Figure((18, 3), layout="tight")
    axes = figure.subplots()
    axes.plot(np.arange(len(belt.values)) / belt.sampling_frequency, belt.values, linewidth=0.5)
    axes.plot(found.breaths_s, np.full(len(found.breaths_s), np.nanmax(belt.values)), "g|")
    unread_s = [r.start_s for r in found.readings if r.channel == belt.name and r.sensor != "good"]
    axes.plot(unread_s, np.full(len(unread_s), np.nanmin(belt.values)), "k.")
    for kind, colour in zip(_PLOTTED, ("red", "grey"), strict=True):
        for alarm in found.alarms(kind):
            end_s = alarm.ended_s or whole.through_s
            axes.axvspan(alarm.onset_s, end_s, color=colour, alpha=0.3 if alarm.paged else 0.1)
    axes.set_title(f"{name}: breaths in green, apnoea in red, unread in black, sensor_off in grey")
    folder.mkdir(parents=True, exist_ok=True)
    figure.savefig(folder / f"{name}.png")


def _print_real_belts(name: str, wholes: dict[str, EcgChunk], plots: Path | None) -> list[Run]:
    runs = {record: run(in_chunks(whole, 1)) for record, whole in wholes.items()}
    for kind in _PLOTTED:
        shown = [(record, alarm) for record, each in runs.items() for alarm in each.alarms(kind)]
        paged = [record for record, alarm in shown if alarm.last_due == alarm.count]
        print(
            f"| `{kind}` in {name}'s {len(runs)} records | {len(shown)} shown "
            f"({' '.join(record for record, _ in shown)}), {len(paged)} paged ({' '.join(paged)}) |"
        )
        for record, _ in shown if plots else ():
            _plot(record, wholes[record], runs[record], plots or Path())
    seconds = [r for each in runs.values() for r in each.readings if r.channel == ChannelName.BELT]
    read = np.mean([reading.sensor is Sensor.GOOD for reading in seconds if reading.start_s >= 30])
    print(f"| Seconds in which {name}'s belts could be read, after the first 30 | {read:.1%} |")
    return list(runs.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--plots", type=Path)
    plots, data = parser.parse_args().plots, data_folder()
    print("| Measure | Result |\n|---|---|")
    runs = _print_real_belts("bidmc", {each.name: each.whole for each in bidmc(data)}, plots)
    ours = breaths(data, [np.array(each.breaths_s) for each in runs])
    theirs = breaths(data, [_neurokit_breaths_s(record.belt) for record in bidmc(data)])
    print(f"| Breath F1 on bidmc | {ours.f1:.3f}, {ours}; NeuroKit2, offline, {theirs.f1:.3f} |")
    for hardship in records.HARDSHIPS:
        tries = [made_apnoeas(data, hardship, from_s) for from_s in ONSETS_S]
        hits = ", ".join(str(sum(s <= SHOWN_BY_S for s in each.values())) for each in tries)
        missed = [name for each in tries for name, s in each.items() if s > SHOWN_BY_S]
        median_s = np.median([list(each.values()) for each in tries])
        print(
            f"| A made apnoea {hardship}: shown by {SHOWN_BY_S} s and paged, at three onsets | "
            f"{hits} of {len(runs)}; median {median_s:.0f} s; missed: {' '.join(missed)} |"
        )
    _print_real_belts("cinc2015", records.cinc2015(data), plots)
    for name in (*HEALTHY_NIGHTS, *APNOEIC_NIGHTS):
        print(f"| Desaturation pages in {name}, each acknowledged | {night_pages(data, name)} |")
    for watched, when in ((True, "under watch"), (False, "otherwise")):
        paged_s = fall_pages_s(data, watched=watched)
        result = f"pages after {paged_s:.1f} s" if np.isfinite(paged_s) else "no page"
        print(f"| A fall to 86% for 30 s, {when} | {result} |")
    print(f"| CPU that both channels add to a chunk | {_chunk_cost_us(data):.0f} µs |")


if __name__ == "__main__":
    main()
