"""After a long outage the present is judged first, and the backlog behind it."""

from datetime import UTC

import pytest
from msgspec.structs import replace

from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import Admit, Discharge, Standby, Transfer
from emuwatch.messages.stream import Stream
from tests.alarms.shift import PAGER, START, Shift
from tests.alarms.tapes import Tape

CUT_S, LEAD_IN_S, BACK_S = 60, 600, 660
PACE = 20


class Outage:
    """Kafka is away from `CUT_S` to `BACK_S`. The backlog then comes at `PACE` times real time."""

    def __init__(self, tape, seen_by_preview=None, restarts=False, config=PAGER):
        self.shift, self._restarts = Shift(config), restarts
        self._stream = Stream("7", "stay", epoch=START)
        self._preview = replace(self._stream, preview=True)
        self._originals = self._messages(tape)
        copies = self._messages(seen_by_preview or tape)
        self._copies = [_since(each, LEAD_IN_S) for each in copies if each.through_s > LEAD_IN_S]
        self._sent_s = 0
        self.pace = PACE

    def until(self, end_s):
        shift = self.shift
        while (now_s := shift.elapsed_s) < end_s:
            away = CUT_S <= now_s < BACK_S
            shift.reading, shift.kafka_stuck_s = not away, (now_s - CUT_S) * away
            if not away:
                if now_s - self._sent_s > 3:
                    self._give(self._copies, self._preview, now_s)
                self._sent_s = min(now_s, self._sent_s + self.pace)
                self._give(self._originals, self._stream, self._sent_s)
            if self._restarts and now_s > BACK_S:
                shift.restart()
            shift.run(1)
        return self

    def let_a_finding_overtake(self):
        first = next(each for each in self._copies if isinstance(each, Findings))
        self._give([first], self._preview, BACK_S)
        return self

    def lose_the_spool(self):
        """As when a spare takes over. The originals go on from the present."""
        self._sent_s = self.shift.elapsed_s
        self._originals[:] = [each for each in self._originals if each.through_s > self._sent_s]
        return self

    def transfer(self):
        assert self.shift.ask(Transfer, bed="7", to_bed="8").accepted
        for messages in (self._originals, self._copies):
            messages[:] = [each for each in messages if each.through_s < self.shift.elapsed_s]
        return self

    def paged(self):
        first = [page for page in self.shift.pages if page.event == "raised"]
        return [(p.alarm.kind, round(p.at - START), p.alarm.late) for p in first]

    def _give(self, messages, stream, through_s):
        while messages and messages[0].through_s <= through_s:
            message = messages.pop(0)
            self.shift.give(message, stream, START + message.through_s)

    @staticmethod
    def _messages(tape):
        return sorted([*tape.beats(), *tape.findings()], key=lambda each: each.through_s)


def _since(message, from_s):
    if isinstance(message, Findings):
        return message
    return replace(message, items=[item for item in message.items if item.known_s > from_s])


def pause_at(*times_s):
    tape = Tape()
    for at_s in times_s:
        tape.beating(70, at_s - tape.end_s).silent(8)
    return tape.beating(70, 1200 - tape.end_s)


@pytest.mark.parametrize("restarts", [False, True])
def test_a_new_asystole_pages_at_once_and_only_once(restarts):
    outage = Outage(pause_at(665), restarts=restarts).until(720)
    assert outage.paged() == [("asystole", 670, False)]
    assert outage.shift.alarm("asystole").ended_s is not None


@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("at_s", [57, 300, 597])
def test_an_asystole_in_the_backlog_or_across_either_end_of_it_pages_late(at_s, restarts):
    outage = Outage(pause_at(at_s), restarts=restarts).until(720)
    assert [(kind, late) for kind, _, late in outage.paged()] == [("asystole", True)]
    alarm = outage.shift.alarm("asystole")
    assert at_s + 3 < alarm.raised_s < alarm.ended_s < at_s + 15


