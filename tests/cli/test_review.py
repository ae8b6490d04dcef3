import csv
import io
import json
import threading
from contextlib import contextmanager
from pathlib import Path

import pytest
from kafka import KafkaConsumer, KafkaProducer, TopicPartition
from msgspec.structs import replace
from sqlalchemy import text

from emuwatch.cli.main import main
from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.commands import Reply
from emuwatch.messages.envelope import Envelope, decode, encode
from emuwatch.messages.ward import AlarmKind
from emuwatch.review.calibration import label_event
from emuwatch.store.access.audit import search_audit
from emuwatch.store.queries.labels import current_labels, label_alarm, withdraw_label
from emuwatch_services.runtime.kafka.topics import Topic
from tests.support.admissions import admit, at
from tests.support.database import (
    EPOCH,
    STREAM,
    alarm,
    chunks,
    connection,
    database,
    delivery,
    engine,
    store,
)

__all__ = ["connection", "database", "engine"]

TYPED = "=Marsh\x1b[2J\u202e[bold]\nforged"


@pytest.fixture
def review(database, engine, monkeypatch, capsys, tmp_path):
    """Runs a command against two admissions, and returns what it printed."""
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", database)
    monkeypatch.delenv("EMUWATCH_KAFKA", raising=False)
    monkeypatch.delenv("EMUWATCH_CONFIG", raising=False)
    monkeypatch.chdir(tmp_path)
    other = replace(STREAM, admission="second", bed="B2")
    admit(engine, name=TYPED)
    admit(engine, other, name="Zoë Lind", number="7")
    rates = [FeatureRow(s, s, {"heart_rate_bpm": 70 if s < 290 else 130}) for s in range(400)]
    scores = Findings(400, [Score(300, "ictal", "surge_bpm", 60, 33, "ictal-1")])
    ecg = chunks(0, 400, size=2560)
    store(engine, *ecg, Features(400, rates), scores, alarm(raised_s=300, ended_s=340))
    store(engine, alarm("lead-1", 900, other, kind=AlarmKind.LEAD_OFF, ended_s=950), stream=other)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main(["review", *map(str, arguments), "--user", "dr"])
        printed = capsys.readouterr()
        assert stopped.value.code == code, printed.err
        return printed

    return run


def test_alarms_are_found_by_patient_bed_time_and_kind(review):
    def found(*options):
        return [
            row["alarm_id"]
            for row in json.loads(review("alarms", "--format", "json", *options).out)
        ]

    assert found() == ["lead-1", "seizure-1"]
    assert found("--patient", "zoe") == found("--bed", "B2") == ["lead-1"]
    assert found("--kind", "seizure,asystole") == ["seizure-1"]
    assert found("--from", f"{at(500):%Y-%m-%d %H:%M:%S}") == ["lead-1"]
    assert found("--to", f"{at(500):%Y-%m-%d}") == ["lead-1", "seizure-1"]
    assert found("--from", f"{at(500 + 9 * 3600):%Y-%m-%d %H:%M}", "--timezone", "Asia/Tokyo") == [
        "lead-1"
    ]
    assert found("--patient", "' OR 1=1 --") == []
    assert "--limit 0" in review("alarms", "--limit", 1).err


def test_typed_text_stays_text_in_every_form(review):
    table = review("admissions", "--bed", "A1").out
    assert len(table.splitlines()) == 2
    assert "=Marsh [2J [bold] forged" in table
    assert all(line.isprintable() for line in review("show", "seizure-1").out.split("\n"))
    written = review("admissions", "--bed", "A1", "--format", "csv").out
    assert next(csv.DictReader(io.StringIO(written)))["name"] == f"'{TYPED}"
    written = review("admissions", "--bed", "A1", "--format", "json").out
    assert json.loads(written)[0]["name"] == TYPED
    assert "\x1b" not in written


def test_an_alarm_is_shown_with_its_rates_scores_and_every_label(review):
    review("label", "seizure-1", "false")
    review("label", "seizure-1", "true", "--onset", at(285).isoformat(), "--note", "left temporal")
    shown = json.loads(review("show", "seizure-1", "--json").out)
    assert (shown["before_bpm"], shown["peak_bpm"], shown["verdict"]) == (70, 130, "true")
    assert [(s["peak"], s["limit"], s["over"]) for s in shown["scores"]] == [(60, 33, True)]
    assert [label["verdict"] for label in shown["labels"]] == ["false", "true"]
    assert shown["labels"][1]["onset_at"] == at(285).isoformat()


