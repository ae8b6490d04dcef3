from datetime import UTC, datetime

import pytest

from emuwatch.errors import InputError
from emuwatch.messages.commands import Discharge, MarkSeizure, Reply, Transfer
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Beats, Quality, Second
from emuwatch.messages.ward import Admission
from emuwatch.store.queries.admissions import monitoring, search_admissions
from emuwatch.store.queries.alarms import search_alarms
from emuwatch.store.queries.changes import holds_of
from emuwatch.store.queries.handover import handover
from emuwatch.store.queries.notes import add_note, withdraw_note
from emuwatch.store.queries.patients import sharing_record_number
from emuwatch.store.writers.writer import write
from tests.alarms.shift import START, Shift
from tests.support.admissions import admit
from tests.support.database import EPOCH, alarm, at, chunks, held, mark, store


def test_a_shift_is_summed_up_and_a_pause_or_standby_is_not_watched(engine, connection):
    admit(engine, until_s=1200)
    seconds = [Second(s, s + 1.0, Quality.GOOD) for s in range(1200) if not 600 <= s < 720]
    statuses = [
        *held("paused", 90, 150, 390),
        *held("paused", 570, 630),
        *held("standby", 600, 720, 4000),
    ]
    reminded = {"announced_at": EPOCH + 900, "first_acknowledged_at": EPOCH + 912, "count": 3}
    store(
        engine,
        *chunks(0, 1),
        Beats(1200.0, seconds),
        *statuses[::-1],
        mark(30),
        alarm("in-the-mark", 40),
        alarm("alone", 800),
        alarm("slow", 900, kind=AlarmKind.BRADYCARDIA, **reminded),
        Reply("c", "doc", "set_limits", EPOCH + 700, True, "Changed.", "A1", "first"),
        Reply("d", "doc", "set_limits", EPOCH + 701, False, "Refused.", "A1", "first"),
    )
    store(engine, *statuses[:5])
    add_note(connection, "first", kind="rescue_medication", user="kim", at=at(400))
    wrong = add_note(connection, "first", text="Wrong bed", user="kim", at=at(410))
    withdraw_note(connection, wrong.note_id, user="kim")
    with pytest.raises(InputError, match="empty"):
        add_note(connection, "first", text=" ", user="kim")

    spans = [(hold.kind, hold.from_at, hold.until_at) for hold in holds_of(connection, "first")]
    assert spans == [
        ("pause", at(90), at(150)),
        ("pause", at(570), at(600)),
        ("standby", at(600), at(720)),
    ]
    hours = monitoring(connection, "first")
    parts_h = (hours.monitored_h, hours.paused_h, hours.standby_h, hours.missing_h)
    assert [part * 3600 for part in parts_h] == pytest.approx([990, 90, 120, 0], abs=1)

    (bed,) = handover(connection, at(330), at(5000))
    assert (bed.seizures, bed.last_seizure_at) == ([], at(30))
    assert [each.alarm_id for each in bed.unjudged] == ["alone"]
    assert [(each.count, each.acknowledged_after_s) for each in bed.cardiac] == [(3, 12)]
    assert [note.kind for note in bed.notes] == ["rescue_medication"]
    assert [change.detail for change in bed.changes] == ["Changed."]
    assert (bed.not_watched_s, bed.paused_s, bed.standby_s) == pytest.approx((150, 30, 120), abs=1)


def test_a_name_or_number_is_found_however_it_is_punctuated(engine, connection):
    admit(engine, name="Siobhán O\u2019Brien-Ng", number="AB-12")
    for typed in ("O'Brien", "obrien", "o\u02bcbrien ng", "O`Brien\u2013Ng"):
        assert [each.admission for each in search_admissions(connection, patient=typed)] == [
            "first"
        ]
    assert search_admissions(connection, patient="'") == []
    assert [each.bed for each in sharing_record_number(connection, " ab12")] == ["A1"]
    assert sharing_record_number(connection, "AB-1") == sharing_record_number(connection, "") == []


