from datetime import UTC, datetime, timedelta

import pytest

from emuwatch.alarms.ward import Ward
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import Admit, Discharge, MarkSeizure, Reply
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.ward import Admission
from emuwatch.store.queries import labels
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.seizures import confirm_seizure, reject_seizure, seizures_of
from tests.alarms.shift import Shift
from tests.support.database import EPOCH, alarm, at, chunks, mark, select, store


@pytest.fixture(autouse=True)
def _signal(engine):
    store(engine, *chunks(0, 1))


def times(connection):
    return [(s.onset_at, s.end_at, s.duration_s) for s in seizures_of(connection, "first")]


def test_an_alarms_span_is_not_the_seizures_and_eeg_times_make_no_second_one(engine, connection):
    store(engine, alarm("fit", 100, ended_s=618))
    assert times(connection) == []
    labels.label_alarm(connection, "fit", "true", user="doc")
    assert times(connection) == [(None, None, None)]
    labels.add_missed_seizure(connection, "first", at(80), at(176), user="doc")
    assert times(connection) == [(at(80), at(176), 96)]
    query = "SELECT seizure_id, bed, duration_s, detected_at, alarm_ids FROM reporting.seizures"
    assert select(engine, query) == [("fit", "A1", 96, at(100), ["fit"])]
    confirm_seizure(connection, "fit", user="doc", onset_at=at(85), end_at=at(150))
    assert times(connection) == [(at(85), at(150), 65)]
    confirm_seizure(connection, "fit", user="doc", onset_at=at(85))
    assert times(connection) == [(at(85), None, None)]
    reject_seizure(connection, "fit", user="doc")
    assert (times(connection), get_alarm(connection, "fit").verdict) == ([], "false")
    with pytest.raises(InputError, match="no seizure has the id"):
        confirm_seizure(connection, "fit", user="doc")


def test_several_alarms_are_one_seizure_until_their_times_part_them(engine, connection):
    prolonged = alarm("long", 400, onset_s=90, kind=AlarmKind.PROLONGED_SEIZURE)
    store(engine, alarm("focal", 100, ended_s=200), alarm("convulsion", 220), prolonged)
    for alarm_id in ("focal", "convulsion"):
        labels.label_alarm(connection, alarm_id, "true", user="doc")
    (one,) = seizures_of(connection, "first")
    assert one.alarm_ids == ["focal", "convulsion", "long"]
    for alarm_id, onset_s, end_s in [("focal", 90, 190), ("convulsion", 205, 450)]:
        given = {"onset_at": at(onset_s), "offset_at": at(end_s)}
        labels.label_alarm(connection, alarm_id, "true", user="doc", **given)
    found = [(s.duration_s, s.alarm_ids) for s in seizures_of(connection, "first")]
    assert found == [(100, ["focal"]), (245, ["convulsion", "long"])]


def test_timing_a_seizure_does_not_swallow_a_second_one_within_its_alarm(engine, connection):
    store(engine, alarm("fit", 100, ended_s=618), alarm("soon", 150), alarm("repeat", 500))
    labels.label_alarm(connection, "fit", "true", user="doc", note="Left arm")
    confirm_seizure(connection, "repeat", user="doc", onset_at=at(80), end_at=at(176))
    (one,) = seizures_of(connection, "first")
    assert (one.alarm_ids, one.note) == (["fit", "soon"], "Left arm")
    assert [get_alarm(connection, name).verdict for name in ("soon", "repeat")] == ["true", None]


def test_a_marked_seizure_waits_for_a_clinician_and_is_no_detection(engine, connection):
    seen = {"announced_at": EPOCH + 500, "acknowledged_at": EPOCH + 500}
    raised = alarm("staff", 500, onset_s=500, detectors=("staff",), **seen)
    store(engine, mark(570, ended=True), raised, mark(500), mark(2000), mark(3000))
    first, second, _ = seizures_of(connection, "first")
    assert (first.confirmed, first.detected, first.alarm_ids) == (False, False, ["staff"])
    assert (first.marked_at, first.marked_end_at, first.duration_s) == (at(500), at(570), None)
    assert (second.marked_by, second.marked_end_at) == ("kim", None)
    assert get_alarm(connection, "staff").acknowledged_after_s is None
    confirm_seizure(connection, first.seizure_id, user="doc", onset_at=at(490), end_at=at(565))
    reject_seizure(connection, second.seizure_id, user="doc")
    first, third = seizures_of(connection, "first")
    assert (first.confirmed_by, first.duration_s, first.detected) == ("doc", 75, False)
    assert (first.marked_at, third.time) == (at(500), at(3000))
    assert seizures_of(connection, "first", at(566), at(3000) + timedelta(seconds=1)) == [third]


def test_the_verdict_on_the_wards_alarm_for_a_mark_is_that_on_the_mark(engine, connection):
    ward, asked = Ward(WardConfig(), "a", EPOCH), {"user": "kim", "bed": "A1"}
    for command in (
        Admit(command_id="a", issued_at=EPOCH, admission="first", **asked),
        MarkSeizure(command_id="b", issued_at=EPOCH + 5, **asked),
        MarkSeizure(command_id="c", issued_at=EPOCH + 9, ended=True, **asked),
    ):
        ward.handle(Envelope(command), command.issued_at + 0.5)
    store(engine, *(each.payload for each in ward.take_messages()))
    (marked,) = seizures_of(connection, "first")
    assert (marked.marked_at, marked.marked_end_at, marked.detected) == (at(5), at(9), False)
    (raised,) = marked.alarm_ids
    labels.label_alarm(connection, raised, "true", user="doc")
    assert [(s.confirmed, s.marked_by) for s in seizures_of(connection, "first")] == [(True, "kim")]
    labels.label_alarm(connection, raised, "false", user="doc")
    assert seizures_of(connection, "first") == []


