"""Score the ventricular alarms, and the signals that were once misjudged. Part of bench-alarms."""

import math
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np

from benchmarks.alarm_runs import WINDOW_S, Run, analyse, blind_to, chunks_of
from benchmarks.alarm_splices import splices
from emuwatch.messages.signal import EcgChunk
from emuwatch.messages.ward import AlarmKind
from training.beat_records import Labelled, convulsions, mitdb
from training.waves.records import spans

VENTRICULAR = (AlarmKind.VENTRICULAR_FIBRILLATION, AlarmKind.VENTRICULAR_TACHYCARDIA)
ARREST = (AlarmKind.ASYSTOLE, *VENTRICULAR)


class Mistake(NamedTuple):
    title: str
    path: Path
    at_s: float
    run: Run


class Tally(NamedTuple):
    count: int
    of: int | None = None

    def __str__(self) -> str:
        if self.of is None:
            return str(self.count)
        return f"{self.count} of {self.of} ({self.count / self.of:.0%})"


class Scorer:
    """With `held_out`, each record is judged by a network that never saw its patient."""

    def __init__(self, data: Path, *, held_out: bool) -> None:
        self._data, self._held_out = data, held_out
        self.mistakes: list[Mistake] = []
        self.delays_s: list[float] = []

    def _run(self, name: str, chunks: Iterator[EcgChunk]) -> Run:
        with blind_to(name) if self._held_out else nullcontext():
            return analyse(chunks)

    def fibrillations(self) -> dict[str, Tally]:
        episodes, runs = spans(self._data / "cudb" / "fibrillation.tsv"), {}
        ventricular = 0
        for name, onset_s, end_s in episodes:
            path = self._data / "cudb" / f"{name}.hea"
            if name not in runs:
                runs[name] = self._run(name, chunks_of(path, (0, math.inf)))
            self.delays_s.append(runs[name].first_s(ARREST, onset_s, end_s) - onset_s)
            named = runs[name].first_s(VENTRICULAR, onset_s, end_s) < math.inf
            ventricular += named
            if self.delays_s[-1] > 10 or not named:
                self.mistakes.append(Mistake("late fibrillation", path, onset_s + 10, runs[name]))
        return {
            "prompt": Tally(sum(delay_s <= 10 for delay_s in self.delays_s), len(episodes)),
            "ventricular": Tally(ventricular, len(episodes)),
            "paged": Tally(sum(map(math.isfinite, self.delays_s)), len(episodes)),
        }

    def under_convulsions(self) -> dict[str, Tally]:
        tallies = {}
        for size_mv in (None, 1.0, 0.5):
            paged = []
            for record, chunk, onset_s in splices(self._data, size_mv):
                run = self._run(record, iter([chunk]))
                paged.append(any(page.raised_s > onset_s for page in run.pages(*ARREST)))
            tallies[f"convulsing {size_mv or 'as recorded'}"] = Tally(sum(paged), len(paged))
        return tallies

    def monitor_alarms(self) -> dict[str, Tally]:
        found: dict[str, list[bool]] = {}
        seizures = 0
        for path in sorted((self._data / "cinc2015-fast").glob("*.hea")):
            run = self._run(path.stem, chunks_of(path, WINDOW_S))
            seizures += len(run.pages(AlarmKind.SEIZURE))
            paged, shown = (
                run.first_s(VENTRICULAR, *WINDOW_S, paged=paged) < math.inf
                for paged in (True, False)
            )
            true, kind = "True alarm" in path.read_text(), path.stem[0]
            if kind == "t":
                continue
            if not true:
                verdicts = {"false paged": paged, "false shown": shown}
            else:
                verdicts = {"fibrillation": paged} if kind == "f" else {"tachycardia": shown}
            for name, verdict in verdicts.items():
                found.setdefault(name, []).append(verdict)
            if any(verdicts.values()) != true:
                title = "missed" if true else "falsely paged" if paged else "falsely shown"
                self.mistakes.append(Mistake(title, path, 300.0, run))
        tallies = {name: Tally(sum(verdicts), len(verdicts)) for name, verdicts in found.items()}
        return {**tallies, "seizures": Tally(seizures)}

    def quiet_wards(self) -> dict[str, Tally]:
        """Ventricular pages, and runs that are only shown, where there should be none."""
        data, paged, shown = self._data, 0, 0
        labelled = {data / "mitdb" / f"{r.name}.hea": _ventricular_runs(r) for r in mitdb(data)}
        szdb = [path.with_suffix(".hea") for path in data.glob("szdb/*.dat")]
        for path in sorted([*szdb, *data.glob("seizeit2*/**/*.edf"), *labelled]):
            run = self._run(path.stem, chunks_of(path))
            for alarm in run.alarms.values():
                if alarm.kind in VENTRICULAR and not any(
                    from_s - 2 <= alarm.raised_s <= to_s + 5
                    for from_s, to_s in labelled.get(path, ())
                ):
                    paged, shown = paged + alarm.paged, shown + (not alarm.paged)
                    title = "falsely paged" if alarm.paged else "falsely shown"
                    self.mistakes.append(Mistake(title, path, alarm.raised_s, run))
        for name, ecg_mv, rate in convulsions(data):
            alarms = self._run(name, iter([EcgChunk.of(0, rate, ecg_mv)])).alarms.values()
            paged += sum(alarm.kind in VENTRICULAR and alarm.paged for alarm in alarms)
            shown += sum(alarm.kind in VENTRICULAR and not alarm.paged for alarm in alarms)
        return {"ward paged": Tally(paged), "ward shown": Tally(shown)}

    def everything(self) -> dict[str, Tally]:
        parts = self.fibrillations, self.under_convulsions, self.monitor_alarms, self.quiet_wards
        return {name: tally for part in parts for name, tally in part().items()}


