"""When the occupancy topic or the ward's own state is lost."""

from emuwatch.messages.commands import Discharge
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Occupancy
from tests.alarms.shift import PAGER, Shift
from tests.alarms.streams.test_leads import record
from tests.alarms.streams.test_moves import being_moved, move_leads
from tests.alarms.test_timelines import BABY, attended


def test_signal_that_has_lost_its_admission_is_announced_again_and_paged():
    shift = attended()
    shift.beds["7"].stream, said = Stream("7", "unadmitted-7"), len(shift.all(Occupancy))
    assert shift.run(2).beds["7"].stream.admission == "stay-0"
    assert len(shift.all(Occupancy)) == said + 1
    assert "without its admission" in shift.run(100).alarm("system").reason
    assert (shift.paged(), shift.open()) == ([(None, "system")], [])


def test_a_ward_that_has_lost_its_state_admits_its_patients_again_and_pages():
    before = being_moved()
    move_leads(before, 100).admit("9")
    before.ask(Discharge, bed="9")
    shift = Shift(PAGER + BABY)
    shift.now, shift.beds = before.now, before.beds
    for occupancy in {each.bed: each for each in before.all(Occupancy)}.values():
        shift.give(occupancy)
    assert [bed.bed for bed in shift.run(10).status().beds if bed.admitted] == ["8"]
    assert [stay.bed for stay in record(shift, "stay-0").stays] == ["7", "8"]
    assert shift.paged() == [("8", "system")]
    assert "saved state was LOST" in shift.alarm("system").reason
