from emuwatch.messages.commands import Pause, Reply, SetLimits, Standby
from emuwatch.store.queries.changes import changes_of, limits_in_words
from tests.alarms.shift import Shift
from tests.support.database import EPOCH, store


def test_a_change_says_what_was_done_without_the_wards_advice(engine, connection):
    shift = Shift()
    shift.admit("7")
    own = {"bradycardia": {"below_bpm": 35.0}, "lead_off": {"page": False}}
    shift.run(1).ask(SetLimits, bed="7", limits=own)
    shift.run(1).ask(Pause, bed="7", duration_s=90, reason="Dr. Ng (EEG). seizure.page=false")
    shift.run(1).ask(Standby, bed="7", duration_s=600)
    store(engine, *shift.all(Reply))
    assert [change.detail for change in changes_of(connection, "stay-0")] == [
        "Admitted to bed 7 with the adult limits.",
        "Bed 7 has the adult limits, but bradycardia below 35 bpm, lead off not paged.",
        "Paused bed 7 for 1.5 min (Dr. Ng (EEG). seizure.page=false).",
        "Bed 7 is in standby for 10 min, and is NOT watched.",
    ]


def test_limits_are_read_from_a_reply_that_names_keys_and_warns(engine, connection):
    said = "Admitted to bed 7 with the adult limits, bradycardia.below_bpm=35.5. WARNING: a watch."
    store(engine, Reply("c", "kim", "admit", EPOCH, True, said, "7", "first"))
    words = limits_in_words("adult", changes_of(connection, "first"))
    assert words == "adult, changed: bradycardia below 35.5 bpm"