def test_a_seizure_is_listed_timed_and_exported(review):
    assert "Onset: not known" in review("label", "seizure-1", "true").out
    times = ("--onset", at(85).isoformat(), "--end", at(105).isoformat())
    review("confirm", "seizure-1", *times)
    (listed,) = json.loads(review("seizures", "first", "--format", "json").out)
    review("export", "first", "seizures", "--out", "seizures.csv")
    (exported,) = csv.DictReader(Path("seizures.csv").read_text("utf-8-sig").splitlines())
    assert listed["duration_s"] == float(exported["duration_s"]) == 20
    review("reject", "seizure-1")
    assert "None found" in review("seizures", "first").out


def test_each_view_change_and_export_is_audited(review, connection, tmp_path):
    review("admissions", "--patient", "Marsh")
    review("alarms")
    review("show", "seizure-1")
    review("label", "seizure-1", "true")
    review("missed", "first", "--onset", at(50).isoformat(), "--end", at(70).isoformat())
    added, _ = json.loads(review("labels", "first", "--format", "json").out)
    review("withdraw", added["event_id"])
    review("report", "first")
    review("export", "first", "edf", "--out", "night.edf")
    assert "seizures 1" in review("dataset", "--out", "labelled").out
    entries = search_audit(connection, username="dr", admission="first")[::-1]
    assert [entry.detail.get("format", entry.action) for entry in entries] == [
        *("search_admissions", "search_alarms", "view_alarm", "label", "add_missed_seizure"),
        *("view_admission", "withdraw_label", "report", "edf", "dataset"),
    ]
    assert "Marsh" not in repr(entries)
    assert {path.name for path in tmp_path.iterdir()} == {
        "first_report.html",
        "night.edf",
        "labelled",
    }
    assert (tmp_path / "night.edf").stat().st_mode & 0o077 == 0


def test_what_cannot_be_audited_is_not_done(review, connection, tmp_path):
    connection.execute(text("ALTER TABLE audit_log ADD CHECK (false)"))
    for command in (
        ["alarms"],
        ["label", "seizure-1", "true"],
        ["export", "first", "edf"],
        ["dataset", "first", "--out", "labelled"],
    ):
        assert review(*command, code=2).out == ""
    assert current_labels(connection) == []
    assert list(tmp_path.iterdir()) == []


def test_bad_input_exits_2_with_one_line_and_changes_nothing(review, connection, tmp_path):
    soon, later = at(10).isoformat(), at(20).isoformat()
    for arguments, cause in [
        (["alarms", "--kind", "fit"], "no kind of alarm is called 'fit'"),
        (["alarms", "--from", "03/04/2026"], "--from is '03/04/2026'"),
        (["alarms", "--from", "2026-10-25 02:30", "--timezone", "Europe/Oslo"], "clocks change"),
        (["alarms", "--timezone", "Mars"], "not a time zone"),
        (["show", "nothing"], "no alarm has the id 'nothing'"),
        (["label", "seizure-1", "maybe"], "maybe"),
        (["missed", "first", "--onset", later, "--end", soon], "before the start"),
        (["missed", "first", "--onset", "2026-03-01", "--end", later], "add the time of day"),
        (["report", "third"], "no admission has the id 'third'"),
        (["export", "second", "edf"], "no ECG is stored"),
        (["export", "first", "edf", "--out", "no/such/folder"], "cannot write"),
    ]:
        (line,) = review(*arguments, code=2).err.splitlines()
        assert cause in line
    assert current_labels(connection) == []
    assert list(tmp_path.iterdir()) == []


@contextmanager
def ward_that_answers(settings, accepted):
    """Takes one command off the broker, as the alerts service would, and replies to it."""
    consumer = KafkaConsumer(bootstrap_servers=settings.kafka, consumer_timeout_ms=30_000)
    producer = KafkaProducer(bootstrap_servers=settings.kafka)
    topic, heard = Topic.FINDINGS.on(settings), []
    consumer.assign([TopicPartition(topic, n) for n in consumer.partitions_for_topic(topic)])
    consumer.seek_to_beginning()

    def answer():
        heard.append(command := decode(next(consumer).value).payload)
        reply = Reply(command.command_id, command.user, "label_event", 0, accepted, "Heard.")
        producer.send(Topic.ALARMS.on(settings), encode(Envelope(reply)), partition=0).get(30)

    (thread := threading.Thread(target=answer)).start()
    try:
        yield heard
    finally:
        thread.join()
        consumer.close()
        producer.close()


