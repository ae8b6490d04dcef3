import shutil

import msgspec
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from emuwatch.detectors import models
from emuwatch.detectors.mspc import Mspc
from emuwatch.detectors.stage import PredictorStage
from emuwatch.messages.analysis import FeatureRow, Features, Handover
from emuwatch.messages.commands import (
    LabelEvent,
    OverrideLimit,
    Recalibrate,
    SetSensitivity,
    Transfer,
)
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.envelope import Envelope, decode, encode
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Quality, Second, StreamEnd
from emuwatch.messages.stream import Stream
from tests.support.heartbeats import (
    STREAM,
    beats_of,
    features_of,
    findings_of,
    joined,
    pieces,
    raised,
    rise,
    sinus_times,
)


@pytest.fixture(scope="module")
def features():
    return features_of(beats_of(sinus_times(2800, rise(2500))), DETECTORS)


@pytest.fixture(scope="module")
def whole(features):
    stage = PredictorStage(DETECTORS, STREAM)
    return stage.process(features)[0], stage.save()


@pytest.fixture
def calibrated(whole):
    stage = PredictorStage(DETECTORS, STREAM)
    stage.restore(whole[1])
    return stage


def order(kind, command_id="1", **fields):
    return kind(command_id=command_id, user="doctor", issued_at=0.0, **fields)


def latest(messages):
    return {one.detector: one for one in joined(messages).calibrations}


@settings(max_examples=5)
@given(st.lists(st.floats(0, 2800) | st.floats(2490, 2600), min_size=4, max_size=12))
def test_chunks_repeats_and_restarts_change_no_bit(features, whole, cuts_s):
    saved, said = PredictorStage(DETECTORS, STREAM).save(), []
    for piece in pieces(features, cuts_s):
        stage = PredictorStage(DETECTORS, STREAM)
        stage.restore(saved)
        said += stage.process(piece)
        assert stage.process(piece) == []
        saved = stage.save()
    assert joined(said) == whole[0]
    assert saved == whole[1]


def test_every_detector_scores_thinly_names_its_model_and_fits_the_wire(whole):
    findings = whole[0]
    assert {score.detector for score in findings.scores} == set(DETECTORS)
    assert all(score.model.startswith(score.detector) for score in findings.scores)
    keys = [(score.detector, score.statistic, score.time_s) for score in findings.scores]
    assert len(set(keys)) == len(keys) < 3 * 2800
    assert decode(encode(Envelope(findings, STREAM))).payload == findings


def test_findings_come_each_second_even_with_nothing_to_say():
    stage = PredictorStage(["ictal"], STREAM)
    said = [found for i in range(13) for found in stage.process(Features(i / 4, []))]
    assert [findings.through_s for findings in said] == [0, 1, 2, 3]


def test_unix_time_gives_the_same_page():
    times_s = sinus_times(300, rise(180))
    early, late = (raised(findings_of(beats_of(times_s, shift_s=s))) for s in (0, 1_800_000_000))
    assert [one.known_s - 1_800_000_000 for one in late] == [early[0].known_s]


def test_the_end_of_the_stream_closes_what_is_open(features):
    stage = PredictorStage(["ictal"], STREAM)
    stage.process(pieces(features, [2540])[0])
    findings, end = stage.process(StreamEnd(2540.0, "features"))
    assert [(one.known_s, one.active) for one in findings.detections] == [(2540, False)]
    assert end == StreamEnd(2540.0, "predictor")


def test_ictal_says_nothing_unless_it_was_chosen(features):
    (findings,) = PredictorStage(["csi"], STREAM).process(features)
    said = findings.scores + findings.detections + findings.calibrations
    assert {one.detector for one in said} == {"csi"}


def test_a_fault_in_an_advisory_detector_is_reported_and_does_not_blind_ictal(
    features, whole, monkeypatch
):
    monkeypatch.setattr(Mspc, "on_row", lambda self, row: 1 / 0)
    findings, *faults = PredictorStage(DETECTORS, STREAM).process(features)
    assert findings.detections == [one for one in whole[0].detections if one.detector != "mspc"]
    assert len(faults) == 5
    assert all(isinstance(fault, Fault) and "mspc" in fault.reason for fault in faults)


def test_an_override_holds_until_it_is_lifted(features):
    stage = PredictorStage(["ictal"], STREAM)
    surge = {"bed": "bed", "detector": "ictal", "statistic": "surge_bpm"}
    assert stage.process(order(OverrideLimit, limit=99.0, **surge)) == []
    said = stage.process(pieces(features, [2540])[0])
    assert raised(said[0]) == []
    assert latest(said)["ictal"].overridden
    lifted = latest(stage.process(order(OverrideLimit, "2", limit=None, **surge)))["ictal"]
    assert not lifted.overridden
    assert lifted.limits["surge_bpm"] == 41


def test_high_sensitivity_pages_a_smaller_rise_and_a_childs_limits_need_a_larger():
    def pages(by_bpm, **setting):
        features = features_of(beats_of(sinus_times(300, rise(200, by_bpm))), ["ictal"])
        return len(raised(PredictorStage(["ictal"], STREAM, **setting).process(features)[0]))

    assert (pages(23), pages(23, sensitivity="high")) == (0, 1)
    assert (pages(29), pages(29, age_band="child"), pages(50, age_band="child")) == (1, 0, 1)


def test_a_sensitivity_set_before_any_signal_is_kept_through_a_restart(features):
    stage, restarted = PredictorStage(["ictal"], STREAM), PredictorStage(["ictal"], STREAM)
    assert (
        stage.process(order(SetSensitivity, bed="bed", age_band="child", sensitivity="high")) == []
    )
    restarted.restore(stage.save())
    born_so = PredictorStage(["ictal"], STREAM, age_band="child", sensitivity="high")
    assert restarted.process(features) == born_so.process(features)


