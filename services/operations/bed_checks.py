"""`doctor`'s line for each bed, from a few seconds of the ward's messages."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from emuwatch.cli.cover_words import who_is_paged
from emuwatch.config.sources import LiveSource, LslSource, ReplaySource, SimulatedSource, Source
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.channels import ChannelName
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats, EcgChunk
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import BedStatus, WardStatus
from emuwatch.recordings.channels import Wanted

from .check import Check

_HALF_QRS_S = 0.06
_LIKELY_QRS_MV = (0.1, 10.0)


def check_beds(
    config: WardConfig, status: WardStatus | None, heard: Iterable[Envelope], now: float
) -> Iterator[Check]:
    signals: dict[str, list[Envelope]] = defaultdict(list)
    for envelope in heard:
        if envelope.stream is not None and isinstance(envelope.payload, EcgChunk | Beats):
            signals[envelope.stream.bed].append(envelope)
    statuses = {bed.bed: bed for bed in status.beds} if status else {}
    for name in dict.fromkeys([*config.beds, *statuses, *signals]):
        source = config.beds[name].source if name in config.beds else None
        signal, sound = _signal(source, signals[name], now, config.late_after_s)
        channels, complete = _channels(source, signals[name])
        signal, sound = ", ".join([signal, *channels]), sound and complete
        bed = statuses.get(name)
        paged = who_is_paged(bed) if bed else "unknown, as alerts has not said"
        unlisted = "NOT in the ward file, " if config.beds and name not in config.beds else ""
        detail = f"{unlisted}{source.type if source else 'bridge'} source, {signal}; pages {paged}"
        yield Check("ok" if sound and _is_covered(bed) else "warning", f"bed {name}", detail)


def _is_covered(bed: BedStatus | None) -> bool:
    if bed is None or (cover := bed.cover) is None:
        return False
    return cover.fallback is None and (bool(cover.order) or bed.shadow)


def _signal(
    source: Source | None, heard: list[Envelope], now: float, late_after_s: float
) -> tuple[str, bool]:
    """In words, and whether it is as it should be."""
    ecg = [(e, e.payload) for e in heard if isinstance(e.payload, EcgChunk) and e.payload.ecg]
    if not ecg:
        return f"{_unit(source)}, NO SIGNAL while doctor listened", False
    newest, chunk = max(ecg, key=lambda pair: pair[1].through_s)
    age_s = now - newest.acquired_at
    if newest.stream is not None and newest.stream.origin is Origin.LIVE:
        age_s = now - newest.stream.epoch - chunk.through_s
    items = [i for each in heard if isinstance(each.payload, Beats) for i in each.payload.items]
    size_mv = _qrs_mv([chunk for _, chunk in ecg], [i.time_s for i in items if isinstance(i, Beat)])
    likely = size_mv is not None and _LIKELY_QRS_MV[0] <= size_mv <= _LIKELY_QRS_MV[1]
    size = "NO QRS found" if size_mv is None else f"QRS {size_mv:.3f} mV"
    advice = "" if likely else " (check the leads, `channel` and `unit`)"
    words = f"{chunk.sampling_frequency:g} Hz, {_unit(source)}, {size}{advice}"
    return f"{words}, signal {age_s:z.1f} s old", likely and abs(age_s) < late_after_s


def _channels(source: Source | None, heard: list[Envelope]) -> tuple[list[str], bool]:
    """Each beside the ECG, in words, and whether all have come of which the ward file speaks."""
    runs = [run for e in heard if isinstance(e.payload, EcgChunk) for run in e.payload.runs]
    choices = source.choices if isinstance(source, LiveSource | ReplaySource) else {}
    apart = source.choices_apart if isinstance(source, LslSource) else {}
    words, complete = [], True
    for name in ChannelName:
        declared = name.declared
        if own := [run for run in runs if run.name == name]:
            values = np.concatenate([run.values for run in own])
            values = values[np.isfinite(values)]
            span = f"{values.min():.4g} to {values.max():.4g}" if len(values) else "NO VALUES"
            rate = own[-1].sampling_frequency
            words.append(f"{declared.sensor} at {rate:.4g} Hz ({span}{declared.unit})")
        elif name in apart or choices.get(name) not in (None, Wanted()):
            words.append(f"NO {declared.sensor}")
            complete = False
    return words, complete


def _unit(source: Source | None) -> str:
    if source is None or isinstance(source, SimulatedSource):
        return "unit mV"
    return f"unit {source.unit or 'as the source gives it'}"


def _qrs_mv(chunks: list[EcgChunk], beats_s: list[float]) -> float | None:
    """The median, peak to peak."""
    ecg_mv = np.concatenate([chunk.ecg_mv for chunk in chunks])
    times_s = np.concatenate(
        [each.start_s + np.arange(len(each.ecg_mv)) / each.sampling_frequency for each in chunks]
    )
    known = np.isfinite(ecg_mv)
    waves = (ecg_mv[known & (np.abs(times_s - at_s) <= _HALF_QRS_S)] for at_s in beats_s[-20:])
    sizes_mv = [np.ptp(wave) for wave in waves if len(wave)]
    return float(np.median(sizes_mv)) if sizes_mv else None
