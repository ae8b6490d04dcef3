"""After a long outage the present is judged first, and the backlog behind it."""

import pytest
from msgspec.structs import replace

from emuwatch.messages.analysis import Findings
from emuwatch.messages.commands import Admit, Standby, Transfer
from emuwatch.messages.signal import Beats
from emuwatch.messages.stream import Stream
from tests.alarms.shift import START, Shift
from tests.alarms.tapes import Tape

CUT_S, LEAD_IN_S, BACK_S = 60, 600, 660
PACE = 20


class Outage:
    """Kafka is away from `CUT_S` to `BACK_S`. The backlog then comes at `PACE` times real time."""

    def __init__(self, tape, seen_by_preview=None, restarts=False):
        self.shift, self._restarts = Shift(), restarts
        self._stream = Stream("7", "stay", epoch=START)
        self._preview = replace(self._stream, preview=True)
        self._originals = self._messages(tape)
        copies = self._messages(seen_by_preview or tape)
        self._copies = [_since(each, LEAD_IN_S) for each in copies if each.through_s > LEAD_IN_S]
        self._sent_s = 0

    def until(self, end_s):
        shift = self.shift
        while (now_s := shift.elapsed_s) < end_s:
            away = CUT_S <= now_s < BACK_S
            shift.reading, shift.kafka_stuck_s = not away, (now_s - CUT_S) * away
            if not away:
                if now_s - self._sent_s > 3:
                    self._give(self._copies, self._preview, now_s)
                self._sent_s = min(now_s, self._sent_s + PACE)
                self._give(self._originals, self._stream, self._sent_s)
            if self._restarts and now_s > BACK_S:
                shift.restart()
            shift.run(1)
        return self

    def let_a_finding_overtake(self):
        first = next(each for each in self._copies if isinstance(each, Findings))
        self._give([first], self._preview, BACK_S)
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
    return Beats(message.through_s, [item for item in message.items if item.known_s > from_s])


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


def test_what_both_have_seen_goes_on_as_one_alarm():
    outage = Outage(Tape().beating(70, 500).silent(700)).until(720)
    ongoing = [alarm for alarm in outage.shift.alarms() if alarm.ended_s is None]
    assert [(alarm.kind, round(alarm.raised_s, -1)) for alarm in ongoing] == [("asystole", 600)]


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
    seizure = outage.until(663).transfer().until(780).shift.alarm("seizure")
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
    [((40, 300), (40, None), 692), (None, (670, None), 692), ((40, 750), (40, None), 750)],
)
def test_a_seizure_ends_with_the_preview_unless_the_originals_have_it_too(
    in_order, previewed, ended_s
):
    tape, copy = Tape().beating(70, 1200), Tape().beating(70, 1200).fires("ictal", *previewed)
    outage = Outage(tape.fires("ictal", *in_order) if in_order else tape, copy).until(780)
    assert outage.shift.alarm("seizure").ended_s == pytest.approx(ended_s, abs=2)