@pytest.mark.parametrize("meanwhile", [Admit, Discharge])
def test_a_mark_keeps_its_end_through_an_admission_or_a_discharge(engine, meanwhile):
    shift = Shift()
    shift.stream("7") if meanwhile is Admit else shift.admit("7")
    shift.run(30).ask(MarkSeizure, bed="7")
    shift.run(20).ask(meanwhile, bed="7", **{"admission": "named"} if meanwhile is Admit else {})
    assert shift.run(20).ask(MarkSeizure, bed="7", ended=True).accepted
    store(engine, *shift.all(Admission | Reply))
    query = "SELECT marked_end_at - marked_at FROM reporting.seizures"
    assert select(engine, query) == [(timedelta(seconds=40),)]


def test_a_seizure_cannot_end_in_the_future(connection):
    now = datetime.now(UTC)
    with pytest.raises(InputError, match="would end in the future"):
        labels.add_missed_seizure(
            connection, "first", now - timedelta(minutes=2), now + timedelta(hours=1), user="doc"
        )


def marked(engine, from_s, until_s):
    """A mark, with the alarm that the ward raises for it."""
    by_staff = {"onset_s": from_s, "detectors": ("staff",), "announced_at": EPOCH + from_s}
    raised = alarm(f"staff-{from_s}", from_s, ended_s=until_s, **by_staff)
    store(engine, mark(from_s), mark(until_s, ended=True), raised)


@pytest.mark.parametrize("ended_s", [None, 618])
@pytest.mark.parametrize("labelled_first", [True, False])
def test_a_nurse_who_answers_a_page_marks_the_same_seizure(
    engine, connection, ended_s, labelled_first
):
    store(engine, alarm("fit", 100, ended_s=ended_s))
    marked(engine, 175, 200)
    if labelled_first:
        labels.label_alarm(connection, "fit", "true", user="doc")
    (one,) = seizures_of(connection, "first")
    assert one.detected_at == at(100)
    confirm_seizure(connection, one.seizure_id, user="doc", onset_at=at(175), end_at=at(200))
    labels.label_alarm(connection, "fit", "true", user="doc", note="Seen on video")
    assert [(s.duration_s, s.detected) for s in seizures_of(connection, "first")] == [(25, True)]


@pytest.mark.parametrize("second_s", [170, 330])
def test_two_marked_seizures_stay_two_under_one_alarm(engine, connection, second_s):
    def found():
        return [
            (s.confirmed, s.marked_at, s.marked_end_at) for s in seizures_of(connection, "first")
        ]

    store(engine, alarm("fit", 100, ended_s=618))
    marked(engine, 105, 130)
    marked(engine, second_s, second_s + 30)
    first, second = (at(105), at(130)), (at(second_s), at(second_s + 30))
    assert found() == [(False, *first), (False, *second)]
    labels.label_alarm(connection, "fit", "true", user="doc")
    assert found() == [(True, *first), (False, *second)]
    confirm_seizure(connection, "fit", user="doc", onset_at=at(95), end_at=at(130))
    assert found() == [(True, *first), (False, *second)]
    covering = confirm_seizure(connection, "fit", user="doc", onset_at=at(95), end_at=second[1])
    assert found() == [(True, *first), (False, *second)]
    assert "overlaps the seizure of" in covering.warnings[0]


def test_timing_a_confirmed_seizure_far_from_its_mark_leaves_no_second_one(engine, connection):
    marked(engine, 400, 405)
    confirm_seizure(connection, "staff-400", user="doc")
    confirm_seizure(connection, "staff-400", user="doc", onset_at=at(80), end_at=at(176))
    assert times(connection) == [(at(80), at(176), 96)]


def test_a_seizure_keeps_its_times_when_its_alarm_is_relabelled(engine, connection):
    store(engine, alarm("fit", 100, ended_s=618))
    marked(engine, 110, 170)
    labels.label_alarm(connection, "fit", "true", user="doc")
    confirm_seizure(connection, "fit", user="doc", onset_at=at(80), end_at=at(176))
    labels.label_alarm(connection, "fit", "artefact", user="doc")
    assert [(s.duration_s, s.detected) for s in seizures_of(connection, "first")] == [(96, False)]
    labels.withdraw_label(connection, "fit", user="doc")
    assert [(s.duration_s, s.detected) for s in seizures_of(connection, "first")] == [(96, True)]


def test_confirming_a_seizure_does_not_say_that_it_was_prolonged(engine, connection):
    forgotten = alarm("long", 400, onset_s=100, kind=AlarmKind.PROLONGED_SEIZURE)
    store(engine, mark(100), forgotten)
    confirm_seizure(connection, "long", user="doc", onset_at=at(95), end_at=at(142))
    assert times(connection) == [(at(95), at(142), 47)]
    assert get_alarm(connection, "long").verdict is None