class RecordedShift(Shift):
    """The real ward, with what it hears and says kept for the database."""

    def give(self, payload, stream=None, acquired_at=None):
        if isinstance(payload, Beats):
            self.said.append(Envelope(payload, stream, self.now))
        super().give(payload, stream, acquired_at)

    def run(self, seconds):
        for _ in range(seconds):
            self.said.append(Envelope(super().run(1).status()))
        return self

    def empty(self, bed):
        leads = self.beds.get(bed) or self.stream(bed)
        leads.bpm, leads.quality = 0, Quality.LEAD_OFF
        return self

    def flat(self, bed):
        """An empty bed whose amplifier does not say that the leads are off."""
        self.empty(bed).beds[bed].quality = Quality.GOOD
        return self

    def connect(self, bed):
        self.beds[bed].bpm, self.beds[bed].quality = 70, Quality.GOOD
        return self

    def hand_over(self, engine, connection):
        assert write(engine, self.said) == {}
        return handover(connection, at(0, START), at(self.now, 0))


@pytest.mark.long
@pytest.mark.parametrize("same_patient", [True, False, None])
def test_a_dose_from_before_the_admission_follows_the_answer(engine, connection, same_patient):
    shift = RecordedShift().empty("7").run(300).connect("7").run(60)
    shift.ask(MarkSeizure, bed="7")
    shift.seize("7")
    dose = {"kind": "rescue_medication", "user": "kim", "at": at(shift.now, 0)}
    add_note(connection, shift.status().beds[0].admission, **dose)
    shift.run(30).admit("7", same_patient=same_patient)
    assert bool(shift.all(Reply)[-1].warnings) == (same_patient is None)
    shift.run(30).ask(MarkSeizure, bed="7", ended=True)
    shift.run(30).ask(Discharge, bed="7")
    rows = shift.hand_over(engine, connection)
    found = [(row.admitted, len(row.seizures), len(row.notes)) for row in rows]
    assert found[:2] == ([(True, 1, 1)] if same_patient else [(False, 1, 1), (True, 0, 0)])
    assert all(row.not_watched_s < 3 for row in rows)


def test_an_empty_beds_flat_line_is_nobodys_asystole(engine, connection):
    shift = RecordedShift().flat("7").run(100)
    assert shift.hand_over(engine, connection) == []
    assert shift.alarm(AlarmKind.ASYSTOLE).withheld == "empty bed"

    shift.connect("7").run(60).admit("7", same_patient=True)
    (row,) = shift.run(30).hand_over(engine, connection)
    assert search_alarms(connection, admission=row.admission) == []

    (row,) = shift.flat("7").run(30).hand_over(engine, connection)
    assert [(each.kind, each.withheld) for each in row.cardiac] == [("asystole", None)]


def test_an_empty_beds_flat_line_is_not_time_monitored(engine, connection):
    shift = RecordedShift().flat("7").run(100).connect("7").run(60)
    shift.admit("7", same_patient=True)
    shift.run(30).ask(Discharge, bed="7")
    (row,) = shift.hand_over(engine, connection)
    stay_s = (row.until_at - row.from_at).total_seconds()
    assert monitoring(connection, row.admission).monitored_h * 3600 == pytest.approx(stay_s, abs=1)


def test_a_move_is_listed_and_neither_empty_bed_counts(engine, connection):
    shift = RecordedShift().empty("7").empty("8").run(300).connect("7")
    shift.admit("7")
    shift.run(60).ask(Transfer, bed="7", to_bed="8")
    shift.run(15).empty("7").run(10).connect("8").run(120).ask(Discharge, bed="8")
    (row,) = shift.empty("8").run(60).hand_over(engine, connection)
    assert [each.detail for each in row.transfers] == ["Transferred from bed 7 to bed 8."]
    assert row.not_watched_s == pytest.approx(10, abs=3)


def test_the_time_between_two_patients_has_no_row(engine, connection):
    shift = Shift()
    shift.admit("7")
    shift.run(30).ask(Discharge, bed="7")
    shift.run(30).admit("7")
    store(engine, *shift.all(Admission))
    assert len({each.admission for each in shift.all(Admission)}) == 3
    span = [datetime.fromtimestamp(START + seconds, UTC) for seconds in (0, 100)]
    assert [bed.admitted for bed in handover(connection, *span)] == [True, True]
