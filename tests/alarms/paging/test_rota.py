"""Who answers for a bed: assignments, hours and rules. The shift starts on a Friday at 08:00."""

from datetime import UTC

import pytest

from emuwatch.messages.commands import Assign, CannotAttend, Transfer
from emuwatch.messages.signal import Quality
from emuwatch.messages.ward import Cover
from tests.alarms.shift import PAGER, Shift


def ward(more="", **hours):
    text = PAGER
    for name in "nurse", "charge", "doctor", "ann", "bob", "it":
        text += f'[recipients.{name}]\nroutes = ["pager"]\n'
        text += f'hours = "{hours[name]}"\n' if name in hours else ""
    return f'{text}[escalation]\norder = ["nurse", "charge", "doctor"]\ntechnical = ["it"]\n{more}'


def occupied(config=None):
    shift = Shift(config or ward())
    shift.admit("7")
    return shift.run(100)


def cover(shift):
    return next(bed.cover for bed in shift.status().beds if bed.bed == "7")


def recipients(shift):
    return [(at_s, name) for at_s, name, _ in shift.timeline()]


def decline(shift, name, **more):
    alarm_id = shift.pages[0].alarm.alarm_id
    return shift.ask(CannotAttend, alarm_id=alarm_id, recipient=name, **more)


def test_whoever_is_assigned_is_paged_first_also_after_a_failover():
    shift = occupied()
    reply = shift.ask(Assign, beds={"7": "ann", "8": "ann"})
    assert (reply.detail, reply.assigned) == (
        "ann is assigned beds 7, 8.",
        {"7": "ann", "8": "ann"},
    )
    shift.restart()
    shift.seize("7", 200)
    assert recipients(shift) == [(100, "ann"), (160, "nurse"), (220, "charge"), (280, "doctor")]
    assert cover(shift) == Cover(order=("ann", "nurse", "charge", "doctor"), assigned="ann")


def test_a_change_of_shift_pages_the_new_nurse_at_once_and_delays_nobody():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    shift.seize("7", 50)
    shift.ask(Assign, beds={"7": "bob"})
    assert recipients(shift.run(480)) == [
        *[(100, "ann"), (151, "bob"), (160, "nurse"), (220, "charge"), (280, "doctor")],
        *[(580, name) for name in ("bob", "nurse", "charge", "doctor")],
    ]


def test_a_slip_and_its_correction_page_nobody_twice():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    shift.seize("7", 10)
    for name in "bob", "ann", "bob":
        shift.ask(Assign, beds={"7": name})
        shift.run(1)
    assert recipients(shift) == [(100, "ann"), (111, "bob")]


def test_a_page_that_waits_for_a_nurse_who_has_handed_over_goes_to_the_new_one():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    for shift.beds["7"].bpm, seconds in (0, 6), (70, 10), (30, 15), (70, 15):
        shift.run(seconds)
    shift.acknowledge("asystole")
    assert not shift.alarm("bradycardia").open
    shift.ask(Assign, beds={"7": "bob"})
    pages = shift.run(120).pages
    assert [(p.recipient, p.alarm.kind) for p in pages] == [
        ("ann", "asystole"),
        ("bob", "bradycardia"),
    ]


def test_an_acknowledged_alarm_reminds_whoever_answers_by_then():
    shift = occupied()
    shift.beds["7"].bpm = 0
    shift.run(10).acknowledge("asystole")
    shift.ask(Assign, beds={"7": "bob"})
    assert recipients(shift.run(125)) == [(104, "nurse"), (230, "bob")]


