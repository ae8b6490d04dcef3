"""The live state, on a fake clock."""

import base64
import json

import numpy as np
import pytest

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import (
    Calibration,
    Convulsing,
    FeatureRow,
    Features,
    Findings,
    Score,
)
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import EcgChunk, Quality
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import AlarmKind, BedStatus, Cover, Priority, WardStatus
from emuwatch.store.queries.patients import Patient
from emuwatch_services.station.live.frames import Frames, bed_detail
from emuwatch_services.station.live.signal import NO_SAMPLE, STEP_MV
from emuwatch_services.station.live.ward_state import WardState
from tests.support.database import alarm, wave
from tests.support.station import beats

START = 1_800_000_000.0
STREAM = Stream("A1", "first", Origin.SIMULATED, START)
EVERYTHING = frozenset({"ecg", "beats", "features", "scores", "status", "heartbeat"})


class Ward:
    def __init__(self):
        self.state, self.second, self.stream, self.alarms = WardState(), 0, STREAM, []
        self.bed, self.config = {"postictal_left_s": 90}, WardConfig()

    @property
    def now(self):
        return START + self.second

    def play(self, seconds, parts=EVERYTHING, late_s=0.0, **rhythm):
        for _ in range(seconds):
            start, self.second = self.second, self.second + 1
            end, admission = float(self.second), self.stream.admission
            bed = BedStatus(bed="A1", admission=admission, admitted=True, **self.bed)
            score = Score(end, "ictal", "surge_bpm", 10.0, 40.0, "m")
            messages = {
                "ecg": EcgChunk.of(start, 256, wave(start, 256)),
                "beats": beats(start, start + 1, **{"rr_s": 0.75, **rhythm}),
                "features": Features(end, [FeatureRow(end, end, {"rr_ms": 1000.0})]),
                "scores": Findings(end, [score], [], [Calibration(end, "ictal", 0.4, {})]),
                "status": WardStatus(at=self.now, beds=[bed], alarms=self.alarms),
                "heartbeat": Heartbeat(service="rpeak", worker="w", at=self.now),
            }
            for part, message in messages.items():
                if part in parts:
                    self.state.take(Envelope(message, self.stream, self.now - late_s), self.now)
        return self.view().beds[0]

    def view(self):
        return self.state.view(self.now, self.config, database=True)

    def trace(self, whole=True):
        frame = Frames(self.state, lambda: True).encode(self.now, self.config, whole=whole)
        return json.loads(frame)["traces"][0]


@pytest.fixture
def ward():
    watched = Ward()
    watched.play(20)
    return watched


def samples(run):
    steps = np.frombuffer(base64.b64decode(run[3]), "<i2")
    return np.where(steps == NO_SAMPLE, np.nan, run[2] + steps * STEP_MV)


def test_a_watched_bed_shows_its_numbers_and_its_origin(ward):
    bed = ward.play(1)
    assert (bed.state, bed.heart_rate_bpm, bed.quality) == ("watched", 80, "good")
    assert (bed.risk, bed.score_of_limit, bed.calibration) == ("low", 0.25, 0.4)
    assert (bed.origin, bed.postictal_left_s) == ("simulated", 90)


@pytest.mark.parametrize(
    ("stopped", "stale", "state", "heart_rate_bpm", "drawn"),
    [
        ({"scores"}, None, "no_scores", 80, True),
        ({"beats", "features", "scores"}, None, "no_beats", None, True),
        ({"ecg", "beats", "features", "scores"}, None, "no_data", None, False),
        ({"status"}, "alerts", "no_alarms", 80, True),
        (EVERYTHING, "kafka", "no_data", None, False),
    ],
)
def test_whatever_stops_is_blank_within_five_seconds_and_comes_back(
    ward, stopped, stale, state, heart_rate_bpm, drawn
):
    assert ward.play(3, EVERYTHING - stopped).state == "watched"
    bed = ward.play(2, EVERYTHING - stopped)
    assert (ward.view().stale, bed.state, bed.heart_rate_bpm) == (stale, state, heart_rate_bpm)
    assert (bed.risk, bed.score_of_limit, bed.calibration) == (None, None, None)
    assert (bed.postictal_left_s is None) == (stale is not None)
    assert (ward.trace() is not None) == drawn
    assert ward.play(1).state == "watched"


def test_a_backlog_does_not_pass_for_the_present(ward):
    bed = ward.play(10, late_s=60)
    assert (bed.state, bed.heart_rate_bpm, bed.stale_for_s) == ("late", None, 60)
    assert bed_detail(ward.state.signal("A1"), ward.now) is None


@pytest.mark.parametrize("quality", [Quality.UNUSABLE, Quality.LEAD_OFF, Quality.MISSING])
def test_beats_that_cannot_be_trusted_give_no_rate_and_no_reassurance(ward, quality):
    bed = ward.play(1, quality=quality)
    assert (bed.heart_rate_bpm, bed.risk, bed.quality) == (None, None, quality)
    assert bed.state == "unusable"
    assert ward.trace() is not None
    bed = ward.play(3, quality=Quality.NOISY)
    assert (bed.state, bed.heart_rate_bpm) == ("watched", 80)