@pytest.mark.parametrize("accepted", [True, False])
def test_a_label_is_stored_and_sent_to_the_ward(
    review, connection, kafka_settings, monkeypatch, accepted
):
    monkeypatch.setenv("EMUWATCH_KAFKA", kafka_settings.kafka)
    monkeypatch.setenv("EMUWATCH_TOPIC_PREFIX", kafka_settings.topic_prefix)
    with ward_that_answers(kafka_settings, accepted) as heard:
        printed = review("label", "seizure-1", "false")
    (sent,) = heard
    assert (sent.admission, sent.verdict, sent.user) == ("first", "false", "dr")
    assert (sent.onset_at, sent.offset_at) == (EPOCH + 290, EPOCH + 340)
    assert ("may not have reached the calibration" in printed.err) != accepted
    assert len(current_labels(connection)) == 1


@pytest.mark.usefixtures("review")
def test_only_a_standing_false_seizure_label_lets_the_calibration_learn(connection):
    assert label_event(*label_alarm(connection, "lead-1", "false", user="dr").labels) is None
    label_alarm(connection, "seizure-1", "false", user="dr")
    (withdrawn,) = withdraw_label(connection, "seizure-1", user="dr").labels
    assert label_event(withdrawn).verdict == "artefact"


def test_an_export_warns_of_a_seizure_that_it_cuts_short(review):
    review("missed", "first", "--onset", at(85).isoformat(), "--end", at(105).isoformat())
    warned = review("export", "first", "edf", "--to", at(100).isoformat()).err
    assert "is cut short: the file lacks its last 5 s" in warned
    assert not review("export", "first", "edf").err


@pytest.mark.parametrize("flags", [[], ["--advisories"]])
def test_the_report_has_advisories_only_if_asked(review, engine, flags):
    store(engine, alarm("risk", 100, kind=AlarmKind.SEIZURE_RISK, ended_s=150))
    review("report", "first", "--out", "report.html", *flags)
    assert ("Risk advisory" in Path("report.html").read_text("utf-8")) == bool(flags)


def test_seizures_are_typed_joined_parted_and_restored(review):
    def listed(what):
        return json.loads(review(what, "first", "--format", "json").out)

    review("label", "seizure-1", "true")
    span = ("--onset", at(100).isoformat(), "--end", at(130).isoformat())
    review("missed", "first", *span, "--type", "sz_foc_ia", "--vigilance", "asleep")
    added, found = listed("seizures")
    assert "no type of seizure" in review("confirm", "seizure-1", "--type", "focal", code=2).err
    review("confirm", added["seizure_id"], "--type", "sz_gen")
    review("join", added["seizure_id"], "seizure-1")
    assert [(s["duration_s"], s["type"], s["detected"]) for s in listed("seizures")] == [
        (None, "sz_gen", True)
    ]
    assert "now the seizure seizure-1" in review("part", added["seizure_id"], "seizure-1").out
    review("reject", "seizure-1")
    review("restore", "seizure-1", listed("history")[-2]["revision"])
    assert [s["seizure_id"] for s in listed("seizures")] == [
        added["seizure_id"],
        found["seizure_id"],
    ]
    assert "joined" in review("history", "first").out


def test_a_page_in_shadow_reads_as_neither_sent_nor_failed(review, engine):
    store(engine, alarm("quiet", 200, paged=True, shadow=True), delivery("quiet", 200, shadow=True))
    assert "would have (shadow)" in review("alarms").out
    shown = review("show", "quiet").out
    assert "would have (shadow)" in shown
    assert "not sent (shadow)" in shown


def test_the_safety_report_goes_by_the_wards_clock_and_shifts(review, tmp_path, monkeypatch):
    ward = 'timezone = "Asia/Kathmandu"\nshifts = { early = "06:00", late = "14:00" }'
    (tmp_path / "ward.toml").write_text(f"version = 1\n{ward}")
    monkeypatch.setenv("EMUWATCH_CONFIG", "ward.toml")
    printed = review("safety").out
    assert all(words in printed for words in ("REPLAYED RECORDINGS", "early from 06:00", "DRILLS"))
    assert not any(words in printed for words in ("Marsh", "Zoë"))
    day = ("--from", "2025-03-01", "--to", "2025-03-01")
    made = json.loads(review("safety", *day, "--format", "json").out)
    assert (made["start"], made["end"]) == (
        "2025-03-01T00:00:00+05:45",
        "2025-03-02T00:00:00+05:45",
    )
    assert "Shift: late" in review("safety", "--format", "csv").out
    assert "must end after" in review("safety", *day[:3], "2025-02-01", code=2).err
