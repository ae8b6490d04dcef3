import json

from emuwatch.store.access.audit import search_audit
from tests.cli.test_review import review
from tests.support.admissions import at
from tests.support.database import connection, database, engine

__all__ = ["connection", "database", "engine", "review"]


def test_medication_is_recorded_once_listed_and_withdrawn(review, connection):
    def listed():
        rows = json.loads(review("medication", "list", "first", "--format", "json").out)
        return [(row["drug"], row["change"], row["dose"], row["unit"]) for row in rows]

    dose = ("medication", "rescue", "first", "Midazolam", 10, "--note", "Marsh, buccal")
    assert review(*dose).out.startswith("Recorded as 1,")
    assert review(*dose).out.startswith("Already recorded as 1,")
    change = ("medication", "regular", "first", "lamotrigine")
    review(*change, "stopped", "--at", at(60).isoformat())
    early = ("--at", "2020-01-01 08:00", "--timezone", "Asia/Tokyo")
    assert "08:00 is before the admission" in review(*change, "started", *early, code=2).err
    assert "no change is called" in review(*change, "halved", code=2).err
    assert "no admission" in review("medication", "rescue", "nobody", code=2).err
    assert listed() == [("lamotrigine", "stopped", None, None), ("midazolam", None, 10, "mg")]
    assert "midazolam 10 mg; Marsh, buccal" in review("medication", "list", "first").out
    review("medication", "withdraw", 1)
    assert listed() == [("lamotrigine", "stopped", None, None)]
    assert len(search_audit(connection, action="add_note")) == 2
    assert "Marsh" not in repr(search_audit(connection))
