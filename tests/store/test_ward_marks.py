"""What nurses press, through the ward and the recorder's writer, to the handover."""

from datetime import UTC, datetime

import pytest

from emuwatch.messages.commands import MarkSeizure, Reply, WithdrawMark
from emuwatch.messages.signal import Quality
from emuwatch.messages.ward import Admission, Alarm, Occupancy
from emuwatch.store.queries.handover import handover
from emuwatch.store.writers.writer import write
from tests.alarms.shift import START, Shift

_STORED = Admission | Alarm | Occupancy | Reply


def take(shift, step):
    bed = shift.beds["7"]
    if step == "admit":
        shift.admit("7", same_patient=True)
    elif step == "detect":
        shift.detect("7", True)
    elif step == "convulse":
        bed.bpm, bed.quality, bed.convulsing_from_s = 0, Quality.UNUSABLE, shift.now
    elif step == "withdraw":
        assert shift.ask(WithdrawMark, bed="7").accepted
    elif step in ("mark", "end"):
        assert shift.ask(MarkSeizure, bed="7", ended=step == "end").accepted
    else:
        shift.run(int(step))


@pytest.mark.parametrize(
    ("steps", "seizures"),
    [
        ("admit 30 detect 20 end 5 withdraw 26 end", [(52, 111)]),
        ("30 detect 20 mark 10 admit 21 end", [(52, 111)]),
        ("admit 30 mark 59 end 1 mark 59 end", [(60, 119), (120, 179)]),
        ("admit 30 convulse 30 end 20 mark 9 end", [(60, 119)]),
        ("admit 25 mark 5 convulse 20 end 20 end 20 end", [(55, 120)]),
        ("admit 30 convulse 30 end 20 end 5 withdraw", []),
    ],
)
def test_each_seizure_is_handed_over_once_with_its_length(engine, connection, steps, seizures):
    shift = Shift()
    shift.stream("7")
    shift.run(30)
    for step in steps.split():
        take(shift, step)
        assert write(engine, [e for e in shift.said if isinstance(e.payload, _STORED)]) == {}
        shift.said.clear()
    span = (datetime.fromtimestamp(START + at_s, UTC) for at_s in (0, 999))
    (bed,) = handover(connection, *span, shift.status().beds[0].admission)
    found = [(each.time, each.marked_end_at) for each in bed.seizures]
    assert [tuple(at.timestamp() - START for at in each) for each in found] == seizures
