from random import Random

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from emuwatch.alarms.stage import LONGEST_WAIT_S, AlarmStage
from emuwatch.messages.health import Fault
from emuwatch.saved_state import SavedStateError
from tests.alarms.tapes import STREAM, Tape, final, resting

PIECES = st.one_of(
    st.tuples(st.just("beating"), st.sampled_from([25, 38, 70, 145, 175, 210]), st.integers(1, 90)),
    st.tuples(st.sampled_from(["silent", "noise", "flat", "gap"]), st.integers(1, 40)),
)
TWICE_INHIBITED = Tape().flat(6).beating(210, 2).noise(20).silent(40)
TWICE_INHIBITED.fires("ictal", 0.5, 1.5).fires("ictal", 21.5, None)


@st.composite
def tapes(draw):
    tape = Tape()
    for name, *arguments in draw(st.lists(PIECES, min_size=4, max_size=12)):
        getattr(tape, name)(*arguments)
    for detector in ("ictal", "csi", "mspc"):
        times = sorted(draw(st.sets(st.integers(0, tape.end_s), max_size=4)))
        for on_s, off_s in zip(times[::2], [*times[1::2], None], strict=False):
            tape.fires(detector, on_s + 0.5, off_s and off_s + 0.5)
    if at_s := draw(st.integers(0, tape.end_s)):
        tape.convulses(at_s, at_s + draw(st.integers(15, 400)))
    return tape


class Restarting:
    """Saved and restored before every message."""

    saved = AlarmStage(STREAM).save()

    def process(self, message):
        stage = AlarmStage(STREAM)
        stage.restore(self.saved)
        alarms = stage.process(message)
        self.saved = stage.save()
        return alarms


@pytest.mark.long
@settings(max_examples=60)
@example(TWICE_INHIBITED, [0.7, 0.7], Random(0), 0)
@given(
    tapes(),
    st.lists(st.sampled_from([0.7, 5, 64, 1e4]), min_size=2, max_size=2),
    st.randoms(use_true_random=True),
    st.sampled_from([0, 0.2, 0.5, 0.8, 1]),
)
def test_chunking_interleaving_repeats_and_restarts_change_no_alarm(tape, chunks_s, random, bias):
    beats_end, findings_end = tape.ends()
    inputs = [[*tape.beats(chunks_s[0]), beats_end], [*tape.findings(chunks_s[1]), findings_end]]
    messages, sent = [], ([], [])
    while any(inputs):
        side = int(not inputs[0] or (bool(inputs[1]) and random.random() < bias))
        sent[side].append(inputs[side].pop(0))
        messages += [sent[side][-1], *sent[side][-3:] * (random.random() < 0.05)]
    found = [replace(alarm, revision=0) for alarm in final(Restarting(), messages)]
    assert found == [replace(alarm, revision=0) for alarm in tape.alarms()]
    assert all(alarm.onset_s <= alarm.raised_s <= alarm.ended_s for alarm in found)


def test_cardiac_and_lead_alarms_need_no_findings():
    tape = resting().beating(30, 20).silent(10).beating(70, 60).loose_lead(20)
    alarms = final(AlarmStage(STREAM), tape.beats())
    assert [a.kind for a in alarms if a.paged] == ["bradycardia", "asystole", "lead_off"]


def test_a_seizure_needs_no_beats():
    (alarm,) = final(AlarmStage(STREAM), resting().fires("ictal", 30, None).findings())
    assert (alarm.kind, alarm.paged, alarm.open) == ("seizure", True, True)


def test_tachycardia_stops_waiting_for_the_predictor_when_told_to_even_in_a_seizure():
    stage, tape = AlarmStage(STREAM), resting().beating(170, 200).fires("ictal", 70, None)
    alarms = final(stage, [*tape.findings()[:80], *tape.beats()])
    assert [(a.kind, a.paged) for a in alarms] == [("seizure", True), ("tachycardia", False)]
    assert [(a.kind, a.paged) for a in stage.stop_waiting()] == [("tachycardia", True)]


def test_tachycardia_does_not_wait_for_ever_even_untold():
    tape = resting().beating(170, 60).beating(70, int(LONGEST_WAIT_S) + 60)
    (alarm,) = final(AlarmStage(STREAM), tape.beats(60))
    assert (alarm.kind, alarm.paged) == ("tachycardia", True)


def test_ids_differ_between_admissions_and_between_runs_of_a_replay():
    beats = resting().silent(10).beats()
    streams = [STREAM, STREAM, replace(STREAM, admission="next"), replace(STREAM, epoch=5.0)]
    ids = [final(AlarmStage(stream), beats)[0].alarm_id for stream in streams]
    assert ids[0] == ids[1]
    assert len(set(ids)) == 3


def test_other_messages_are_ignored_and_damaged_state_is_refused():
    stage = AlarmStage(STREAM)
    assert stage.process(Fault("rpeak", "broken")) == []
    with pytest.raises(SavedStateError):
        stage.restore(stage.save()[:-5])
