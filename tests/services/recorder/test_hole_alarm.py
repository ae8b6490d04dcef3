from emuwatch.messages.health import RECORD
from tests.alarms.health.test_watchdogs import running


def test_a_hole_is_a_notice_that_gives_its_times():
    shift, hole = (
        running(),
        "signal or alarms are missing from 2026-03-01 02:00 to 2026-03-02 04:00",
    )
    shift.reports["recorder"] = {"problems": {RECORD: hole}}
    alarm = shift.run(20).alarm("system")
    assert alarm.notice
    assert alarm.reason.endswith(hole)