def test_an_unanswered_alarm_follows_a_transfer_to_that_beds_nurse():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann", "8": "bob"})
    shift.seize("7", 5)
    shift.ask(Transfer, bed="7", to_bed="8")
    shift.loosen_lead("7")
    shift.stream("8", shift.status().beds[0].admission)
    assert [
        (p.recipient, p.alarm.bed) for p in shift.run(30).pages if p.alarm.kind == "seizure"
    ] == [
        ("ann", "7"),
        ("bob", "8"),
    ]


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"beds": {"7": "ann", "8": "zoe"}}, "no recipient is called 'zoe'; choose from nurse,"),
        ({"beds": {"7": "ann", "70": "ann"}}, "no bed is called '70'; choose from 7, 8"),
        ({"beds": {"7": "it"}}, "it is technical"),
        ({"beds": {}}, "at least one bed"),
        ({"beds": {"7": "ann"}, "seen": {"7": None}}, "bed 7 is now bob's"),
    ],
)
def test_an_assignment_with_a_mistake_changes_nothing(fields, cause):
    shift = occupied(ward("[beds.7]\n[beds.8]"))
    shift.ask(Assign, beds={"7": "bob"})
    reply = shift.ask(Assign, **fields)
    assert (reply.accepted, cover(shift).assigned) == (False, "bob")
    assert cause in reply.detail


def test_saving_twice_is_no_conflict():
    shift = occupied()
    first, second = (shift.ask(Assign, beds={"7": "ann"}, seen={"7": None}) for _ in range(2))
    assert (first.changed, second.accepted, second.changed) == (True, True, False)


def test_a_bed_whose_nurse_goes_off_duty_falls_to_the_default_order_and_says_so():
    shift = occupied(ward(ann="Thu-Fri 00:00-08:02"))
    shift.ask(Assign, beds={"7": "ann"})
    shift.seize("7", 30)
    assert recipients(shift) == [(100, "ann"), (120, "nurse")]
    assert (cover(shift).fallback, cover(shift).passed_over) == ("off_duty", "ann")
    assert shift.status().on_duty["ann"] is False


def test_assigning_the_next_shift_early_warns_and_takes_effect_with_their_hours():
    shift = occupied(ward(bob="08:05-20:00"))
    (warning,) = shift.ask(Assign, beds={"7": "bob"}).warnings
    assert "bob is off duty now" in warning
    assert (cover(shift).order[0], cover(shift.run(200)).order[0]) == ("nurse", "bob")


def test_a_recipient_who_leaves_the_ward_file_is_passed_over_at_once():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    shift.seize("7", 10)
    shift.follow(ward().replace("recipients.ann", "recipients.anne"))
    assert recipients(shift.run(1)) == [(100, "ann"), (111, "nurse")]
    assert (cover(shift).fallback, cover(shift).passed_over) == ("gone", "ann")


def test_a_bed_never_has_nobody():
    nights = dict.fromkeys(("nurse", "charge", "doctor", "ann"), "20:00-08:00")
    shift = occupied(ward(**nights))
    assert cover(shift).order == ("bob", "nurse", "charge", "doctor")
    shift.follow(ward(**nights, bob="20:00-08:00"))
    assert cover(shift) == Cover(order=("nurse", "charge", "doctor"), fallback="nobody_on_duty")


RULE = '[[escalation.rules]]\nkinds = ["lead_off"]\norder = ["nurse"]\n'


def test_a_loose_lead_need_not_wake_the_doctor():
    shift = occupied(ward(RULE))
    shift.ask(Assign, beds={"7": "ann"})
    shift.loosen_lead("7")
    assert [name for _, name in recipients(shift.run(1200))] == ["ann", "nurse", "ann", "nurse"]


def test_a_flat_line_that_may_be_the_heart_goes_as_far_as_an_asystole():
    shift = occupied(ward(RULE))
    shift.beds["7"].bpm, shift.beds["7"].quality = 0, Quality.LEAD_OFF
    assert [name for _, name in recipients(shift.run(200))] == ["nurse", "charge", "doctor"]


def test_a_notice_can_go_to_it_alone_and_a_loss_of_monitoring_cannot():
    shift = occupied(ward('notices = "technical"'))
    shift.reports["recorder"] = {"problems": {"database": "refused"}}
    assert {name for _, name in recipients(shift.run(1200))} == {"it"}
    shift.pages.clear()
    shift.workers["features"] = []
    assert {name for _, name in recipients(shift.run(30))} == {"nurse", "it"}