def test_a_change_of_sensitivity_moves_the_learnt_limits_at_once_and_only_once():
    arousals = [rise(at_s, by_bpm=22, for_s=5) for at_s in range(100, 2400, 200)]
    calibrated = PredictorStage(["ictal"], STREAM)
    said = calibrated.process(features_of(beats_of(sinus_times(2400, *arousals)), ["ictal"]))

    def set_to(sensitivity, bed="bed"):
        command = order(SetSensitivity, bed=bed, age_band="adult", sensitivity=sensitivity)
        return calibrated.process(command)

    before = latest(said)["ictal"]
    assert set_to("high", bed="other") == set_to("standard") == []
    high = latest(set_to("high"))["ictal"]
    assert high.progress == 1
    assert high.limits["surge_bpm"] == pytest.approx(before.limits["surge_bpm"] - 12)
    assert set_to("high") == []
    assert latest(set_to("standard"))["ictal"].limits == before.limits


def test_recalibrating_forgets_one_detector_once(calibrated):
    command = order(Recalibrate, bed="bed", detector="csi")
    found = latest(calibrated.process(command))
    assert [(name, one.progress, one.limits) for name, one in found.items()] == [("csi", 0, {})]
    assert calibrated.process(command) == []


def test_commands_for_another_patient_are_ignored(calibrated):
    before = calibrated.save()
    label = order(LabelEvent, admission="other", onset_at=0.0, offset_at=9.0, verdict="true")
    for command in (label, order(Recalibrate, bed="other"), order(Transfer, bed="x", to_bed="y")):
        assert calibrated.process(command) == []
    assert calibrated.save() == before


def test_a_label_in_unix_time_takes_a_missed_seizure_out_of_the_calibration():
    stage = PredictorStage(["csi"], Stream("bed", "admission", epoch=1.8e9))
    features = features_of(beats_of(sinus_times(3600, rise(600, by_bpm=20, for_s=20))), ["csi"])
    before = latest(stage.process(features))["csi"].limits
    span = {"onset_at": 1.8e9 + 600, "offset_at": 1.8e9 + 660}
    label = order(LabelEvent, admission="admission", verdict="true", **span)
    assert latest(stage.process(label))["csi"].limits["csi_50"] < before["csi_50"] / 2


@pytest.mark.parametrize("late", [False, True])
def test_calibration_follows_a_patient_to_a_new_bed(calibrated, whole, late):
    (handover,) = calibrated.process(order(Transfer, bed="bed", to_bed="new"))
    stage = PredictorStage(DETECTORS, Stream("new", "admission", epoch=3000.0))
    first, second = pieces(features_of(beats_of(sinus_times(100)), DETECTORS), [70])
    messages = [first, handover, second] if late else [handover, first, second]
    found = latest([said for message in messages for said in stage.process(message)])
    assert found["csi"].progress == 1
    assert found["csi"].limits == pytest.approx(latest([whole[0]])["csi"].limits, rel=0.05)
    assert stage.process(handover) == []


def test_a_damaged_handover_leaves_the_calibration_alone(calibrated, whole):
    found = latest(calibrated.process(Handover("1", "bed", b"nonsense")))
    assert found["csi"].limits == latest([whole[0]])["csi"].limits


def test_a_restart_with_another_model_forgets_the_limits_learnt_under_the_old(whole, tmp_path):
    folder = shutil.copytree(models.STARTER_MODELS, tmp_path / "models")
    models.save(msgspec.structs.replace(models.load(models.MspcModel, None), q_limit=9.0), folder)
    stage = PredictorStage(DETECTORS, STREAM, folder)
    stage.restore(whole[1])
    found = latest(stage.process(Features(3200.0, [Second(3199, 3200.0, Quality.GOOD)])))
    assert (found["mspc"].progress, found["csi"].progress) == (0, 1)


@pytest.mark.parametrize("by", ["restart", "transfer"])
def test_another_model_keeps_no_limit_of_the_old_but_still_leaves_out_the_seizure(
    calibrated, tmp_path, by
):
    models.save(msgspec.structs.replace(models.load(models.MspcModel, None), q_limit=9.0), tmp_path)
    calibrated._advisory[1].baseline.memory.learnt = {"t2": 1.0, "q": 1.0}
    for detector, statistic in (("mspc", "q"), ("csi", "csi_50")):
        given = {"bed": "bed", "detector": detector, "statistic": statistic, "limit": 77.0}
        calibrated.process(order(OverrideLimit, detector, **given))
    stage = PredictorStage(["csi", "mspc"], Stream("new", "admission", STREAM.epoch), tmp_path)
    if by == "restart":
        stage.restore(calibrated.save())
    else:
        stage.process(*calibrated.process(order(Transfer, bed="bed", to_bed="new")))
    found = latest(stage.process(Features(2810.0, [Second(2809, 2810.0, Quality.GOOD)])))
    assert (found["mspc"].progress, found["mspc"].limits["q"]) == (0, 9)
    csi, mspc = stage._advisory
    assert csi.limits["csi_50"] == 77
    assert len(mspc.baseline.memory.samples) == 0
    assert mspc.baseline.memory.suspected[0].from_s == pytest.approx(2500, abs=30)


def test_saved_state_stays_small_after_a_day(features):
    values = [item for item in features.items if isinstance(item, FeatureRow)][500].values
    stage = PredictorStage(DETECTORS, STREAM)
    stage.process(features)
    stage.process(Features(1e5, [FeatureRow(t, t, values) for t in range(3000, 100_000, 60)]))
    assert len(stage.save()) < 50_000