def test_one_under_way_at_the_cut_is_listed_once_and_hides_no_later_one():
    assert len(Outage(pause_at(52)).until(720).shift.alarms()) == 1
    pages = Outage(pause_at(52, 150)).until(780).paged()
    assert [(kind, late) for kind, _, late in pages] == [("asystole", False), ("asystole", True)]


def test_a_heart_that_stopped_unseen_stays_an_open_asystole_until_it_beats():
    stopped = Tape().beating(70, 500).silent(20).flat(280).beating(70, 400)
    flat = Tape().beating(70, 500).flat(300).beating(70, 400)
    outage = Outage(stopped, seen_by_preview=flat).until(790)
    assert outage.shift.alarm("asystole").ended_s is None
    assert 800 < outage.until(830).shift.alarm("asystole").ended_s < 810


def test_what_both_have_listed_goes_on_in_both_alarms_until_the_patient_has_gone():
    outage = Outage(Tape().beating(70, 500).silent(700))
    assert outage.shift.ask(Admit, bed="7", admission="stay").accepted
    ongoing = [alarm for alarm in outage.until(720).shift.alarms() if alarm.ended_s is None]
    raised = sorted((alarm.kind, round(alarm.raised_s, -1)) for alarm in ongoing)
    assert raised == [("asystole", 500), ("asystole", 600)]
    outage.transfer().shift.run(12)
    assert outage.shift.open() == [("8", "asystole")] * 2
    assert outage.shift.ask(Discharge, bed="8").accepted
    assert outage.shift.open() == []


def test_a_seizure_in_the_backlog_pages_and_starts_the_watch():
    outage = Outage(Tape().beating(70, 1200).fires("ictal", 300, 360)).until(720)
    assert [(kind, late) for kind, _, late in outage.paged()] == [("seizure", True)]
    watch_s = outage.shift.config.preset_limits["adult"].seizure.postictal_watch_s
    (bed,) = outage.shift.status().beds
    assert bed.postictal_left_s == pytest.approx(watch_s - 360, abs=3)


def test_a_convulsion_is_timed_from_its_start_in_the_backlog():
    tape = Tape().beating(70, 500).noise(700).convulses(500, 1000)
    copy = Tape().beating(70, 500).noise(700).convulses(600, 1000)
    outage = Outage(tape, seen_by_preview=copy).until(900)
    assert outage.shift.alarm("prolonged_seizure").raised_s == pytest.approx(800, abs=2)


def test_the_backlog_is_judged_though_the_first_of_the_preview_is_a_finding():
    outage = Outage(pause_at(300)).until(BACK_S).let_a_finding_overtake().until(720)
    assert [(kind, late) for kind, _, late in outage.paged()] == [("asystole", True)]


def test_a_flat_line_that_may_be_the_heart_is_not_handed_over_to_a_plain_lead_off():
    outage = Outage(Tape().beating(70, 300).flat(900)).until(720)
    ongoing = [alarm for alarm in outage.shift.alarms() if alarm.ended_s is None]
    assert ("lead_off", "high") in [(alarm.kind, alarm.priority) for alarm in ongoing]


def test_a_standby_does_not_excuse_an_asystole_from_before_it_was_asked_for():
    outage = Outage(Tape().beating(70, 500).silent(8).beating(70, 156).loose_lead(500)).until(663)
    assert outage.shift.ask(Standby, bed="7", duration_s=900).accepted
    assert [(kind, late) for kind, _, late in outage.until(720).paged()] == [("asystole", True)]


def test_an_alarm_of_the_backlog_ends_though_the_patient_has_been_moved():
    outage = Outage(Tape().beating(70, 1200).fires("ictal", 500, 700), Tape().beating(70, 1200))
    assert outage.shift.ask(Admit, bed="7", admission="stay").accepted
    outage.until(663).transfer().until(680).shift.stream("8", "stay")
    seizure = outage.until(780).shift.alarm("seizure")
    assert (seizure.bed, seizure.paged, seizure.ended_s is not None) == ("8", True, True)