def test_a_decline_goes_on_at_once_though_the_next_has_just_been_paged():
    shift = occupied()
    for shift.beds["7"].bpm, seconds in (0, 6), (70, 65):
        shift.run(seconds)
    shift.seize("7", 60)
    shift.pages[:] = [page for page in shift.pages if page.alarm.kind == "seizure"]
    assert decline(shift, "charge").detail.endswith("doctor is paged now.")
    assert recipients(shift)[-1] == (231, "doctor")
    assert shift.pages[-1].text(UTC).startswith("SEIZURE bed 7. Nobody follows you.")


def test_when_all_decline_everyone_is_paged_again_until_somebody_comes():
    shift = occupied()
    shift.beds["7"].bpm = 0
    shift.run(10)
    replies = [decline(shift, name) for name in ("nurse", "charge", "doctor")]
    assert replies[-1].detail.endswith("NOBODY IS COMING. Everyone is paged again now.")
    everyone = ("nurse", "charge", "doctor")
    assert recipients(shift)[3:] == [(110, name) for name in everyone]
    assert "NOBODY IS COMING." in shift.pages[-1].text(UTC)
    for name in everyone:
        decline(shift, name)
    assert recipients(shift.run(61))[6:] == [(170, name) for name in everyone]
    (alarm,) = shift.status().alarms
    assert (alarm.nobody_coming, tuple(alarm.declined)) == (True, everyone)
    shift.acknowledge("asystole")
    assert not shift.status().alarms[0].nobody_coming


def test_the_last_recipients_decline_pages_those_who_never_answered():
    shift = occupied()
    shift.seize("7", 130)
    decline(shift, "doctor")
    assert recipients(shift)[3:] == [(230, name) for name in ("nurse", "charge", "doctor")]


def test_a_late_decline_skips_nobody():
    shift = occupied()
    shift.seize("7", 70)
    assert decline(shift, "nurse").detail.endswith("charge has been paged already.")
    assert len(shift.run(10).pages) == 2


def test_a_pager_that_cannot_be_reached_is_not_paged_in_a_loop():
    shift = occupied(PAGER)
    shift.seize("7", 1)
    for _ in range(20):
        decline(shift, "ward", unreached=True)
    assert (len(shift.pages), shift.status().alarms[0].declined) == (2, {})


def test_those_whom_the_gateway_failed_at_first_can_still_decline():
    shift = occupied()
    shift.broken, shift.beds["7"].bpm = {"pager"}, 0
    shift.run(15).broken.clear()
    shift.run(10).pages.sort(key=lambda page: page.alarm.kind)
    replies = [decline(shift, name) for name in ("nurse", "charge", "doctor")]
    assert replies[-1].detail.endswith("Everyone is paged again now.")


def test_a_late_decline_releases_a_page_that_waits_its_turn():
    shift = occupied()
    shift.beds["7"].bpm = 0
    shift.run(10).detect("7", True)
    shift.run(66)
    shift.pages[:] = [page for page in shift.pages if page.alarm.kind == "seizure"]
    decline(shift, "nurse")
    assert recipients(shift) == [(164, "nurse"), (176, "charge")]


def test_the_decline_of_somebody_who_was_assigned_by_mistake_skips_nobody():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    shift.seize("7", 5)
    for name in "bob", "ann":
        shift.ask(Assign, beds={"7": name})
        shift.run(1)
    assert decline(shift, "bob").detail.endswith("ann has been paged already.")
    assert len(shift.run(10).pages) == 2


def test_an_assigned_nurse_is_not_alone_when_the_whole_order_is_off_duty():
    shift = occupied(ward(**dict.fromkeys(("nurse", "charge", "doctor"), "20:00-08:00")))
    shift.ask(Assign, beds={"7": "bob"})
    assert cover(shift).order == ("bob", "ann", "nurse", "charge", "doctor")


def test_the_next_shift_gets_one_page_for_a_beds_unanswered_alarms():
    shift = occupied()
    for _ in range(3):
        shift.seize("7")
        shift.run(100)
    shift.ask(Assign, beds={"7": "bob"})
    assert [len(page.others) for page in shift.run(2).pages if page.recipient == "bob"] == [2]


def test_assigned_nurses_are_told_when_no_bed_is_monitored():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    shift.workers["rpeak"], shift.beds["7"].sending = [], False
    assert {name for _, name in recipients(shift.run(30))} == {"nurse", "it", "ann"}
