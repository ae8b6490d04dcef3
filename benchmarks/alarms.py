"""How many real cardiac alarms are caught, how many false ones repeated, and how often it pages.

Run with `make bench-alarms`. Records go through the pipeline that `emuwatch analyze` runs.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from benchmarks import pauses, vfdb
from benchmarks.alarm_runs import STREAM, WINDOW_S, analyse
from benchmarks.arrhythmias import Scorer, signal_cases
from benchmarks.releases import checkout_of
from benchmarks.rpeak_cost import RELEASE, cpu_s_an_hour
from emuwatch import detect_beats
from emuwatch.alarms.stage import AlarmStage
from emuwatch.messages.analysis import Findings
from emuwatch.messages.kinds import Concern, kinds_about
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.ward import Alarm, AlarmKind
from emuwatch.recordings.reader import open_ecg, open_recording
from training.beat_records import NOISE_RECORDS, NOISES, convulsions, data_folder, mitdb
from training.beat_scoring import count, f1_in_noise, pooled

COUNTED = (*kinds_about(Concern.HEART), AlarmKind.LEAD_OFF)
GROUPS = ("true asystole", "true bradycardia", "false asystole", "false bradycardia")
_TARGETS = {
    "prompt": ("cudb fibrillations with an arrest page open within 10 s", "90%"),
    "ventricular": ("The same, paged as ventricular", "90%"),
    "paged": ("The same, paged at all", "all"),
    "convulsing as recorded": ("Fibrillation under a convulsion, paged within 30 s", ""),
    "convulsing 1.0": ("The same, shrunk to 1 mV", ""),
    "convulsing 0.5": ("The same, shrunk to 0.5 mV", ""),
    "fibrillation": ("cinc2015-fast: true fibrillation paged", "all"),
    "tachycardia": ("True ventricular tachycardia shown", "70%"),
    "false paged": ("False fibrillation and ventricular alarms paged", "at most 10%"),
    "false shown": ("The same, shown", "at most a third"),
    "seizures": ("Seizure pages in cinc2015-fast", "at most 8"),
    "ward paged": ("Ventricular pages in szdb, SeizeIT2, and mitdb outside its runs", "at most 1"),
    "ward shown": ("The same, shown only", ""),
}
_CHUNKS_S = (0.25, 1.0, 60.0)


class Verdict(NamedTuple):
    record: str
    group: str
    alarmed: bool
    asystole_delays_s: list[float]
    """From the last beat found to each asystole alarm in the window."""


def _monitor_alarms(data: Path) -> Iterator[tuple[Path, str]]:
    for header in sorted((data / "cinc2015").glob("[ab]*.hea")):
        kind = "asystole" if header.name.startswith("a") else "bradycardia"
        yield header, f"{'true' if 'True alarm' in header.read_text() else 'false'} {kind}"


def judge_monitor_alarms(data: Path) -> list[Verdict]:
    verdicts = []
    for header, group in _monitor_alarms(data):
        run = analyse(open_recording(header).messages())
        alarms, beats_s = run.alarms.values(), run.beats_s
        from_s, to_s = WINDOW_S
        near = [a for a in alarms if a.paged and a.raised_s <= to_s and (a.ended_s or 0) >= from_s]
        delays_s = [
            alarm.raised_s - max((at for at in beats_s if at < alarm.raised_s - 4), default=0.0)
            for alarm in near
            if alarm.kind is AlarmKind.ASYSTOLE
        ]
        verdicts.append(Verdict(header.stem, group, any(a.kind in COUNTED for a in near), delays_s))
    return verdicts


def convulsion_alarms(data: Path) -> dict[str, list[Alarm]]:
    return {
        f"{number} {name}": list(analyse([EcgChunk.of(0, rate, ecg_mv)]).alarms.values())
        for number, (name, ecg_mv, rate) in enumerate(convulsions(data), 1)
    }


def _peer_counts(data: Path, detect: Callable[[np.ndarray, float], np.ndarray]) -> Counter[str]:
    """The plain rules on another detector's beats: a 4 s gap, or five beats under 40 bpm."""
    counts: Counter[str] = Counter()
    for header, group in _monitor_alarms(data):
        recording = open_ecg(header)
        ecg_mv = np.nan_to_num(np.concatenate([chunk.ecg_mv for chunk in recording.messages()]))
        try:
            found_s = detect(ecg_mv.astype(float), recording.sampling_frequency)
        except (ValueError, IndexError):  # some refuse a flat line
            found_s = np.empty(0)
        to_s = min(WINDOW_S[1], recording.duration_s)
        beats_s = found_s[found_s <= to_s]
        edges_s = np.concatenate(([0.0], beats_s, [to_s]))
        gap = (np.diff(edges_s) >= 4) & (edges_s[1:] >= WINDOW_S[0])
        slow = (beats_s[4:] - beats_s[:-4] > 6) & (beats_s[4:] >= WINDOW_S[0])
        counts[group] += bool(gap.any() or slow.any())
    return counts


