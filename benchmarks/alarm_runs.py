"""Run a recording through the pipeline, and keep when each alarm was shown, paged and ended."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

from emuwatch.ecg.layout import WAVE_NETWORK
from emuwatch.ecg.network import read_network, shipped_networks
from emuwatch.messages.signal import Beat, Beats, EcgChunk, Second
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm, AlarmKind
from emuwatch.recordings.reader import open_ecg
from emuwatch.review.pipeline import run_pipeline
from training.waves.folds import fold_of, weights_without

STREAM = Stream("bed", "benchmark")
WINDOW_S = (284.0, 310.0)
"""The bedside monitor of each cinc2015 record alarmed at 300 s."""


@dataclass
class Spell:
    """One time that an alarm's condition came."""

    kind: AlarmKind
    shown_s: float
    paged_s: float = math.inf
    ended_s: float = math.inf


@dataclass
class Run:
    alarms: dict[str, Alarm] = field(default_factory=dict)
    """The last revision of each, as in `alarms.csv`."""
    spells: dict[tuple[str, int], Spell] = field(default_factory=dict)
    beats_s: list[float] = field(default_factory=list)
    seconds: list[Second] = field(default_factory=list)

    def pages(self, *kinds: AlarmKind) -> list[Alarm]:
        return [a for a in self.alarms.values() if a.paged and (not kinds or a.kind in kinds)]

    def first_s(
        self, kinds: Iterable[AlarmKind], from_s: float, to_s: float, *, paged: bool = True
    ) -> float:
        """When such an alarm was first open between those times; infinite if never."""
        starts_s = [
            max(spell.paged_s if paged else spell.shown_s, from_s)
            for spell in self.spells.values()
            if spell.kind in kinds and spell.ended_s >= from_s
        ]
        return min((at_s for at_s in starts_s if at_s <= to_s), default=math.inf)


def analyse(messages: Iterable[EcgChunk | Beats]) -> Run:
    """A delayed page, and a repeat of an alarm, are timed to the end of their chunk."""
    run, now_s = Run(), 0.0
    for said in run_pipeline(messages, STREAM, ["ictal"]):
        if isinstance(said, Alarm):
            run.alarms[said.alarm_id] = said
            new = Spell(said.kind, said.raised_s if said.count == 1 else now_s)
            spell = run.spells.setdefault((said.alarm_id, said.count), new)
            if said.paged:
                spell.paged_s = min(spell.paged_s, new.shown_s if spell is new else now_s)
            spell.ended_s = math.inf if said.ended_s is None else said.ended_s
            if earlier := run.spells.get((said.alarm_id, said.count - 1)):
                earlier.ended_s = min(earlier.ended_s, spell.shown_s)
        elif isinstance(said, Beats):
            now_s = said.through_s
            run.beats_s += [item.time_s for item in said.items if isinstance(item, Beat)]
            run.seconds += [item for item in said.items if isinstance(item, Second)]
    return run


def chunks_of(path: Path, fine_s: tuple[float, float] = (0, 0)) -> Iterator[EcgChunk]:
    """A recording, in chunks of half a second between two times."""
    for chunk in open_ecg(path).messages():
        if chunk.through_s <= fine_s[0] or chunk.start_s >= fine_s[1]:
            yield chunk
            continue
        rate, ecg_mv = chunk.sampling_frequency, chunk.ecg_mv
        for first in range(0, len(ecg_mv), step := round(rate / 2)):
            yield EcgChunk.of(chunk.start_s + first / rate, rate, ecg_mv[first : first + step])


@contextmanager
def blind_to(name: str) -> Iterator[None]:
    """Judge ventricular rhythms by the network that never saw this record's patient."""
    networks = shipped_networks()
    shipped = networks["waves"].copy()
    networks["waves"] = read_network(weights_without(fold_of(name)), WAVE_NETWORK)
    try:
        yield
    finally:
        networks["waves"] = shipped
