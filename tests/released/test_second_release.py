"""The formats that 0.2.0 added or changed still open."""

import msgspec
import pytest

from emuwatch.alarms.paging.answers import Question
from emuwatch.alarms.paging.links import Links
from emuwatch.config.routes import LinkSettings
from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.envelope import decode
from emuwatch.messages.signal import Beat, Quality
from emuwatch_services.ingest.sharing.claims import VERSION, Claim, Hold
from emuwatch_services.runtime.agents.checkpoints import Checkpoint
from tests.alarms.shift import CHAIN, Shift
from tests.alarms.streams.test_backlog import Outage, answered, pause_at
from tests.alarms.tapes import Tape
from tests.released.files import EPOCH, SECOND, lost, read, read_json, signal
from tests.services.runtime.agents.test_beds import Rpeak

MESSAGES = read_json("messages.json", SECOND)


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_decodes_with_every_field(name):
    envelope = decode(msgspec.msgpack.decode(read("messages.msgpack", SECOND))[name])
    assert type(envelope.payload).__name__ == name
    assert lost(MESSAGES[name], envelope) == []


def test_rpeak_misses_no_beat_and_no_second():
    stage = RPeakStage()
    stage.restore(Checkpoint.decode(read("rpeak.msgpack.gz", SECOND)).state)
    items = [
        i for chunk in signal("ecg", 8950) for said in stage.process(chunk) for i in said.items
    ]
    found_s = [item.time_s for item in items if isinstance(item, Beat) and item.time_s < 8965]
    true_s = [at for at in read_json("stages/contents.json")["true_beats_s"] if 8950 < at < 8965]
    assert found_s == pytest.approx(true_s, abs=0.02)
    assert next(item.start_s for item in items if not isinstance(item, Beat)) < 8950


def test_a_standby_a_mark_and_an_escalation_carry_on():
    status, shift = read_json("alerts.json", SECOND), Shift(CHAIN)
    shift.now = status["at"]
    shift.restart(saved=read("alerts.msgpack.gz", SECOND))
    assert lost(status["beds"], shift.status().beds) == []
    for bed in status["beds"]:
        shift.stream(bed["bed"], bed["admission"])
    shift.beds["1"].bpm, shift.beds["1"].quality, shift.beds["3"].bpm = 0, Quality.LEAD_OFF, 0
    shift.run(200)
    assert [(p.alarm.bed, p.recipient) for p in shift.pages] == [("3", "charge"), ("3", "doctor")]
    assert {a.alarm_id for a in shift.status().alarms} == {a["alarm_id"] for a in status["alarms"]}


def test_a_backlog_is_still_judged():
    outage = Outage(pause_at(500)).until(665)
    outage.shift.restart(saved=read("alerts_in_backlog.msgpack.gz", SECOND))
    assert [(kind, late) for kind, _, late in outage.until(720).paged()] == [("asystole", True)]


def test_an_alarm_that_was_handed_over_still_ends_with_the_other():
    outage = answered(Tape().beating(70, 100).silent(700).beating(70, 400)).until(670)
    outage.pace = 0
    outage.until(760).shift.restart(saved=read("alerts_handed_over.msgpack.gz", SECOND))
    assert outage.until(799).shift.open().count(("7", "asystole")) == 2
    assert ("7", "asystole") not in outage.until(830).shift.open()


def test_a_spool_that_was_away_is_still_noticed():
    rpeak = Rpeak(read("rpeak_with_a_gap.msgpack.gz", SECOND))
    assert list(rpeak.take(30, 45).problems) == ["ECG from an outage"]


def test_a_spare_hears_the_claim_of_a_worker_that_is_not_yet_upgraded():
    claim = msgspec.msgpack.decode(read("claim.msgpack", SECOND), type=Claim)
    assert claim == Claim("w1", EPOCH, {"1": Hold(3, EPOCH - 60, EPOCH - 59)}, VERSION)


def test_a_link_that_was_already_paged_still_answers(monkeypatch):
    monkeypatch.setenv("LINK_SECRET", "example-" * 4)
    settings = {"station": "https://ward.example", "secret": {"env": "LINK_SECRET"}}
    token = read("link.txt", SECOND).decode().strip().rpartition("/")[2]
    link = Links(LinkSettings.model_validate(settings)).read(token)
    assert (link.expires_at, link.question) == (EPOCH + 900, Question("nurse", "a1", 2))
