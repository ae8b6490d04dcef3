"""More patients to learn from: unlabelled ECG in which other detectors agree on the beats."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import edfio
import numpy as np
import scipy.signal
import wfdb

from training.beat_peers import PEERS
from training.beat_records import Labelled, Signal
from training.beat_scoring import between, count

_PIECE_S = 90
_BEFORE_THE_ALARM_S = 270
"""The cinc2015 alarms are at 300 s, and what the detector does around them is scored."""


def _recordings(data: Path) -> Iterator[tuple[str, list[Signal], float]]:
    for header in sorted((data / "cinc2015").glob("*.hea")):
        record = wfdb.rdrecord(str(header.with_suffix("")), sampto=_BEFORE_THE_ALARM_S * 250)
        leads = zip(record.p_signal.T, record.units, strict=True)
        yield header.stem, [lead for lead, unit in leads if unit == "mV"], record.fs
    for samples in sorted((data / "szdb").glob("*.dat")):
        record = wfdb.rdrecord(str(samples.with_suffix("")), sampto=4 * _PIECE_S * 200)
        yield samples.stem, [record.p_signal[:, 0]], record.fs
    for path in sorted((data / "seizeit2").glob("*/*/ecg/*.edf")):
        signal = edfio.read_edf(path).signals[0]
        yield path.stem[:7], [signal.data[: 3 * _PIECE_S * 256] / 1e3], signal.sampling_frequency


def _is_spiky(lead: Signal, rate: float) -> bool:
    """Both detectors take a pacing spike for the beat, whether or not the heart answers it."""
    fast = scipy.signal.sosfiltfilt(scipy.signal.butter(4, 32, "high", fs=rate, output="sos"), lead)
    slow = np.convolve(lead - fast, [1, 0, 0, 0, 0, 0, 0, 0, -1], "valid")
    return bool(np.quantile(np.abs(fast), 0.999) > 0.4 * np.quantile(np.abs(slow), 0.999))


def _found(lead: Signal, rate: float) -> list[Signal]:
    if np.isnan(lead).any() or np.ptp(lead) < 0.1 or _is_spiky(lead, rate):
        return []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return [PEERS[name](lead, rate) for name in ("sleepecg", "NeuroKit2")]


def _differences(first_s: Signal, second_s: Signal) -> int:
    inner_s = between(first_s, 2, _PIECE_S - 2), between(second_s, 2, _PIECE_S - 2)
    return count(inner_s[0], second_s, 0.1).missed + count(inner_s[1], first_s, 0.1).missed


def agreed_records(data: Path) -> Iterator[Labelled]:
    """Pieces of one lead, labelled where sleepecg and NeuroKit2 find the very same beats.

    Those beats also label the other lead if either detector nearly finds them there too, which
    brings in signals that are hard for one of them.
    """
    for name, leads, rate in _recordings(data):
        size = int(_PIECE_S * rate)
        for start in range(0, len(leads[0]) - size + 1, size):
            pieces = [lead[start : start + size] for lead in leads]
            found = [_found(piece, rate) for piece in pieces]
            agreed = [both for both in found if both and not _differences(*both)]
            if not agreed or len(beats_s := agreed[0][0]) < 30 or np.diff(beats_s).max() > 3:
                continue
            if any(_differences(beats_s, other[0]) for other in agreed):
                continue
            for piece, both in zip(pieces, found, strict=True):
                if any(_differences(beats_s, one) < 0.1 * len(beats_s) for one in both):
                    own_s = both[0] if not _differences(beats_s, both[0]) else beats_s
                    ends = [(-1.0, 2.0), (_PIECE_S - 2.0, _PIECE_S + 1.0)]
                    yield Labelled(
                        name, piece[:, None], rate, own_s, np.full(len(own_s), "?"), ends
                    )
