from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.handover import handover
from emuwatch.store.queries.notes import add_note, check_time, notes_of, withdraw_note
from emuwatch.store.queries.site import describe_ward
from tests.support.admissions import admit
from tests.support.database import EPOCH, at, select, store

RESCUE = {"kind": "rescue_medication", "user": "kim"}
REGULAR = {"kind": "regular_medication", "user": "kim"}
MIDAZOLAM = RESCUE | {"drug": "midazolam", "dose": 7.5, "unit": "mg"}


def test_the_view_has_known_drugs_and_numbers_and_no_typed_text(engine, connection):
    admit(engine)
    describe_ward(connection, WardConfig(timezone="Asia/Tokyo"))
    entries = [
        RESCUE | {"text": "for Åse"},
        MIDAZOLAM,
        REGULAR | {"drug": " Sodium  Valproate", "change": "reduced", "dose": 1, "unit": "g"},
        REGULAR | {"drug": "Åse's own", "change": "stopped", "text": "Åse agreed"},
        {"text": "Åse slept", "user": "kim"},
    ]
    notes = [add_note(connection, "first", at=at(n), **each) for n, each in enumerate(entries)]
    withdraw_note(connection, add_note(connection, "first", **MIDAZOLAM).note_id, user="kim")
    assert select(
        engine, "SELECT kind, drug, dose, unit FROM reporting.medication ORDER BY time"
    ) == [
        ("rescue", None, None, None),
        ("rescue", "midazolam", 7.5, "mg"),
        ("reduced", "valproate", 1, "g"),
        ("stopped", None, None, None),
    ]
    assert "Åse" not in repr(select(engine, "SELECT * FROM reporting.medication"))
    first = select(
        engine, "SELECT min(local_time), count(DISTINCT patient) FROM reporting.medication"
    )
    assert first == [(at(0).replace(tzinfo=None) + timedelta(hours=9), 1)]
    assert [(note.in_words(), note.in_words(typed=False)) for note in notes] == [
        ("Rescue medication: for Åse", "Rescue medication."),
        ("Rescue medication: midazolam 7.5 mg",) * 2,
        ("Regular medication: valproate reduced to 1 g a day",) * 2,
        (
            "Regular medication: Åse's own stopped; Åse agreed",
            "Regular medication: another drug stopped",
        ),
        ("Åse slept", ""),
    ]


def test_an_entry_that_makes_no_sense_is_refused_with_the_cause(connection):
    for entry, cause in [
        (MIDAZOLAM | {"kind": "note", "text": "given"}, "a note has no drug"),
        (MIDAZOLAM | {"unit": None}, "together with its unit"),
        (MIDAZOLAM | {"unit": "Åse"}, "no unit is called"),
        (MIDAZOLAM | {"dose": 0}, "must be above 0"),
        (MIDAZOLAM | {"dose": float("nan")}, "must be above 0"),
        (MIDAZOLAM | {"change": "stopped"}, "only regular medication"),
        (MIDAZOLAM | {"drug": "\0"}, "the drug holds a NUL"),
        (MIDAZOLAM | REGULAR, "how it changed"),
        (MIDAZOLAM | REGULAR | {"change": "halved"}, "no change is called"),
        (MIDAZOLAM | REGULAR | {"change": "stopped"}, "stopped has no dose"),
        (REGULAR | {"change": "stopped"}, "which drug"),
    ]:
        with pytest.raises(InputError, match=cause):
            add_note(connection, "first", **entry)
    assert notes_of(connection, "first") == []


@pytest.mark.parametrize("when", [None, at(5)])
def test_requests_that_cross_record_a_dose_once(engine, connection, when):
    def give(_):
        with engine.begin() as own:
            return add_note(own, "first", at=when, **MIDAZOLAM)

    with ThreadPoolExecutor(4) as pool:
        saved = list(pool.map(give, range(4)))
    assert sorted(each.repeated for each in saved) == [False, True, True, True]
    assert not add_note(connection, "first", at=at(305), **MIDAZOLAM).repeated
    assert not add_note(connection, "first", at=when, **MIDAZOLAM | {"dose": 5}).repeated
    withdraw_note(connection, saved[0].note_id, user="kim")
    assert not give(None).repeated
    assert len(notes_of(connection, "first")) == 3


def test_a_time_outside_the_admission_is_refused_in_ward_time(engine, connection):
    noon = datetime(2020, 7, 1, 12, tzinfo=UTC)
    stays = (Stay("A1", noon.timestamp(), noon.timestamp() + 7200),)
    store(engine, Admission(admission="past", revision=1, stays=stays), stream=None)
    stay, oslo = get_admission(connection, "past"), ZoneInfo("Europe/Oslo")
    for hours in (0, 2):
        check_time(stay, noon + timedelta(hours=hours), oslo)
    with pytest.raises(InputError, match=r"13:00 is before .* 01 Jul 2020 14:00 \(Europe/Oslo\)"):
        check_time(stay, noon - timedelta(hours=1), oslo)
    with pytest.raises(InputError, match=r"17:00 is after .* 01 Jul 2020 16:00"):
        check_time(stay, noon + timedelta(hours=3), oslo)
    with pytest.raises(InputError, match="in the future"):
        check_time(None, datetime.now(UTC) + timedelta(minutes=5), oslo)


def test_medication_from_before_admit_follows_the_patient_and_is_not_doubled(engine, connection):
    add_note(connection, "unadmitted-A1", at=at(5), **MIDAZOLAM)
    known = {"stays": (Stay("A1", EPOCH + 60),), "includes": ("unadmitted-A1",)}
    store(engine, Admission(admission="first", revision=1, **known))
    assert add_note(connection, "unadmitted-A1", at=at(5), **MIDAZOLAM).repeated
    assert select(engine, "SELECT admission, dose FROM reporting.medication") == [("first", 7.5)]


def test_the_handover_keeps_each_drugs_last_change_from_before_its_span(engine, connection):
    admit(engine)
    entries = [
        MIDAZOLAM,
        REGULAR | {"drug": "lamotrigine", "change": "reduced"},
        REGULAR | {"drug": "lacosamide", "change": "reduced"},
        REGULAR | {"drug": "lamotrigine", "change": "stopped"},
        RESCUE | {"drug": "diazepam"},
        {"text": "Slept", "user": "kim"},
        MIDAZOLAM,
    ]
    ids = [add_note(connection, "first", at=at(n), **e).note_id for n, e in enumerate(entries)]
    (bed,) = handover(connection, at(6), at(100))
    assert [note.note_id for note in bed.earlier_medication] == ids[2:5]
    assert [note.note_id for note in bed.notes] == ids[6:]
