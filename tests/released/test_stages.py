"""Today's stages carry on from the first release's state.

Each test asks for something that a fresh stage could not know, and for no exact score.
"""

from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from emuwatch.alarms.stage import AlarmStage
from emuwatch.detectors.stage import PredictorStage
from emuwatch.ecg.stage import RPeakStage
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import FeatureRow, Findings
from emuwatch.messages.envelope import Envelope, decode
from emuwatch.messages.health import Fault
from emuwatch.messages.signal import Beat, Second, StreamEnd
from emuwatch.messages.stream import Origin, Stream
from emuwatch_services.runtime.agents.beds import Beds
from emuwatch_services.runtime.agents.checkpoints import Checkpoint
from tests.released.files import EPOCH, FOLDER, read, read_json, signal

STREAM = Stream("1", "stay-1", Origin.SIMULATED, EPOCH, 36_000.0)
DETECTORS = ("ictal", "csi", "mspc", "svm", "cardioresp")
CONTENTS = read_json("stages/contents.json")
SAVED_S, IN_SEIZURE_S, IN_LEAD_OFF_S = 8940, 9050, 9270
NEW_STAGE = {
    "rpeak": lambda stream: RPeakStage(),
    "features": lambda stream: FeatureStage(DETECTORS),
    "predictor": lambda stream: PredictorStage(DETECTORS, stream, FOLDER / "models"),
    "alarms": AlarmStage,
}


def restored(name, moment=""):
    """Saved once more on the way, as a worker would before long."""
    first, second = NEW_STAGE[name](STREAM), NEW_STAGE[name](STREAM)
    first.restore(read(f"stages/{name}{moment}.msgpack.gz"))
    second.restore(first.save())
    return second


def carry_on(stage, messages):
    said = [result for message in messages for result in stage.process(message)]
    assert [each for each in said if isinstance(each, Fault)] == []
    return said


def items(messages, kind):
    return [item for message in messages for item in message.items if isinstance(item, kind)]


def assert_calibrated(findings):
    """What was learnt under one model means nothing to another, but an override always stands."""
    scores = [score for each in findings for score in each.scores]
    assert {score.limit for score in scores if score.statistic == "csi_50"} == {12345}
    compared = 0
    for name, released in CONTENTS["calibrations"].items():
        own = [s for s in scores if (s.detector, s.model) == (name, released["model"])]
        for statistic, limit in {s.statistic: s.limit for s in reversed(own)}.items():
            if statistic in released["limits"]:
                assert limit == pytest.approx(released["limits"][statistic], rel=0.25), statistic
                compared += 1
    assert compared > 1


def test_rpeak_misses_no_beat_and_no_second_across_the_upgrade():
    said = carry_on(restored("rpeak"), signal("ecg"))
    first = items(signal("beats"), Second)[0].start_s
    seconds = items(said, Second)
    assert first < SAVED_S
    assert [second.start_s for second in seconds[:25]] == list(range(first, first + 25))
    assert {second.quality for second in seconds} <= {"good", "noisy"}
    from_s, until_s = items(signal("beats"), Beat)[0].time_s - 0.1, SAVED_S + 25
    true_s = [time_s for time_s in CONTENTS["true_beats_s"] if from_s < time_s < until_s]
    found_s = [beat.time_s for beat in items(said, Beat) if beat.time_s < until_s]
    assert found_s == pytest.approx(true_s, abs=0.02)


def test_features_have_full_windows_from_the_first_beat():
    first = items(carry_on(restored("features"), signal("beats")), FeatureRow)[0]
    released = items(signal("features"), FeatureRow)[0]
    assert first.time_s == released.time_s
    for name in ("rr_ms", "heart_rate_bpm", "csi_100", "mean_nn_ms", "sdnn_ms"):
        assert first.values[name] == pytest.approx(released.values[name], rel=0.1), name


def test_the_predictor_keeps_its_calibration_and_override_and_finds_the_next_seizure():
    findings = carry_on(restored("predictor"), signal("features"))
    assert_calibrated(findings)
    onsets = [d for each in findings for d in each.detections if d.detector == "ictal" and d.active]
    assert 9000 < onsets[0].known_s < 9060


def test_ictal_keeps_the_resting_rate_that_it_knew():
    """Joined when the rate is already up, it could not otherwise see a rise."""
    stage, scored = restored("predictor", "_in_seizure"), signal("features", IN_SEIZURE_S)[:10]
    scores = [score for each in carry_on(stage, scored) for score in each.scores]
    surges = [score for score in scores if score.statistic == "surge_bpm"]
    assert surges[0].value > 30
    assert surges[0].model == "ictal-2"


def test_the_predictor_ends_the_seizure_that_it_was_in():
    rest = [*signal("features", IN_SEIZURE_S), StreamEnd(9240.0, "features")]
    said = carry_on(restored("predictor", "_in_seizure"), rest)
    findings = [each for each in said if isinstance(each, Findings)]
    first = next(d for each in findings for d in each.detections if d.detector == "ictal")
    assert (first.active, first.onset_s) == (False, CONTENTS["alarms"]["seizure"]["onset_s"])


def test_a_handover_calibrates_the_new_bed():
    stage = NEW_STAGE["predictor"](replace(STREAM, bed="7"))
    handover = decode(read("stages/handover.msgpack.gz")).payload
    assert_calibrated(carry_on(stage, [handover, *signal("features")[:10]]))


@pytest.mark.parametrize(
    ("moment", "after_s", "kind"),
    [("_in_seizure", IN_SEIZURE_S, "seizure"), ("_in_lead_off", IN_LEAD_OFF_S, "lead_off")],
)
def test_an_open_alarm_ends_as_the_same_alarm(moment, after_s, kind):
    stage = restored("alarms", moment)
    assert stage.postictal_left_s > 0
    ends = [StreamEnd(9360.0, "rpeak"), StreamEnd(9360.0, "predictor")]
    said = carry_on(stage, [*signal("alarm_inputs", after_s), *ends])
    (alarm,) = {alarm.alarm_id: alarm for alarm in said if alarm.kind == kind}.values()
    released = CONTENTS["alarms"][kind]
    assert {name: getattr(alarm, name) for name in released} == released
    assert alarm.paged
    assert alarm.ended_s > after_s


@pytest.mark.parametrize(
    ("name", "source"), [("rpeak", "ecg"), ("features", "beats"), ("predictor", "features")]
)
def test_a_worker_takes_over_a_partition_from_its_checkpoint(name, source):
    checkpoint = Checkpoint.decode(read(f"checkpoints/{name}.msgpack"))
    assert (checkpoint.position, checkpoint.newest_at) == (4321, EPOCH + SAVED_S)
    sent = []
    outbox = SimpleNamespace(send=lambda _, envelope: sent.append(envelope.payload))
    beds = Beds(SimpleNamespace(service=name, outbox=outbox), NEW_STAGE[name], outbox.send)
    beds.restore(checkpoint.state)
    messages = signal(source)[:3]
    for message in messages:
        beds.handle(Envelope(message, Stream("2", "finished", Origin.REPLAY, EPOCH), EPOCH))
        beds.handle(Envelope(message, STREAM, EPOCH))
    assert sent == carry_on(restored(name), messages)
    assert sent != carry_on(NEW_STAGE[name](STREAM), messages)