def test_a_bed_that_fell_silent_in_the_outage_pages_without_waiting_for_its_backlog():
    outage = Outage(Tape().beating(70, 1200))
    other, old = Stream("8", "other", epoch=START), Tape().beating(70, 500).beats()
    assert outage.shift.ask(Admit, bed="8", admission="other").accepted
    for step, beats in enumerate(old[:150]):
        outage.until(step + 1 if step < CUT_S else BACK_S + step - CUT_S + 1)
        outage.shift.give(beats, other, START + beats.through_s)
    ((kind, at_s, _),) = outage.paged()
    assert (kind, at_s < BACK_S + 20) == ("no_data", True)


@pytest.mark.parametrize(
    ("in_order", "previewed", "ended_s"),
    [((40, 300), (40, None), 300), (None, (670, None), 692), ((40, 750), (40, None), 750)],
)
def test_a_seizure_ends_with_the_preview_unless_the_originals_have_it_too(
    in_order, previewed, ended_s
):
    tape, copy = Tape().beating(70, 1200), Tape().beating(70, 1200).fires("ictal", *previewed)
    outage = Outage(tape.fires("ictal", *in_order) if in_order else tape, copy).until(780)
    assert outage.shift.alarm("seizure").ended_s == pytest.approx(ended_s, abs=2)


def test_a_backlog_that_is_lost_behind_its_preview_pages_once():
    outage = Outage(pause_at(400)).until(665).lose_the_spool().until(700)
    assert outage.paged() == [("system", 667, False)]
    outage.shift.restart()
    assert "will NOT be analysed" in outage.shift.alarm("system").reason
    assert outage.until(1200).shift.alarm("system").ended_s is None
    assert outage.until(1270).shift.alarm("system").ended_s is not None


def test_the_loss_of_what_the_preview_has_shown_pages_nobody():
    assert Outage(pause_at()).until(688).lose_the_spool().until(900).paged() == []


def test_a_backlog_that_stands_still_is_an_alarm_until_it_moves():
    outage = Outage(pause_at(400)).until(665)
    outage.pace = 0
    outage.until(720).shift.restart()
    assert outage.until(900).paged() == [("system", 786, False)]
    outage.pace = PACE
    assert [kind for kind, *_ in outage.until(1000).paged()] == ["system", "asystole"]
    assert outage.shift.alarm("system").ended_s == START + 901


def test_a_backlog_that_is_slow_or_has_a_gap_of_its_own_pages_nobody():
    tape = Tape().beating(70, 100).gap(520).beating(70, 580)
    outage = Outage(tape)
    outage._originals[:] = [each for each in outage._originals if not 102 < each.through_s < 622]
    outage._copies[:] = [each for each in outage._copies if each.through_s >= 622]
    assert outage.until(1000).paged() == []
    outage = Outage(pause_at()).until(661)
    outage.pace = 2
    assert outage.until(1190).paged() == []


@pytest.mark.parametrize("at_s", [100, 580])
def test_what_began_in_the_outage_and_goes_on_pages_at_once_and_again_with_its_true_onset(at_s):
    outage = Outage(Tape().beating(70, at_s).silent(1200 - at_s))
    outage.shift.answers_after_s = 10
    first, second = outage.until(780).paged()
    assert (first, second[0]) == (("asystole", BACK_S, True), "asystole")
    assert min(alarm.onset_s for alarm in outage.shift.alarms()) == pytest.approx(at_s, abs=1)


