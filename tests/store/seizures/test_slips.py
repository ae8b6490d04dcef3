"""A clinician's slips, and their corrections."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from zoneinfo import ZoneInfo

import pytest
from msgspec.structs import replace
from sqlalchemy.exc import DBAPIError

from emuwatch.errors import InputError
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm, withdraw_label
from emuwatch.store.queries.seizure_history import revisions_of
from emuwatch.store.queries.seizures import (
    confirm_seizure,
    join_seizures,
    part_seizure,
    reject_seizure,
    restore_seizure,
    seizures_of,
)
from emuwatch.store.seizures.checks import StaleError
from tests.support.admissions import admit
from tests.support.database import EPOCH, alarm, at, chunks, mark, select, store


@pytest.fixture(autouse=True)
def _stay(engine):
    admit(engine, until_s=6000)
    store(engine, *chunks(0, 1))


def found(connection):
    """Each as its start, its length and whether it was detected."""
    seizures = seizures_of(connection, "first")
    return [(each.time.timestamp() - EPOCH, each.duration_s, each.detected) for each in seizures]


def add(connection, onset_s, end_s):
    return add_missed_seizure(connection, "first", at(onset_s), at(end_s), user="doc").seizure_id


def time(connection, seizure_id, onset_s, end_s, user="doc", **more):
    times = {"onset_at": at(onset_s), "end_at": at(end_s)}
    return confirm_seizure(connection, seizure_id, user=user, **times, **more)


def marked(engine, from_s, until_s):
    by_staff = {"onset_s": from_s, "detectors": ("staff",), "announced_at": EPOCH + from_s}
    raised = alarm(f"staff-{from_s}", from_s, ended_s=until_s, **by_staff)
    store(engine, mark(from_s), mark(until_s, ended=True), raised)


@pytest.mark.parametrize("other", ["timed", "labelled", "unjudged"])
@pytest.mark.parametrize("slip", ["editing", "adding"])
def test_an_end_that_is_mistyped_over_another_seizure_leaves_that_one_alone(
    engine, connection, other, slip
):
    store(engine, alarm("fit", 2000, ended_s=2100))
    if other != "unjudged":
        label_alarm(connection, "fit", "true", user="doc")
    if other == "timed":
        time(connection, "fit", 1990, 2050)
    before = seizures_of(connection, "first")
    missed = add(connection, 100, 160 if slip == "editing" else 3760)
    for note in ("once", "and again"):
        warnings = time(connection, missed, 100, 3760, note=note).warnings
    assert "It lasts 61 min" in warnings[0]
    assert (seizures_of(connection, "first")[1:], len(warnings)) == (before, 1 + len(before))
    assert time(connection, missed, 100, 160).warnings == []
    assert seizures_of(connection, "first")[1:] == before
    assert found(connection)[0] == (100, 60, False)
    assert get_alarm(connection, "fit").verdict == ("true" if before else None)


def test_the_first_of_two_joined_seizures_is_parted_by_its_times(engine, connection):
    store(engine, alarm("one", 100, ended_s=400), alarm("two", 420, ended_s=500))
    for alarm_id in ("one", "two"):
        label_alarm(connection, alarm_id, "true", user="doc")
    assert found(connection) == [(90, None, True)]
    assert "is now another seizure" in time(connection, "one", 85, 150).warnings[0]
    time(connection, "two", 405, 480)
    assert found(connection) == [(85, 65, True), (405, 75, True)]


def test_adding_moving_and_adding_again_makes_two(connection):
    time(connection, add(connection, 100, 160), 900, 930)
    assert add(connection, 100, 160) == add(connection, 100, 160)
    assert found(connection) == [(100, 60, False), (900, 30, False)]


def test_a_verdict_keeps_a_colleagues_times_and_from_an_old_page_is_refused(engine, connection):
    store(engine, alarm("fit", 100))
    label_alarm(connection, "fit", "true", user="ann")
    (seen,) = seizures_of(connection, "first")
    time(connection, "fit", 85, 150, user="bob", type="sz_foc_ia")
    zone = ZoneInfo("Asia/Kathmandu")
    for verdict, revision in (("false", seen.revision), ("true", 0)):
        with pytest.raises(StaleError, match="bob changed this seizure") as refused:
            label_alarm(connection, "fit", verdict, user="ann", revision=revision, zone=zone)
        assert f"its onset is {at(85).astimezone(zone):%Y-%m-%d %H:%M:%S}" in str(refused.value)
        assert "its type is focal, impaired awareness" in str(refused.value)
    label_alarm(connection, "fit", "true", user="ann", note="Seen on video")
    assert found(connection) == [(85, 65, True)]


def test_an_alarm_that_attaches_itself_does_not_make_a_page_old(engine, connection):
    marked(engine, 100, 160)
    (seen,) = seizures_of(connection, "first")
    store(engine, alarm("fit", 130))
    time(connection, seen.seizure_id, 95, 155, revision=seen.revision)
    assert found(connection) == [(95, 60, True)]


def test_false_on_a_confirmed_marks_alarm_removes_it_and_true_brings_it_back(engine, connection):
    marked(engine, 100, 160)
    time(connection, "staff-100", 95, 155, type="sz_gen", vigilance="asleep")
    label_alarm(connection, "staff-100", "false", user="doc")
    assert select(engine, "SELECT * FROM reporting.seizures") == []
    label_alarm(connection, "staff-100", "true", user="doc")
    (back,) = seizures_of(connection, "first")
    assert (back.duration_s, back.type, back.vigilance) == (60, "sz_gen", "asleep")


def test_false_on_the_detectors_alarm_says_that_the_marked_seizure_still_counts(engine, connection):
    store(engine, alarm("fit", 100, ended_s=200), mark(110))
    time(connection, "fit", 95, 155)
    assert "still counts" in label_alarm(connection, "fit", "false", user="doc").warnings[0]
    assert found(connection) == [(95, 60, False)]


def test_a_true_that_is_withdrawn_leaves_the_mark_waiting(engine, connection):
    store(engine, alarm("fit", 100, ended_s=200), mark(110))
    label_alarm(connection, "fit", "true", user="doc")
    withdraw_label(connection, "fit", user="doc")
    (waiting,) = seizures_of(connection, "first")
    assert (waiting.confirmed, waiting.confirmed_by, waiting.detected) == (False, None, True)


@pytest.mark.parametrize(("onset_s", "end_s"), [(-12 * 3600, 60), (5900, 7000), (-300, -200)])
def test_times_outside_the_admission_are_refused_in_ward_time(engine, connection, onset_s, end_s):
    store(engine, mark(30))
    zone = ZoneInfo("Asia/Kathmandu")
    with pytest.raises(InputError, match=f"runs from {at(0).astimezone(zone):%Y-%m-%d %H:%M}"):
        time(connection, "mark-first-30", onset_s, end_s, zone=zone)
    assert found(connection) == [(30, None, False)]


@pytest.mark.parametrize("undone", ["first", "second"])
def test_a_join_is_undone_from_either_seizure(engine, connection, undone):
    store(engine, alarm("fit", 400))
    ids = {"first": add(connection, 100, 160), "second": add(connection, 390, 450)}
    revisions = {each.seizure_id: each.revision for each in seizures_of(connection, "first")}
    join_seizures(connection, *ids.values(), user="doc")
    assert found(connection) == [(100, 350, True)]
    restore_seizure(connection, ids[undone], revisions[ids[undone]], user="doc")
    assert found(connection) == [(100, 60, False), (390, 60, True)]


def test_undoing_a_join_keeps_what_was_edited_since(engine, connection):
    store(engine, mark(100), mark(400))
    first, second = seizures_of(connection, "first")
    join_seizures(connection, first.seizure_id, second.seizure_id, user="doc")
    time(connection, first.seizure_id, 95, 420)
    restore_seizure(connection, second.seizure_id, second.revision, user="doc")
    assert found(connection) == [(95, 325, False), (400, None, False)]


def test_a_parting_is_undone_and_must_leave_something(engine, connection):
    store(engine, alarm("one", 100, ended_s=130), alarm("two", 150))
    label_alarm(connection, "one", "true", user="doc")
    (whole,) = seizures_of(connection, "first")
    for events in (["one"], [], ["none"]):
        with pytest.raises(InputError, match=r"alarms (and|or) marks"):
            part_seizure(connection, "one", events, user="doc")
    part_seizure(connection, "one", ["two"], user="doc")
    assert found(connection) == [(90, None, True), (140, None, True)]
    restore_seizure(connection, "one", whole.revision, user="doc")
    assert [each.alarm_ids for each in seizures_of(connection, "first")] == [["one", "two"]]
    assert get_alarm(connection, "two").verdict is None


def test_every_earlier_time_and_removal_is_kept_and_cannot_be_rewritten(connection):
    missed = add(connection, 100, 160)
    time(connection, missed, 110, 150, user="ann")
    reject_seizure(connection, missed, user="bob")
    added, *_ = history = revisions_of(connection, "first")
    assert [(each.act, each.revised_by, each.onset_at) for each in history] == [
        ("added", "doc", at(100)),
        ("confirmed", "ann", at(110)),
        ("removed", "bob", at(110)),
    ]
    restore_seizure(connection, missed, added.revision, user="doc")
    assert found(connection) == [(100, 60, False)]
    with pytest.raises(DBAPIError, match="append-only"):
        connection.exec_driver_sql("UPDATE seizure_revisions SET note = 'x'")


def test_an_added_seizure_whose_times_are_cleared_stays_where_it_was(connection):
    confirm_seizure(connection, add(connection, 100, 160), user="doc", clear_times=True)
    assert found(connection) == [(100, None, False)]


def test_a_mark_that_a_nurse_withdraws_is_no_seizure_and_can_be_restored(engine, connection):
    marked(engine, 100, 160)
    store(engine, replace(mark(170), action="withdraw_mark"))
    assert found(connection) == []
    *_, stood, withdrawn = revisions_of(connection, "first")
    restore_seizure(connection, withdrawn.seizure_id, stood.revision, user="doc")
    store(engine, mark(3000))
    assert found(connection) == [(100, None, False), (3000, None, False)]


@pytest.mark.parametrize("order", ["mark alarm", "alarm mark"])
def test_an_alarm_between_two_marks_is_the_nearers_in_either_order(engine, connection, order):
    store(engine, mark(100), mark(130, ended=True))
    for name in order.split():
        store(engine, mark(200) if name == "mark" else alarm("fit", 190))
    assert found(connection) == [(100, None, False), (200, None, True)]


def test_two_clinicians_who_add_one_seizure_at_once_make_one(engine, connection):
    def adding(_):
        with engine.begin() as own:
            return add(own, 100, 160)

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(adding, range(4)))) == 1
    assert seizures_of(connection, "first")[0].end_at - at(100) == timedelta(minutes=1)


@pytest.mark.parametrize("other_s", [250, 400, 2000])
@pytest.mark.parametrize("labelled", ["before", "during"])
def test_a_mistyped_addition_gives_back_the_true_alarm_that_it_covered(
    engine, connection, other_s, labelled
):
    store(engine, alarm("fit", other_s))
    if labelled == "before":
        label_alarm(connection, "fit", "true", user="doc")
    missed = add(connection, 100, 3760)
    label_alarm(connection, "fit", "true", user="doc")
    time(connection, missed, 100, 160)
    assert found(connection) == [(100, 60, False), (other_s - 10, None, True)]


def test_an_addition_at_the_wrong_hour_gets_its_alarm_back(engine, connection):
    store(engine, alarm("fit", 400))
    label_alarm(connection, "fit", "true", user="doc")
    time(connection, add(connection, 385, 460), 3985, 4060)
    time(connection, "fit", 385, 460)
    assert found(connection) == [(385, 75, True)]


def test_true_again_goes_to_the_seizure_that_was_added_meanwhile(engine, connection):
    store(engine, alarm("fit", 400))
    for verdict in ("true", "false"):
        label_alarm(connection, "fit", verdict, user="doc")
    add(connection, 385, 450)
    label_alarm(connection, "fit", "true", user="doc")
    assert found(connection) == [(385, 65, True)]


def test_withdrawing_an_addition_leaves_the_mark_that_it_timed_waiting(engine, connection):
    marked(engine, 400, 450)
    for _ in range(2):
        added = add_missed_seizure(connection, "first", at(385), at(460), user="doc").labels[0]
    withdraw_label(connection, added.event_id, user="doc")
    assert [(s.confirmed, s.duration_s) for s in seizures_of(connection, "first")] == [
        (False, None)
    ]


def test_an_alarm_that_a_slip_had_taken_goes_to_its_own_seizure_and_back(engine, connection):
    store(engine, alarm("fit", 2000))
    slip, own = add(connection, 100, 3760), add(connection, 1990, 2050)
    time(connection, slip, 100, 1960)
    assert found(connection)[1] == (1990, 60, False)
    time(connection, slip, 100, 160)
    assert found(connection) == [(100, 60, False), (1990, 60, True)]
    add(connection, 1900, 1950)
    for onset_s in (4990, 1990):
        time(connection, own, onset_s, onset_s + 60)
    assert found(connection)[1:] == [(1900, 50, False), (1990, 60, True)]


def test_a_verdict_that_is_withdrawn_and_given_again_loses_no_time_or_type(engine, connection):
    marked(engine, 100, 160)
    time(connection, "staff-100", 95, 155, type="sz_gen", note="On video")
    withdraw_label(connection, "staff-100", user="doc")
    label_alarm(connection, "staff-100", "true", user="doc")
    (back,) = seizures_of(connection, "first")
    assert (back.duration_s, back.type, back.note) == (60, "sz_gen", "On video")


def test_a_label_with_the_wrong_hour_and_then_the_right_one_leaves_one(engine, connection):
    store(engine, alarm("fit", 400), mark(410))
    time(connection, "fit", 385, 460)
    for onset_s, note in ((3985, "left arm"), (385, "right arm")):
        times = {"onset_at": at(onset_s), "offset_at": at(onset_s + 75)}
        label_alarm(connection, "fit", "true", user="doc", note=note, **times)
    assert [(s.duration_s, s.note) for s in seizures_of(connection, "first")] == [(75, "right arm")]


def test_timing_the_second_of_two_alarms_keeps_the_first_seizure_and_says_so(engine, connection):
    store(engine, alarm("one", 100, ended_s=400), alarm("two", 420))
    label_alarm(connection, "one", "true", user="doc")
    saved = label_alarm(connection, "two", "true", user="doc", onset_at=at(410), offset_at=at(480))
    assert [each.seizure_id for each in seizures_of(connection, "first")] == ["one", "two"]
    assert (found(connection), len(saved.warnings)) == ([(90, None, True), (410, 70, True)], 1)


def test_adding_the_end_or_another_type_changes_the_one_seizure(connection):
    add_missed_seizure(connection, "first", at(385), None, user="doc", type="sz_gen")
    for code in (None, "sz_foc"):
        add_missed_seizure(connection, "first", at(385), at(460), user="doc", type=code)
    assert [(s.duration_s, s.type) for s in seizures_of(connection, "first")] == [(75, "sz_foc")]


@pytest.mark.parametrize(
    ("mark_s", "expected"),
    [(90, (90, None)), (280, (300, 60)), (400, (300, 60)), (900, (300, None))],
)
def test_a_join_makes_up_no_length(engine, connection, mark_s, expected):
    store(engine, mark(mark_s))
    timed = add(connection, 3000, 3060)
    time(connection, timed, 300, 360)
    join_seizures(connection, timed, f"mark-first-{mark_s}", user="doc")
    assert [each[:2] for each in found(connection)] == [expected]
    with pytest.raises(InputError, match="has been joined to another"):
        reject_seizure(connection, f"mark-first-{mark_s}", user="doc")


def test_a_page_that_shows_a_mark_since_withdrawn_is_old(engine, connection):
    marked(engine, 100, 160)
    (seen,) = seizures_of(connection, "first")
    store(engine, replace(mark(170), action="withdraw_mark"))
    with pytest.raises(StaleError, match=r"a nurse changed this seizure.* it is removed"):
        time(connection, seen.seizure_id, 95, 155, revision=seen.revision)
