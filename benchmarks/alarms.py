"""How many real cardiac alarms are caught, how many false ones repeated, and how often it pages.

Run with `make bench-alarms`. Records go through the pipeline that `emuwatch analyze` runs.
"""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.stats import binomtest

from emuwatch.alarms.stage import AlarmStage
from emuwatch.messages.analysis import Findings
from emuwatch.messages.signal import Beat, Beats, EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind
from emuwatch.recordings.reader import open_ecg, open_recording
from emuwatch.review.pipeline import run_pipeline
from training.beat_records import convulsions, data_folder

WINDOW_S = (284.0, 310.0)
"""The bedside monitor of each cinc2015 record alarmed at 300 s."""
COUNTED = (AlarmKind.ASYSTOLE, AlarmKind.BRADYCARDIA, AlarmKind.TACHYCARDIA, AlarmKind.LEAD_OFF)
GROUPS = ("true asystole", "true bradycardia", "false asystole", "false bradycardia")
_STREAM = Stream("bed", "benchmark")


class Verdict(NamedTuple):
    record: str
    group: str
    alarmed: bool
    asystole_delays_s: list[float]
    """From the last beat found to each asystole alarm in the window."""


def analyse(messages: Iterable[EcgChunk | Beats]) -> tuple[list[Alarm], list[float]]:
    """The last revision of each alarm, and the time of each beat."""
    alarms, beats_s = {}, []
    for said in run_pipeline(messages, _STREAM, ["ictal"]):
        if isinstance(said, Alarm):
            alarms[said.alarm_id] = said
        elif isinstance(said, Beats):
            beats_s += [item.time_s for item in said.items if isinstance(item, Beat)]
    return list(alarms.values()), beats_s


def _monitor_alarms(data: Path) -> Iterator[tuple[Path, str]]:
    for header in sorted((data / "cinc2015").glob("[ab]*.hea")):
        kind = "asystole" if header.name.startswith("a") else "bradycardia"
        yield header, f"{'true' if 'True alarm' in header.read_text() else 'false'} {kind}"


def judge_monitor_alarms(data: Path) -> list[Verdict]:
    verdicts = []
    for header, group in _monitor_alarms(data):
        alarms, beats_s = analyse(open_recording(header).messages())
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
        f"{number} {name}": analyse([EcgChunk.of(0, rate, ecg_mv)])[0]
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
    print("\n| Pages a day (count) | Hours |", " | ".join(f"`{kind}`" for kind in kinds), "|")
    print("|---" * (2 + len(kinds)) + "|")
    for name, files in sets.items():
        hours, pages = 0.0, Counter[AlarmKind]()
        for path, kind in files:
            recording = open_recording(path, kind="rr" if kind == "rr" else "ecg")
            hours += recording.duration_s / 3600
            pages.update(alarm.kind for alarm in analyse(recording.messages())[0] if alarm.paged)
        cells = [f"{pages[k] * 24 / hours:.1f} ({pages[k]})" if pages[k] else "0" for k in kinds]
        print(f"| {name} | {hours:.1f} |", " | ".join(cells), "|")


def _print_healthy_hearts(data: Path) -> None:
    """The rate alarms alone, with no seizure detector, and the speed of the stage."""
    pages, people, signal_s, cpu_s = Counter[str](), Counter[str](), 0.0, 0.0
    for path in sorted((data / "nsr2db").glob("*.txt")):
        recording, stage = open_recording(path, kind="rr"), AlarmStage(_STREAM)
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


def main() -> None:
    data = data_folder()
    _print_monitor_alarms(data)
    found = convulsion_alarms(data)
    pages = Counter(str(a.kind) for alarms in found.values() for a in alarms if a.paged)
    print(f"Pages in {len(found)} convulsions: {dict(pages) or 'none'}")
    _print_pages(data)
    print()
    _print_healthy_hearts(data)


if __name__ == "__main__":
    main()
