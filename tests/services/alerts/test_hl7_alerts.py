"""What alarm middleware comes to hold, as a ward's alarms come and go."""

import asyncio
from datetime import UTC

import pytest
from msgspec.structs import replace

from emuwatch.config.routes import Hl7
from emuwatch_services.alerts.routes.hl7 import Hl7Route
from emuwatch_services.alerts.routes.route import NotDeliveredError, Site
from tests.services.alerts.receivers import Middleware
from tests.services.alerts.test_routes import PAGE
from tests.services.alerts.wired import WiredShift

WARD = """
watchdogs.services = []
routes.r = {{type = "hl7", host = "127.0.0.1", port = {port}, timeout_s = 20}}
recipients.nurse = {{routes = ["r"], addresses.r = "101"}}
recipients.charge = {{routes = ["r"], addresses.r = "102"}}
"""


@pytest.fixture
def middleware():
    with Middleware() as server:
        yield server


@pytest.fixture
def shift(middleware):
    shift = WiredShift(WARD.format(port=middleware.port))
    for bed in "1234":
        shift.admit(bed)
    return shift.run(30)


def alerts(middleware, recipient="101"):
    """The bed and the phases of each alert that a recipient has had, in order."""
    found = {}
    for message in middleware.messages:
        request = message.segment("OBR")
        if str(request[28]) == recipient:
            follows = len(request) > 29 and message["OBR.F29.R1.C2.S1"]
            phase = message["OBX4.F5"]
            assert (phase == "start") == (not follows) == (follows not in found)
            assert message["OBR.F3"] not in found
            alert = found.setdefault(follows or message["OBR.F3"], [message["PV1.F3.R1.C3"]])
            alert.append(phase)
    assert len({message["MSH.F10"] for message in middleware.messages}) == len(middleware.messages)
    return sorted(found.values())


def test_each_alarm_of_a_summary_is_an_alert_that_ends_by_itself(middleware, shift):
    for bed in "123":
        shift.beds[bed].sending = False
    assert len(shift.run(45).pages) == 1
    assert alerts(middleware) == [["1", "start"], ["2", "start"], ["3", "start"]]
    assert all("Also" not in str(message) for message in middleware.messages)
    shift.beds["1"].sending = shift.beds["3"].sending = True
    shift.run(30)
    assert alerts(middleware) == [["1", "start", "end"], ["2", "start"], ["3", "start", "end"]]


def test_a_refused_alert_holds_back_no_other_and_only_it_is_sent_again(middleware, shift):
    for bed in "123":
        shift.beds[bed].sending = False
    middleware.refusing = {"1"}
    while not middleware.messages:
        shift.run(1)
    assert (alerts(middleware), shift.pages) == ([["2", "start"], ["3", "start"]], [])
    middleware.refusing = set()
    assert len(shift.run(2).pages) == 1
    assert alerts(middleware) == [["1", "start"], ["2", "start"], ["3", "start"]]


def test_a_later_recipient_gets_a_start_and_a_reminder_is_an_update(middleware, shift):
    shift.beds["1"].bpm = 0
    shift.run(70).acknowledge("asystole")
    assert alerts(middleware, "102") == [["1", "start", "update"]]
    shift.run(125)
    assert alerts(middleware, "101") == [["1", "start", "update", "update"]]
    assert middleware.messages[-1]["OBX6.F5"] == "enabled"


def test_an_alarm_that_reopens_is_a_new_alert_with_its_heart_rate(middleware):
    one_recipient = '[escalation]\norder = ["nurse"]\nrepeat_s.high = 90'
    shift = WiredShift(WARD.format(port=middleware.port) + one_recipient)
    bed = shift.admit("1")
    for bpm in (70, 30, 70, 30, 70):
        bed.bpm = bpm
        shift.run(45)
    assert shift.alarm("bradycardia").count == 2
    assert alerts(middleware) == [["1", "start", "end"]] * 2
    assert 30 <= int(middleware.messages[0]["OBX3.F5"]) < 40


def test_an_end_that_is_held_up_until_the_alarm_reopens_still_ends_its_alert(middleware, shift):
    shift.beds["1"].bpm = 30
    shift.run(45)
    middleware.refusing, shift.beds["1"].bpm = {"1"}, 70
    shift.run(45).beds["1"].bpm = 30
    assert shift.run(30).alarm("bradycardia").reopenings == 1
    middleware.refusing = set()
    shift.run(60)
    assert [each for each in alerts(middleware) if each[0] == "1"] == [
        ["1", "start"],
        ["1", "start", "end"],
    ]


@pytest.mark.parametrize("refused", ["nothing", "start", "end"])
def test_an_alarm_that_closed_before_its_first_page_starts_and_then_ends(middleware, refused):
    route = Hl7Route(
        Hl7(type="hl7", host="127.0.0.1", port=middleware.port), "routes.r", Site("EMU", UTC)
    )
    page = replace(PAGE, alarm=replace(PAGE.alarm, open=False, ended_s=PAGE.alarm.raised_s + 5))
    if refused != "nothing":
        middleware.refusing = {refused}
        with pytest.raises(NotDeliveredError):
            asyncio.run(route.send(page, "101"))
        middleware.refusing = set()
    asyncio.run(route.send(replace(page, at=page.at + 1), "101"))
    assert alerts(middleware) == [[page.alarm.bed, "start", "end"]]
    assert "It has since ended." in str(middleware.messages[0])
