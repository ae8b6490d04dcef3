"""The three signal services, when their ward file changes under a patient."""

import shutil
import time
from itertools import count
from types import SimpleNamespace

import msgspec
import pytest

from emuwatch.detectors import models
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.commands import OverrideLimit, Recalibrate
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.features import service as features
from emuwatch_services.predictor import service as predictor
from emuwatch_services.rpeak import service as rpeak
from emuwatch_services.runtime.agents.stages import Stages
from tests.support.heartbeats import (
    STREAM,
    beats_of,
    features_of,
    joined,
    pieces,
    rise,
    sinus_times,
)

ICTAL = 'detectors.enabled = ["ictal"]'
SAID = {"user": "Kim", "issued_at": 0, "bed": STREAM.bed}


class Worker:
    def __init__(self, service, folder, text=""):
        self._path, self._clock = folder / "ward.toml", count(time.monotonic() + 3600, 2)
        self._path.write_text(f"version = 1\n{text}")
        stages, self._sent = Stages(self._path, service.prepare), []
        self.watch = stages.watch
        link = SimpleNamespace(outbox=None)
        self._beds = stages.beds(link, lambda _, envelope: self._sent.append(envelope.payload))

    def edit(self, text):
        self._path.write_text(f"version = 1\n{text}")
        for _ in range(2):
            self.watch.look(next(self._clock))

    def feed(self, *messages):
        self._sent = []
        for message in messages:
            self._beds.handle(Envelope(message, STREAM))
        return self._sent


@pytest.fixture(scope="module")
def seizure():
    """Before it, in it, and after it."""
    return pieces(features_of(beats_of(sinus_times(700, rise(400, 70))), DETECTORS), [300, 450])


def test_rpeak_gives_shapes_once_they_are_wanted_and_loses_no_beat(tmp_path):
    chunks = list(SimulatedPatient(1, duration_s=40).messages(10.0))

    def beats(messages):
        return [item for message in messages for item in message.items if isinstance(item, Beat)]

    whole = beats(Worker(rpeak, tmp_path).feed(*chunks))
    worker = Worker(rpeak, tmp_path, ICTAL)
    before = beats(worker.feed(*chunks[:2]))
    worker.edit("")
    assert not any(beat.shape for beat in before)
    assert beats(worker.feed(*chunks[2:])) == whole[len(before) :] != []


def test_features_for_a_detector_that_is_switched_on_use_the_beats_from_before(tmp_path):
    first, second = pieces(beats_of(sinus_times(300)), [250])
    _, whole = Worker(features, tmp_path, 'detectors.enabled = ["csi"]').feed(first, second)
    worker = Worker(features, tmp_path, ICTAL)
    (before,) = worker.feed(first)
    worker.edit('detectors.enabled = ["csi"]')
    assert worker.feed(second) == [whole]

    def names(message):
        return {key for row in message.items if isinstance(row, FeatureRow) for key in row.values}

    assert names(before) < names(whole)


def test_a_change_in_the_middle_of_a_seizure_alters_no_finding(tmp_path, seizure):
    whole = Worker(predictor, tmp_path).feed(*seizure)
    worker = Worker(predictor, tmp_path)
    before = worker.feed(*seizure[:2])
    worker.edit('name = "Ward 7"')
    assert before + worker.feed(seizure[2]) == whole
    assert [d.active for d in joined(whole).detections if d.detector == "ictal"] == [True, False]


def test_a_detector_that_is_switched_off_ends_its_episode(tmp_path, seizure):
    worker = Worker(predictor, tmp_path, ICTAL)
    (on,) = joined(worker.feed(*seizure[:2])).detections
    worker.edit('detectors.enabled = ["csi"]')
    found = joined(worker.feed(*pieces(seizure[2], [460, 470]))).detections
    assert [(d.active, d.onset_s) for d in found if d.detector == "ictal"] == [(False, on.onset_s)]


@pytest.mark.parametrize("recalibrated", [False, True])
def test_a_detector_that_comes_back_has_what_it_knew(tmp_path, seizure, recalibrated):
    worker = Worker(predictor, tmp_path)
    worker.feed(seizure[0])
    worker.feed(OverrideLimit(command_id="1", detector="mspc", statistic="q", limit=77, **SAID))
    worker.edit(ICTAL)
    assert {score.detector for score in joined(worker.feed(seizure[1])).scores} == {"ictal"}
    if recalibrated:
        worker.feed(Recalibrate(command_id="2", detector=None, **SAID))
    worker.edit("")
    scores = joined(worker.feed(seizure[2])).scores
    limits = {each.limit for each in scores if (each.detector, each.statistic) == ("mspc", "q")}
    assert limits
    assert (limits == {77}) != recalibrated


def test_a_beds_new_models_are_refused_until_they_arrive(tmp_path, seizure):
    old = models.load(models.MspcModel, None)
    new = msgspec.structs.replace(old, q_limit=9.0)

    def models_of(message):
        return {s.model for s in joined(worker.feed(message)).scores if s.detector == "mspc"}

    worker = Worker(predictor, tmp_path)
    worker.feed(seizure[0])
    worker.edit(own := 'beds.bed.models = "trial"')
    assert "beds.bed.models: cannot read" in worker.watch.problem
    assert models_of(seizure[1]) == {old.identifier}
    models.save(new, shutil.copytree(models.STARTER_MODELS, tmp_path / "trial"))
    for _ in range(3):
        worker.edit(own)
    assert (worker.watch.problem, models_of(seizure[2])) == (None, {new.identifier})
