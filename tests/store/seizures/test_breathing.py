"""What breathing and oxygen did in a seizure, and seizures that the ECG did not find."""

from dataclasses import astuple

import pytest
from sqlalchemy import text

from emuwatch.messages.channels import Breath, Reading, Sensor
from emuwatch.messages.signal import Beats
from emuwatch.store.queries import safety
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.handover import handover
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm
from emuwatch.store.queries.measures import with_measures
from emuwatch.store.queries.seizures import join_seizures, seizures_of
from emuwatch.store.seizures.breathing import Breathing, measure_breathing
from emuwatch.store.upkeep import keep_up
from tests.support.admissions import admit
from tests.support.database import STREAM, alarm, at, select, store


def breathing(until_s=1400, still=(), off=(), spo2=None):
    """A breath every 4 s and 97%, but for the seconds given."""
    found = []
    for s in range(until_s):
        if s % 4 == 0 and s not in still and s not in off:
            found.append(Breath(s, s))
        for channel, value in ("belt", 15), ("spo2", (spo2 or {}).get(s, 97)):
            sensor, value = (Sensor.OFF, None) if s in off else (Sensor.GOOD, value)
            found.append(Reading(channel, s, s + 1, sensor, value))
    return found


def fall(from_s, to_s, spo2):
    return dict.fromkeys(range(from_s, to_s), spo2)


@pytest.mark.parametrize(
    ("given", "lowest_spo2", "longest_apnoea_s"),
    [
        ({}, 97, 0),
        ({"still": range(401, 440), "spo2": fall(420, 450, 78)}, 78, 40),
        ({"still": range(101, 150), "spo2": fall(100, 150, 70)}, 97, 0),  # before it
        ({"still": range(1201, 1260), "spo2": fall(1200, 1260, 70)}, 97, 0),  # long after it
        ({"spo2": fall(300, 302, 60)}, 97, 0),  # not held
        ({"off": range(402, 500)}, 97, 0),  # a loose belt is no apnoea
        ({"still": range(401, 500), "off": range(430, 490)}, 97, 30),
        ({"off": range(330, 1400)}, None, None),  # too little to say that nothing happened
        ({"off": range(330, 1400), "still": range(301, 330), "spo2": fall(320, 330, 85)}, 85, 30),
        ({"until_s": 500}, 97, 0),  # the recording ends
        ({"until_s": 230}, None, None),
        ({"until_s": 0}, None, None),
    ],
)
def test_only_what_a_good_sensor_saw_counts(given, lowest_spo2, longest_apnoea_s):
    found = measure_breathing(
        Breathing.of(breathing(**given)), 200, 260, given.get("until_s", 1400)
    )
    assert astuple(found)[:2] == (lowest_spo2, longest_apnoea_s)


def test_the_record_follows_readings_that_come_later_and_without_any_ecg(engine, connection):
    def measured():
        names = "lowest_spo2, longest_apnoea_s, spo2_seen, belt_seen"
        (row,) = select(engine, f"SELECT {names} FROM reporting.seizures")
        return row

    admit(engine, STREAM)
    add_missed_seizure(connection, "first", at(200), at(260), user="dr")
    assert measured() == (None, None, 0, 0)
    readings = breathing(still=range(401, 440), spo2=fall(420, 450, 78))
    store(engine, Beats(0, [], readings[:880]))
    assert measured()[:2] == (97, 0)
    store(engine, Beats(0, [], readings[880:]))
    assert measured() == (78, 40, 1, 1)

    as_an_older_recorder = "lowest_spo2 = NULL, spo2_seen = NULL, belt_seen = NULL"
    connection.execute(text(f"UPDATE responses SET {as_an_older_recorder}"))
    (seizure,) = with_measures(connection, seizures_of(connection, "first"))
    assert (seizure.lowest_spo2, seizure.longest_apnoea_s) == (78, 40)
    keep_up(engine)
    assert measured() == (78, 40, 1, 1)


def test_what_only_the_button_or_the_eeg_found_is_a_miss_of_the_ecg(engine, connection):
    def found():
        return [(each.detected, each.found_by) for each in seizures_of(connection, "first")]

    def missed():
        return select(engine, "SELECT event_id FROM reporting.labels WHERE missed ORDER BY 1")

    admit(engine, STREAM)
    store(
        engine,
        alarm("aura", 100, kind="button"),
        alarm("ecg", 400),
        alarm("eeg", 1000, kind="eeg_seizure"),
        alarm("witness", 1010, kind="button"),
        alarm("slip", 2000, kind="button"),
        alarm("unseen", 2500, kind="button"),
        alarm("apnoea", 1100, kind="apnoea", readings={"spo2": 84.0}),
    )
    assert found() == []
    for name, verdict in {"aura": "true", "ecg": "true", "eeg": "true", "slip": "false"}.items():
        label_alarm(connection, name, verdict, user="dr")
    assert found() == [(False, ["button"]), (True, ["ecg"]), (False, ["eeg", "button"])]
    assert missed() == [("aura",), ("eeg",)]

    join_seizures(connection, "aura", "ecg", user="dr")
    assert found() == [(True, ["ecg", "button"]), (False, ["eeg", "button"])]
    assert missed() == [("eeg",)]
    outcomes = safety.seizure_outcomes(connection, safety.Scope(at(0), at(3000), STREAM.origin))
    assert sorted(each.detected for each in outcomes) == [False, True]
    (bed,) = handover(connection, at(0), at(3000), "first")
    lists = bed.unjudged, bed.markers, bed.breathing, bed.cardiac
    assert [[alarm.alarm_id for alarm in each] for each in lists] == [
        [],
        ["unseen"],
        ["apnoea"],
        [],
    ]
    assert get_alarm(connection, "apnoea").readings == {"spo2": 84}