def _ventricular_runs(record: Labelled) -> list[tuple[float, float]]:
    """Flutter, and three or more ventricular beats in a row."""
    wide, beats_s = np.isin(record.symbols, ["V", "F", "E"]), record.beats_s
    firsts = np.flatnonzero(wide[:-2] & wide[1:-1] & wide[2:])
    return [*record.unlabelled_s, *zip(beats_s[firsts], beats_s[firsts + 2], strict=True)]


def _lead_came_off(last_beat_s: float) -> Callable[[Run], bool]:
    def right(run: Run) -> bool:
        pages = run.pages()
        return (
            [page.kind for page in pages] == [AlarmKind.LEAD_OFF]
            and (pages[0].ended_s or 0) >= run.seconds[-1].start_s
            and run.beats_s[-1] <= last_beat_s
        )

    return right


def _paused(run: Run) -> bool:
    pages = run.pages()
    return (
        [page.kind for page in pages] == [AlarmKind.ASYSTOLE]
        and 78 <= pages[0].raised_s <= 85
        and not any(75.2 < at_s < 94.8 for at_s in run.beats_s)
    )


def _raced(run: Run) -> bool:
    rate_bpm = 60 / median(np.diff(run.beats_s))
    return abs(rate_bpm - 290) < 5 and [p.kind for p in run.pages()] == ["extreme_tachycardia"]


def _fainted(run: Run) -> bool:
    return any(44 <= page.raised_s <= 50 for page in run.pages(*ARREST))


def _lost_capture(run: Run) -> bool:
    pages = run.pages()
    return (
        [page.kind for page in pages] == [AlarmKind.ASYSTOLE]
        and 33 <= pages[0].raised_s <= 35
        and not any(29.5 < at_s < 55 for at_s in run.beats_s)
        and sum(at_s > 55 for at_s in run.beats_s) > 4
    )


_CASES = {
    "lead_removed_decay": _lead_came_off(118),
    "lead_removed_crosstalk": _lead_came_off(122),
    "vns_control": _paused,
    "vns_20hz_1mv": _paused,
    "vns_10hz_0.2mv": _paused,
    "infant_290bpm": _raced,
    "pause_with_jerks": _fainted,
    "pacemaker_no_capture": _lost_capture,
}


def signal_cases(folder: Path) -> dict[str, bool]:
    """Whether each of the recordings that are there gets its right result."""
    paths = {name: folder / f"{name}.edf" for name in _CASES}
    return {n: _CASES[n](analyse(chunks_of(path))) for n, path in paths.items() if path.exists()}