def _print_monitor_alarms(data: Path) -> None:
    from training.beat_peers import PEERS

    verdicts = judge_monitor_alarms(data)
    peers = {name: _peer_counts(data, PEERS[name]) for name in ("sleepecg", "NeuroKit2")}
    print("| cinc2015 | Records | emuwatch pages (95% interval) |", " | ".join(peers), "|")
    print("|---" * (3 + len(peers)) + "|")
    for group in GROUPS:
        alarmed = [verdict.alarmed for verdict in verdicts if verdict.group == group]
        low, high = binomtest(sum(alarmed), len(alarmed)).proportion_ci()
        theirs = " | ".join(str(counts[group]) for counts in peers.values())
        print(f"| {group} | {len(alarmed)} | {sum(alarmed)} ({low:.0%} to {high:.0%}) | {theirs} |")
    wrong = [v.record for v in verdicts if v.alarmed != v.group.startswith("true")]
    delays_s = [s for v in verdicts if v.group == GROUPS[0] for s in v.asystole_delays_s]
    print(f"\nWrong: {', '.join(wrong)}")
    print(f"Asystole is raised {min(delays_s):.1f} to {max(delays_s):.1f} s after the last beat.")


def _print_pages(data: Path) -> None:
    with_ecg = [path.with_suffix(".hea") for path in sorted((data / "szdb").glob("*.dat"))]
    sets = {
        "szdb, ECG": [(path, "ecg") for path in with_ecg],
        "szdb, beats": [(path, "rr") for path in sorted((data / "szdb").glob("*.ari"))],
        "seizeit2": [(path, "ecg") for path in sorted((data / "seizeit2").rglob("*.edf"))],
    }
    kinds = [kind for kind in AlarmKind if kind not in (AlarmKind.NO_DATA, AlarmKind.SYSTEM)]
    print("| Pages a day (count) | Hours |", " | ".join(f"`{kind}`" for kind in kinds), "|")
    print("|---" * (2 + len(kinds)) + "|")
    for name, files in sets.items():
        hours, pages = 0.0, Counter[AlarmKind]()
        for path, kind in files:
            recording = open_recording(path, kind="rr" if kind == "rr" else "ecg")
            hours += recording.duration_s / 3600
            pages.update(alarm.kind for alarm in analyse(recording.messages()).pages())
        cells = [f"{pages[k] * 24 / hours:.1f} ({pages[k]})" if pages[k] else "0" for k in kinds]
        print(f"| {name} | {hours:.1f} |", " | ".join(cells), "|")


def _print_healthy_hearts(data: Path) -> None:
    """The rate alarms alone, with no seizure detector, and the speed of the stage."""
    pages, people, signal_s, cpu_s = Counter[str](), Counter[str](), 0.0, 0.0
    for path in sorted((data / "nsr2db").glob("*.txt")):
        recording, stage = open_recording(path, kind="rr"), AlarmStage(STREAM)
        messages, paged = list(recording.messages()), {}
        started = time.process_time()
        for message in messages:
            alarms = stage.process(message) + stage.process(Findings(message.through_s))
            paged.update({alarm.alarm_id: str(alarm.kind) for alarm in alarms if alarm.paged})
        cpu_s += time.process_time() - started
        signal_s += recording.duration_s
        pages.update(paged.values())
        people.update([path.stem] * len(paged))
    print(f"nsr2db, {signal_s / 3600:.0f} h: {dict(pages)}; by person {sorted(people.values())}")
    print(f"The alarm stage runs at {signal_s / cpu_s:,.0f} times real time.")


