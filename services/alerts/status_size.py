"""Keeps the ward's status within one Kafka record, since without it every screen goes blank."""

from bisect import bisect_right
from itertools import accumulate

from msgspec import msgpack
from msgspec.structs import replace

from emuwatch.messages.envelope import MAX_MESSAGE_BYTES, Envelope, encode
from emuwatch.messages.ward import WardStatus

_ALWAYS_FIT = 100
_SLACK_BYTES = 16
"""For the length of the list, and the count of the rest."""


def fitted(status: WardStatus) -> WardStatus:
    """Alarms that have ended go first, and then the least urgent, which come last."""
    if len(status.alarms) <= _ALWAYS_FIT:
        return status
    room = MAX_MESSAGE_BYTES - _SLACK_BYTES - len(encode(Envelope(replace(status, alarms=[]))))
    wanted = sorted(status.alarms, key=lambda alarm: alarm.ended_s is not None)
    count = bisect_right(list(accumulate(len(msgpack.encode(each)) for each in wanted)), room)
    left_out = {alarm.alarm_id for alarm in wanted[count:]}
    kept = [alarm for alarm in status.alarms if alarm.alarm_id not in left_out]
    return replace(status, alarms=kept, alarms_left_out=len(left_out))
