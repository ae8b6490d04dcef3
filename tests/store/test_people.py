"""Pseudonyms, age bands and ward time."""

from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import text

from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import Reply
from emuwatch.messages.ward import Admission, Stay
from emuwatch.store.access.reader_role import set_reader_role
from emuwatch.store.queries.patients import set_patient, sharing_record_number
from emuwatch.store.queries.site import describe_ward
from tests.support.database import EPOCH, alarm, at, connect_as, new_role, select, store


def admit(engine, name, **fields):
    admission = Admission(admission=name, revision=1, stays=(Stay("A1", EPOCH),), **fields)
    store(engine, admission, stream=None)


def column(engine, name):
    return dict(select(engine, f"SELECT admission, {name} FROM reporting.admissions"))


def test_a_pseudonym_links_a_patients_admissions_however_they_were_typed(engine, connection):
    people = [
        [("Ada", "MRN 12-345"), ("Ada Married", "mrn12345"), ("", "\uff2dRN.12\u2013345")],
        [("Ada", "MRN 12-346")],
        [("Åse O'Neil", ""), ("ASE  O\u2019NEIL", "-")],
        [("Иван", ""), ("ИВАН", "")],
        [("Олег", "")],
        [("Bo", "ØÆ-7"), ("Bo", "øæ 7")],
        [("Ия", "ИБ \u03a3-7"), ("Ия", "иб \u03c2-7")],
        [("mrn12345", "")],
        [("", "")],
        [("", "")],
    ]
    for person, identities in enumerate(people):
        for visit, identity in enumerate(identities):
            admit(engine, f"{person}-{visit}")
            set_patient(connection, f"{person}-{visit}", *identity)
    admit(engine, "never-named")
    pairs = {(name.split("-")[0], patient) for name, patient in column(engine, "patient").items()}
    assert len(pairs) == len({patient for _, patient in pairs}) == len(people) + 1
    sharing = sharing_record_number(connection, "M R N 1 2 3 4 5")
    assert {each.admission for each in sharing} == {"0-0", "0-1", "0-2"}
    assert sharing_record_number(connection, "-") == []


def test_a_pseudonym_follows_a_correction_and_depends_on_the_secret(engine, connection):
    for name, number in (("first", "42"), ("second", "24")):
        admit(engine, name)
        set_patient(connection, name, "Ada", number)
    mistyped = column(engine, "patient")
    set_patient(connection, "second", "Ada", "42")
    assert mistyped["second"] != mistyped["first"]
    assert set(column(engine, "patient").values()) == {mistyped["first"]}
    connection.execute(text("UPDATE site SET secret = DEFAULT"))
    assert column(engine, "patient")["first"] != mistyped["first"]


def test_the_age_band_is_that_of_the_limits_given_or_unknown(engine, connection):
    for preset in ("child", "small", "forgotten", "adult"):
        admit(engine, preset, preset=preset)
    admit(engine, "unadmitted-1", admitted=False)
    describe_ward(connection, WardConfig(presets={"small": {"starts_from": "toddler"}}))
    describe_ward(connection, WardConfig())

    def set_limits(at_s, own):
        asked = (f"limits-{at_s}", "kim", "set_limits", EPOCH + at_s, True)
        store(engine, Reply(*asked, admission="adult", own_limits=own), stream=None)

    set_limits(1, {"seizure": {"age_band": "adolescent"}})
    assert column(engine, "age_band") == {
        "child": "child",
        "small": "toddler",
        "forgotten": None,
        "adult": "adolescent",
        "unadmitted-1": None,
    }
    set_limits(2, {})
    assert column(engine, "age_band")["adult"] == "adult"


def test_the_reader_is_told_ward_time_in_summer_and_winter(database, connection):
    noons = [datetime(2026, month, 1, 12, tzinfo=UTC) for month in (1, 7)]
    zones = {"UTC": [12, 12], "America/New_York": [7, 8], "CET": [13, 14]}
    with new_role(database) as role:
        set_reader_role(connection, role, "a long password")
        with connect_as(database, role, "a long password") as reader:
            for zone, hours in zones.items():
                describe_ward(connection, WardConfig(timezone=zone))
                local = [reader.execute("SELECT ward_time(%s)", [t]).fetchone()[0] for t in noons]
                assert [each.hour for each in local] == hours
                assert reader.execute("SELECT * FROM site").fetchall() == [(zone,)]


def test_admissions_and_alarms_give_ward_time(engine, connection):
    store(engine, Admission(admission="first", revision=1, stays=(Stay("A1", EPOCH, EPOCH + 200),)))
    store(engine, alarm(raised_s=100))
    describe_ward(connection, WardConfig(timezone="Asia/Tokyo"))
    query = """
        SELECT local_from, local_time, local_until
        FROM reporting.admissions JOIN reporting.alarms USING (admission)
    """
    in_tokyo = tuple(at(s).replace(tzinfo=None) + timedelta(hours=9) for s in (0, 100, 200))
    assert select(engine, query) == [in_tokyo]


def test_a_zone_that_the_server_lacks_is_refused_before_it_can_break_the_views(connection):
    with pytest.raises(InputError, match="does not know Mars/Olympus"):
        describe_ward(connection, WardConfig.model_construct(timezone="Mars/Olympus"))