def test_the_rate_is_zero_only_in_asystole(ward):
    assert ward.play(5, rr_s=None).heart_rate_bpm is None
    ward.alarms = [alarm(kind=AlarmKind.ASYSTOLE, stream=STREAM)]
    assert ward.play(1, rr_s=None).heart_rate_bpm == 0


def test_alarms_sort_by_priority_and_then_by_who_is_waiting(ward):
    ward.alarms = [
        alarm("medium", priority=Priority.MEDIUM, kind=AlarmKind.LEAD_OFF),
        alarm("seen", acknowledged_by="someone"),
        alarm("waiting"),
    ]
    assert ward.play(1).risk == "seizure"
    assert [each.alarm_id for each in ward.view().alarms] == ["waiting", "seen", "medium"]


def test_a_bed_in_standby_is_not_watched_and_its_silence_is_expected(ward):
    ward.bed = {"standby_until_at": ward.now + 600, "standby_by": "nina"}
    bed = ward.play(1)
    assert (bed.state, bed.heart_rate_bpm, bed.standby_left_s) == ("standby", 80, 599)
    bed = ward.play(6, {"status"})
    assert (bed.state, bed.heart_rate_bpm, bed.stale_for_s) == ("standby", None, None)
    assert ward.trace() is None


def test_a_seizure_is_timed_from_its_mark_or_else_from_its_own_onset(ward):
    ward.alarms = [alarm(raised_s=15.0, stream=STREAM)]
    assert ward.play(1).seizure_for_s == 21 - 5
    second = Findings(21.0, convulsing=[Convulsing(21.0, onset_s=18.0)])
    ward.state.take(Envelope(second, STREAM, ward.now), ward.now)
    ward.alarms = [alarm(raised_s=15.0, stream=STREAM, count=2)]
    assert ward.play(1).seizure_for_s == 22 - 18
    ward.bed = {"marked_seizure_at": START + 2}
    assert ward.play(8, {"status"}).seizure_for_s == 30 - 2
    ward.bed, ward.alarms = {}, [alarm(raised_s=15.0, stream=STREAM, ended_s=25.0)]
    assert ward.play(1).seizure_for_s is None


def test_a_possible_seizure_lapses_by_itself(ward):
    ward.state.take(Envelope(Findings(20.0, possible_s=[20.0]), STREAM, ward.now), ward.now)
    assert [ward.play(1).possible_seizure for _ in range(4)] == [True, True, True, False]


@pytest.mark.parametrize(
    ("kind", "grave", "postictal_left_s", "offered"),
    [
        (AlarmKind.SEIZURE, False, 90, True),
        (AlarmKind.SEIZURE, True, 0, False),
        (AlarmKind.BRADYCARDIA, False, 0, True),
        (AlarmKind.BRADYCARDIA, False, 90, False),
        (AlarmKind.VENTRICULAR_FIBRILLATION, False, 0, False),
    ],
)
def test_pause_is_offered_only_where_it_would_hold(ward, kind, grave, postictal_left_s, offered):
    ward.bed, ward.alarms = {"postictal_left_s": postictal_left_s}, [alarm(kind=kind, grave=grave)]
    ward.play(1)
    assert ward.view().alarms[0].pause_holds == offered


def test_any_hold_silences_the_screen_but_a_kind_that_pages_nobody_still_sounds(ward):
    holds = [None, "paused", "seizure", "switched off"]
    ward.alarms = [alarm(str(each), withheld=each) for each in holds]
    ward.play(1)
    assert [each.silenced for each in ward.view().alarms] == [False, True, True, False]


@pytest.mark.parametrize("kind", [AlarmKind.BUTTON, AlarmKind.EEG_SEIZURE])
def test_an_unanswered_marker_is_not_called_ended_nor_put_under_a_loose_lead(ward, kind):
    loose = alarm("loose", kind=AlarmKind.LEAD_OFF, priority=Priority.MEDIUM, paged=True)
    ward.alarms = [alarm("marker", kind=kind, ended_s=100.0, paged=True), loose]
    ward.play(1)
    shown = [(each.alarm_id, each.ended) for each in ward.view().alarms]
    assert shown == [("marker", False), ("loose", False)]


def test_a_notice_sounds_only_if_it_has_paged_a_nurse(ward):
    escalation = ward.config.escalation.model_copy(update={"technical": ("it",)})
    ward.config = ward.config.model_copy(update={"escalation": escalation})
    notice = {"kind": AlarmKind.SYSTEM, "notice": True}
    ward.alarms = [alarm(name, paged_to=(name,), **notice) for name in ("it", "nurse")]
    ward.play(1)
    assert [each.silenced for each in ward.view().alarms] == [True, False]


