from emuwatch.messages.ward import Admission, BedStatus, Stay, WardStatus
from emuwatch.store.queries.admissions import get_admission
from emuwatch.store.queries.alarms import get_alarm
from emuwatch.store.queries.ward_now import ward_now
from emuwatch_services.demo.leftovers import end_leftovers
from tests.support.database import EPOCH, alarm, at, connection, database, engine, store

__all__ = ["connection", "database", "engine"]


def test_an_earlier_demos_stays_and_alarms_end_when_it_was_last_heard(database, engine, connection):
    bed = BedStatus(bed="A1", admission="first", admitted=True)
    store(
        engine,
        Admission(admission="first", revision=1, stays=(Stay("A1", EPOCH),)),
        Admission(admission="gone", revision=1, stays=(Stay("A2", EPOCH, EPOCH + 50),)),
        alarm(),
        WardStatus(at=EPOCH + 130, beds=[bed], alarms=[]),
    )
    end_leftovers(database)
    assert [get_admission(connection, each).until_at for each in ("first", "gone")] == [
        at(130),
        at(50),
    ]
    seizure = get_alarm(connection, "seizure-1")
    assert (seizure.open, seizure.ended_at, seizure.ended_s) == (False, at(130), 130)
    assert [each for each in ward_now(connection) if each.admission] == []
