"""Shadow mode and drills: the two ways to try a ward before it is trusted."""

from datetime import UTC

from emuwatch.messages.commands import Admit, Assign, StartDrill, Transfer
from emuwatch.messages.ward import Alarm, Delivery
from tests.alarms.paging.test_rota import occupied, recipients, ward
from tests.alarms.shift import START

SHADOW = "shadow = true\n" + ward()


def would_have_gone(shift):
    return [(d.at - START, d.recipient, d.occasion) for d in shift.all(Delivery) if d.shadow]


def test_shadow_records_the_pages_of_a_prompt_nurse_and_never_shows_an_answer():
    shift = occupied(SHADOW)
    shift.ask(Assign, beds={"7": "ann"})
    shift.beds["7"].bpm = 0
    assert shift.run(200).pages == []
    assert would_have_gone(shift) == [(104, "ann", "raised"), (224, "ann", "reminder")]
    assert not any(d.delivered or d.error for d in shift.all(Delivery))
    status = shift.status()
    assert (status.shadow, status.beds[0].shadow, status.alarms[0].shadow) == (True, True, True)
    for alarm in *status.alarms, *shift.all(Alarm):
        assert alarm.shadow
        assert {alarm.acknowledged_at, alarm.first_acknowledged_at, alarm.delivered_at} == {None}
    shift.beds["7"].bpm = 70
    assert shift.run(10).open() == []


def test_a_person_can_still_acknowledge_in_shadow():
    shift = occupied(SHADOW)
    shift.beds["7"].bpm = 0
    assert shift.run(10).acknowledge("asystole").changed
    assert shift.alarm("asystole").acknowledged_by == "Kim"


def test_a_ward_with_no_routes_gathers_no_alarms_in_shadow():
    shift = occupied("shadow = true")
    shift.seize("7")
    assert (shift.run(1).open(), shift.alarm("seizure").shadow) == ([], True)


def test_only_it_is_paged_in_shadow_and_again_until_they_answer():
    shift = occupied(SHADOW)
    shift.workers["features"] = []
    assert [name for _, name in recipients(shift.run(400))] == ["it", "it"]
    assert [name for _, name, _ in would_have_gone(shift)] == ["nurse"]


def test_beds_that_go_quiet_together_page_only_for_the_live_ones():
    shift = occupied(ward("[beds.7]\nshadow = true\n[beds.8]"))
    shift.admit("8")
    shift.run(30).beds.clear()
    (page,) = shift.run(30).pages
    assert (page.alarm.bed, page.others, len(would_have_gone(shift))) == ("8", (), 1)


def test_the_wards_own_faults_page_the_nurse_while_any_bed_is_live():
    shift = occupied("shadow = true\n" + ward("[beds.7]\nshadow = false"))
    shift.workers["features"] = []
    assert {name for _, name in recipients(shift.run(30))} == {"nurse", "it"}


def test_going_live_pages_what_goes_on_at_once_and_spaces_nothing_behind_shadow_pages():
    shift = occupied(SHADOW)
    shift.beds["7"].bpm = 0
    shift.run(10).follow(ward())
    assert shift.run(1).timeline() == [(111, "nurse", "raised")]
    assert not shift.alarm("asystole").shadow

    shift = occupied(SHADOW)
    for shift.beds["7"].bpm, seconds in (0, 6), (70, 10):
        shift.run(seconds)
    shift.follow(ward())
    shift.detect("7", True)
    assert shift.paged() == [("7", "seizure")]


def test_a_drill_goes_down_the_real_order_and_is_no_patients():
    shift = occupied()
    shift.ask(Assign, beds={"7": "ann"})
    assert shift.ask(StartDrill, bed="7").accepted
    assert not shift.ask(StartDrill, bed="7").changed
    assert recipients(shift.run(70)) == [(100, "ann"), (160, "nurse")]
    assert shift.pages[0].text(UTC).startswith("[DRILL] ASYSTOLE bed 7.")
    shift.acknowledge("asystole")
    drill = shift.run(600).alarm("asystole")
    assert (drill.drill, drill.admission, drill.open, len(shift.pages)) == (True, None, False, 2)
    assert (drill.acknowledged_by, drill.acknowledged_at) == ("Kim", START + 170)


def test_a_drill_delays_no_real_page_and_gives_way_to_it():
    shift = occupied()
    shift.ask(StartDrill, bed="7")
    shift.run(5).detect("7", True)
    assert shift.open() == [("7", "seizure"), ("7", "asystole")]
    assert shift.run(100).timeline()[1:] == [(105, "nurse", "raised"), (165, "charge", "escalated")]
    assert shift.open() == [("7", "seizure")]


def test_an_alarm_that_was_answered_in_shadow_is_live_only_from_its_reminder():
    shift = occupied(SHADOW)
    shift.beds["7"].bpm = 0
    shift.run(10).acknowledge("asystole")
    shift.follow(ward())
    assert shift.run(60).alarm("asystole").shadow
    assert (recipients(shift.run(65)), shift.alarm("asystole").shadow) == ([(230, "nurse")], False)


def test_a_drill_is_refused_over_a_real_alarm_and_gives_up_after_15_minutes():
    shift = occupied()
    shift.seize("7", 5)
    assert "real alarm" in shift.ask(StartDrill, bed="7").detail
    shift.acknowledge("seizure")
    assert shift.ask(StartDrill, bed="7").accepted
    assert (shift.run(899).open(), shift.run(2).open()) == ([("7", "asystole")], [])


def test_a_drill_pages_in_shadow_and_warns_that_nothing_else_does():
    shift = occupied(SHADOW)
    assert "real alarms do NOT" in shift.ask(StartDrill, bed="7").warnings[0]
    assert recipients(shift) == [(100, "nurse")]


def test_an_alarm_that_has_called_a_nurse_is_not_lost_to_shadow_mode():
    shift = occupied()
    shift.seize("7")
    shift.follow(SHADOW)
    assert recipients(shift.run(40)) == [(100, "nurse"), (160, "charge")]
    shift.acknowledge("seizure")
    shift.beds["7"].bpm = 0
    assert (len(shift.run(300).pages), shift.alarm("seizure").shadow) == (2, False)


def test_a_patient_who_is_being_moved_to_a_live_bed_is_paged_for():
    shift = occupied(ward("[beds.7]\nshadow = true\n[beds.8]"))
    assert shift.ask(Transfer, bed="7", to_bed="8").warnings == ()
    shift.run(10).beds["7"].bpm = 0
    assert shift.run(10).paged() == [("7", "asystole")]


def test_whoever_puts_a_patient_in_a_shadow_bed_of_a_live_ward_is_warned():
    shift = occupied(ward("[beds.7]\n[beds.8]\nshadow = true\n[beds.9]\nshadow = true"))
    replies = shift.ask(Transfer, bed="7", to_bed="8"), shift.ask(Admit, bed="9", admission="new")
    assert all("NO nurse will be paged" in reply.warnings[0] for reply in replies)


def test_an_alarm_that_was_answered_before_shadow_mode_reminds_only_in_shadow():
    shift = occupied()
    shift.beds["7"].bpm = 0
    shift.run(10).acknowledge("asystole")
    shift.follow(SHADOW)
    assert (len(shift.run(130).pages), would_have_gone(shift)) == (1, [(230, "nurse", "reminder")])