def test_patients_who_share_a_record_number_name_each_other():
    state, numbers = WardState(), {"A": "ab-12", "B": "AB 12", "C": "ab13", "D": "", "E": ""}
    state.patients = {bed: Patient("", number) for bed, number in numbers.items()}
    beds = [BedStatus(bed=bed, admission=bed, admitted=True) for bed in numbers]
    state.take(Envelope(WardStatus(at=START, beds=beds, alarms=[])), START)
    views = state.view(START, WardConfig(), database=True).beds
    assert [view.same_record_as for view in views] == [["B"], ["A"], [], [], []]


def test_the_next_patient_inherits_no_trend(ward):
    ward.stream = Stream("A1", "second", Origin.LIVE, START)
    assert ward.play(1).heart_rate_bpm is None
    assert set(ward.trace()["trend"]) == {None}


def test_a_bed_that_alerts_has_never_named_is_shown_unwatched():
    assert Ward().play(10, EVERYTHING - {"status"}).state == "no_alarms"


def test_a_frame_carries_the_ecg_and_its_follower_only_the_end(ward):
    (whole,), (newest,) = ward.trace()["runs"], ward.trace(whole=False)["runs"]
    assert whole[:2] == [8 * 256, 256]
    np.testing.assert_allclose(samples(whole), wave(8, 12 * 256), atol=STEP_MV)
    assert newest[0] == 18 * 256


def test_a_burst_of_fast_samples_is_cut_down_and_keeps_its_gaps_and_offset(ward):
    ecg_mv = 300 + wave(20, 100 * 1000, 1000)
    ecg_mv[-400:-200] = np.nan
    ward.state.take(Envelope(EcgChunk.of(20.001, 1000, ecg_mv), STREAM, ward.now), ward.now)
    (run,) = ward.trace()["runs"]
    drawn = samples(run)
    assert run[1] == 250
    assert run[0] + len(drawn) == 120 * 250
    assert len(drawn) <= 12 * 250
    assert np.isnan(drawn).sum() == 51
    assert np.nanmax(drawn) == pytest.approx(301, abs=0.01)


def test_messages_that_come_again_change_nothing(ward):
    before = ward.trace()
    ward.second = 10
    ward.play(10)
    assert ward.trace() == before


def test_one_chunk_from_the_far_future_does_not_blind_the_bed(ward):
    ward.state.take(Envelope(EcgChunk.of(1e6, 256, wave(0, 64)), STREAM, ward.now), ward.now)
    assert ward.play(6).heart_rate_bpm == 80


def test_the_bed_page_drops_scores_and_features_that_have_stopped(ward):
    detail = bed_detail(ward.state.signal("A1"), ward.now)
    assert (detail["scores"][0]["now"], detail["lorenz"][-1]) == (10, (1000, 1000))
    ward.play(5, EVERYTHING - {"features", "scores"})
    detail = bed_detail(ward.state.signal("A1"), ward.now)
    assert (detail["scores"], detail["lorenz"]) == ([], [])
    assert {value for _, _, value in detail["features"]} == {None}
    assert detail["heart_rate"][-1] == 80


@pytest.mark.parametrize("kind", [AlarmKind.ASYSTOLE, AlarmKind.SEIZURE])
def test_a_drill_says_nothing_of_the_patient_and_is_listed_apart(ward, kind):
    before = ward.play(10, quality=Quality.UNUSABLE)
    ward.alarms = [alarm("drill", 20, STREAM, kind=kind, admission=None, drill=True)]
    assert ward.play(1, quality=Quality.UNUSABLE) == before
    assert ward.view().alarms == []
    assert [(each.alarm_id, each.pause_holds) for each in ward.view().drills] == [("drill", False)]


def test_a_drill_does_not_stand_in_for_a_real_alarm_of_its_kind(ward):
    ward.alarms = [alarm("real", 15, STREAM), alarm("drill", 20, STREAM, drill=True)]
    assert ward.play(1).seizure_for_s == 16


def test_who_answers_is_withdrawn_when_alerts_is_silent(ward):
    ward.bed["cover"] = Cover(order=("anna",), assigned="anna")
    assert ward.play(1).cover.order == ("anna",)
    assert ward.play(5, EVERYTHING - {"status"}).cover is None
    assert ward.view().on_duty is None


@pytest.mark.parametrize("in_file", [True, False])
def test_the_ward_file_says_what_is_in_shadow_only_when_alerts_is_silent(ward, in_file):
    ward.config, ward.bed["shadow"] = WardConfig(shadow=in_file), not in_file
    assert (ward.play(1).shadow, ward.view().shadow) == (not in_file, False)
    assert (ward.play(5, EVERYTHING - {"status"}).shadow, ward.view().shadow) == (in_file, in_file)


def test_a_bed_behind_a_slow_link_stays_late_between_its_chunks(ward):
    ward.bed = {"late_s": 45.0}
    assert ward.play(10, {"status"}).state == "late"


def test_the_stream_after_a_step_back_of_every_clock_takes_the_tile(ward):
    ward.stream, ward.second = Stream("A1", "first", Origin.LIVE, START - 3600), -3580
    ward.play(10)
    assert ward.state.signal("A1").stream == ward.stream
    assert ward.play(10, {"status"}).state == "no_data"
