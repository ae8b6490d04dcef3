"""Other beat detectors, each called as its own documentation shows."""

import neurokit2
import numpy as np
import sleepecg
import wfdb.processing

from training.beat_records import Signal
from training.beat_scoring import Method


def _sleepecg(ecg_mv: Signal, rate: float) -> Signal:
    return np.asarray(sleepecg.detect_heartbeats(ecg_mv, rate) / rate)


def _neurokit(ecg_mv: Signal, rate: float) -> Signal:
    cleaned = neurokit2.ecg_clean(ecg_mv, sampling_rate=rate)
    return np.asarray(neurokit2.ecg_findpeaks(cleaned, sampling_rate=rate)["ECG_R_Peaks"]) / rate


def _xqrs(ecg_mv: Signal, rate: float) -> Signal:
    return np.asarray(wfdb.processing.xqrs_detect(ecg_mv, rate, verbose=False) / rate)


PEERS: dict[str, Method] = {"sleepecg": _sleepecg, "NeuroKit2": _neurokit, "wfdb XQRS": _xqrs}
