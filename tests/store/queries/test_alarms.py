import pytest

from emuwatch.errors import InputError
from emuwatch.messages.ward import AlarmKind, Delivery, Priority
from emuwatch.store.queries.alarms import deliveries_of, get_alarm, search_alarms
from emuwatch.store.queries.labels import label_alarm
from emuwatch.store.queries.patients import set_patient
from tests.support.database import EPOCH, alarm, at, store


def test_alarms_are_found_by_patient_bed_time_kind_and_verdict(engine, connection):
    ward_wide = {"bed": None, "admission": None, "priority": Priority.MEDIUM}
    store(
        engine,
        alarm("fit", 100, ended_s=160, open=False, paged=True),
        alarm("lead", 200, kind=AlarmKind.LEAD_OFF, bed="B2", admission="second"),
        alarm("broker", 300, kind=AlarmKind.SYSTEM, ended_s=310, **ward_wide),
    )
    set_patient(connection, "first", "Ada")
    label_alarm(connection, "fit", "true", user="doc")

    def found(**wanted):
        return [row.alarm_id for row in search_alarms(connection, **wanted)]

    assert found() == ["broker", "lead", "fit"]
    assert found(patient="ada") == found(verdict="true") == found(paged=True) == ["fit"]
    assert found(start=at(150), end=at(180)) == found(open=False) == ["fit"]
    assert found(bed="B2") == found(admission="second") == found(start=at(999)) == ["lead"]
    assert found(kinds=["system", "lead_off"]) == found(verdict="unlabelled") == ["broker", "lead"]
    assert found(priority=Priority.MEDIUM) == ["broker"]
    with pytest.raises(InputError, match="no kind of alarm is called 'fit'; choose from asystole"):
        found(kinds=["fit"])


def test_one_alarm_has_its_pages_and_its_time_to_acknowledge(engine, connection):
    page = {"alarm_id": "fit", "recipient": "nurse", "route": "webhook"}
    store(
        engine,
        Delivery(delivery_id="2", attempt=2, at=EPOCH + 9, delivered=True, **page),
        Delivery(delivery_id="1", attempt=1, at=EPOCH + 6, delivered=False, detail="503", **page),
        alarm("fit", announced_at=EPOCH + 5, acknowledged_at=EPOCH + 35, detectors=("ictal",)),
    )
    found = get_alarm(connection, "fit")
    assert (found.raised_at, found.raised_s, found.acknowledged_after_s) == (at(100), 100, 30)
    assert found.detectors == ["ictal"]
    attempts = deliveries_of(connection, "fit")
    assert [(row.delivered, row.detail) for row in attempts] == [(False, "503"), (True, "")]
    assert get_alarm(connection, "none") is None