def _print_arrhythmias(data: Path, plots: Path | None) -> None:
    held_out, shipped = Scorer(data, held_out=True), Scorer(data, held_out=False)
    unseen, seen = held_out.everything(), shipped.everything()
    print("| Measure | Target | On patients it never saw | As shipped |\n|---|---|---|---|")
    for key, (measure, target) in _TARGETS.items():
        print(f"| {measure} | {target} | {unseen[key]} | {seen[key]} |")
    delays = " ".join(f"{delay_s:.1f}" for delay_s in sorted(held_out.delays_s))
    print(f"\nSeconds from each fibrillation's onset to an open page: {delays}")
    print("Wrong:", ", ".join(f"{m.path.stem} ({m.title})" for m in held_out.mistakes))
    if plots:
        from benchmarks.alarm_plots import plot_mistakes

        plot_mistakes(held_out.mistakes, plots / "ventricular_mistakes.png")


def _print_pauses(data: Path) -> None:
    print(f"| Of {pauses.TRIALS} pauses under | An arrest pages | Within 10 s | Median, s |")
    print("|---|---|---|---|")
    for name, make in pauses.PAUSES.items():
        delays_s = pauses.page_delays_s(data, make, pauses.SEED)
        paged, prompt = np.isfinite(delays_s).sum(), (delays_s <= 10).sum()
        print(f"| {name} | {paged} | {prompt} | {np.median(delays_s):.1f} |")
    print(f"\n| Of {pauses.TRIALS} beating hearts | An arrest pages | Beats found |\n|---|---|---|")
    for name, make in pauses.BEATING.items():
        tally, found = pauses.false_pages(data, make, pauses.SEED)
        print(f"| {name} | {tally.count} | {found:.1%} |")


def _print_vfdb(data: Path) -> None:
    print("| vfdb, on which nothing is tuned | Result |\n|---|---|")
    for measure, result in vfdb.score(data).items():
        print(f"| {measure} | {result} |")


def _print_cases(data: Path) -> None:
    cases = signal_cases(folder := data.parent / "cases" / "signals")
    wrong = [name for name, right in cases.items() if not right]
    print(f"{len(cases) - len(wrong)} of {len(cases)} cases in {folder} are right.", *wrong)


def _print_beats(data: Path) -> None:
    records = mitdb(data)
    counts = [count(r.beats_s, detect_beats(r.leads_mv[:, 0], 360), 0.15) for r in records]
    print(f"| Beats | F1 |\n|---|---|\n| mitdb | {pooled(counts).f1:.4f} |")
    noisy = [record for record in records if record.name in NOISE_RECORDS]
    for name, (kind, k) in NOISES.items():
        print(f"| {name} | {f1_in_noise(detect_beats, data, noisy, kind, k):.4f} |")


def _print_cost(data: Path, before: Path | None) -> None:
    costs = cpu_s_an_hour(data, before or checkout_of(RELEASE), _CHUNKS_S)
    print(f"| rpeak, CPU seconds an hour | {RELEASE} | Now | Ratio |\n|---|---|---|---|")
    for chunk_s, (old_s, new_s) in zip(_CHUNKS_S, costs, strict=True):
        print(f"| Chunks of {chunk_s:g} s | {old_s:.3f} | {new_s:.3f} | {new_s / old_s:.2f} |")


def _print_convulsions(data: Path) -> None:
    found = convulsion_alarms(data)
    pages = Counter(str(a.kind) for alarms in found.values() for a in alarms if a.paged)
    print(f"Pages in {len(found)} convulsions: {dict(pages) or 'none'}")


def main() -> None:
    parts: dict[str, Callable[[Path], None]] = {
        "ventricular": lambda data: _print_arrhythmias(data, options.plots),
        "vfdb": _print_vfdb,
        "pauses": _print_pauses,
        "cases": _print_cases,
        "monitor": _print_monitor_alarms,
        "beats": _print_beats,
        "cpu": lambda data: _print_cost(data, options.before),
        "convulsions": _print_convulsions,
        "pages": _print_pages,
        "healthy": _print_healthy_hearts,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--plots", type=Path, help="a folder for plots of the mistakes")
    parser.add_argument("--before", type=Path, help=f"a checkout of {RELEASE}, if not from git")
    options = parser.parse_args()
    for name in options.only:
        parts[name](data_folder())
        print(flush=True)


if __name__ == "__main__":
    main()
