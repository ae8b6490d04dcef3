from msgspec.structs import replace

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.envelope import MAX_MESSAGE_BYTES, Envelope, decode, encode
from emuwatch.messages.ward import AlarmKind, WardStatus
from emuwatch_services.alerts.status_size import fitted
from emuwatch_services.station.live.ward_state import WardState
from tests.services.alerts.test_routes import ALARM, AT


def latched(count):
    return [replace(ALARM, alarm_id=f"a{number}", ended_s=AT) for number in range(count)]


def test_a_status_that_fits_is_sent_whole():
    status = WardStatus(at=AT, beds=[], alarms=latched(500))
    assert fitted(status) == status


def test_too_many_alarms_leave_the_screens_with_the_most_urgent_and_all_that_go_on():
    lead_off = replace(ALARM, alarm_id="lead", kind=AlarmKind.LEAD_OFF)
    status = WardStatus(at=AT, beds=[], alarms=[*latched(3000), lead_off])
    record = encode(Envelope(fitted(status)))
    assert MAX_MESSAGE_BYTES - 1000 < len(record) <= MAX_MESSAGE_BYTES

    sent = decode(record).payload
    assert sent.alarms == [*status.alarms[: len(sent.alarms) - 1], lead_off]
    screen = WardState()
    screen.take(decode(record), AT)
    view = screen.view(AT, WardConfig(), database=True)
    assert (view.stale, len(view.alarms) + view.alarms_left_out) == (None, 3001)