@pytest.mark.long
@pytest.mark.parametrize("restarts", [False, True])
@pytest.mark.parametrize("stalls", [False, True])
def test_nobody_is_told_that_an_asystole_has_ended_until_it_has(stalls, restarts):
    tape = Tape().beating(70, 100).silent(700).beating(70, 400)
    outage = Outage(tape, restarts=restarts, config=PAGER + "updates = true\n").until(670)
    outage.pace = 0 if stalls else PACE
    shift = outage.until(799).shift
    assert [p.text(UTC) for p in shift.pages if "ended" in p.text(UTC).lower()] == []
    outage.until(830)
    first, second = (alarm for alarm in shift.alarms() if alarm.kind == "asystole")
    assert 800 < first.ended_s == second.ended_s < 810
    told = [page.alarm.alarm_id for page in shift.pages if page.event == "ended"]
    assert sorted(told) == sorted([first.alarm_id, second.alarm_id])


def answered(*tapes, **options):
    outage = Outage(*tapes, config=PAGER + "updates = true\n", **options)
    assert outage.shift.ask(Admit, bed="7", admission="stay").accepted
    outage.shift.answers_after_s = 10
    return outage


def reminded_s(shift, kind):
    pages = [page for page in shift.pages if page.reminder and page.event == "repeated"]
    return [p.at - START for p in pages if kind in {each.kind for each in (p.alarm, *p.others)}]


@pytest.mark.long
@pytest.mark.parametrize("restarts", [False, True])
def test_an_event_on_the_seam_is_two_alarms_which_take_turns_to_remind(restarts):
    shift = answered(Tape().beating(70, 100).silent(1100), restarts=restarts).until(1100).shift
    assert shift.open() == [("7", "asystole")] * 2
    assert reminded_s(shift, "asystole") == [792, 852, 924, 984, 1056]


def test_a_flat_line_that_may_be_the_heart_reminds_beside_a_plain_lead_off():
    outage = answered(Tape().beating(70, 200).flat(1000)).until(675)
    outage.pace = 0
    assert reminded_s(outage.until(1100).shift, "lead_off") == [854, 986]


def stopped_unseen():
    """The preview meets a flat line, and only the backlog shows that the heart had stopped."""
    stopped = Tape().beating(70, 200).silent(20).flat(780).beating(70, 200)
    return answered(stopped, Tape().beating(70, 200).flat(800).beating(70, 200))


@pytest.mark.parametrize("resumes", [False, True])
def test_a_heart_that_stopped_unseen_reminds_until_it_beats_though_its_backlog_stalls(resumes):
    outage = stopped_unseen().until(675)
    outage.pace = 0
    outage.until(760).shift.restart()
    outage.pace = PACE * resumes
    shift = outage.until(999).shift
    assert (shift.alarm("asystole").ended_s, reminded_s(shift, "asystole")) == (None, [799, 931])
    assert outage.until(1010).shift.alarm("asystole").ended_s is not None


def test_a_heart_that_stopped_unseen_outlasts_its_signal_until_the_patient_has_gone():
    outage = stopped_unseen().until(720)
    outage._originals[:] = outage._copies[:] = []
    shift = outage.until(1000).shift
    assert (shift.alarm("asystole").ended_s, reminded_s(shift, "asystole")) == (None, [799, 931])
    assert shift.ask(Discharge, bed="7").accepted
    assert outage.until(1100).shift.open() == []


def test_a_pause_in_which_the_backlog_stalls_ends_when_the_backlog_shows_that_it_did():
    outage = answered(Tape().beating(70, 350).silent(20).beating(70, 130).loose_lead(700))
    outage.until(675).pace = 0
    outage.until(760).pace = PACE
    assert 370 < outage.until(765).shift.alarm("asystole").ended_s < 380


def test_a_pause_in_which_the_backlog_stalls_does_not_remind_if_the_heart_has_been_seen_since():
    outage = answered(Tape().beating(70, 350).silent(20).beating(70, 330).loose_lead(500))
    outage.until(675).pace = 0
    shift = outage.until(1000).shift
    assert shift.alarm("asystole").ended_s is not None
    assert reminded_s(shift, "asystole") == []
