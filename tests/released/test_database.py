"""The first release's database, restored and migrated."""

import hashlib
import io
import shutil
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from sqlalchemy import text

from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats
from emuwatch.messages.stream import Origin, Stream
from emuwatch.review.exports.formats import write_export
from emuwatch.store import migrations
from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.audit import search_audit
from emuwatch.store.database import open_engine
from emuwatch.store.queries import labels, signals
from emuwatch.store.queries.admissions import get_admission, monitoring, search_admissions
from emuwatch.store.queries.alarms import deliveries_of, get_alarm, search_alarms
from emuwatch.store.retention import get_retention
from emuwatch.store.writers.writer import write
from emuwatch_services.station.access.trail import Trail
from tests.released import interface
from tests.released.dumps import migrated
from tests.released.files import (
    EPOCH,
    FOLDER,
    SECOND,
    SESSION,
    TOKEN,
    lost,
    missing,
    read,
    read_json,
    run,
    signal,
)

RELEASED = read_json("interface.json")
PASSWORD = "correct horse battery"


def at(signal_s):
    return datetime.fromtimestamp(EPOCH + signal_s, UTC)


@pytest.fixture(scope="module")
def restored(database_server):
    with migrated(database_server, read("database.sql.gz")) as url:
        yield url


@pytest.fixture(scope="module")
def engine(restored):
    opened = open_engine(restored)
    yield opened
    opened.dispose()


@pytest.fixture
def connection(engine):
    """What a test changes through it is rolled back."""
    with engine.connect() as opened:
        yield opened


def test_released_migrations_are_frozen():
    """Databases have already run them, so a change belongs in a new migration."""
    files = (Path(migrations.__file__).parent / "versions").glob("r000[123]*")
    digests = {
        file.name: hashlib.sha256(file.read_text(encoding="utf-8").encode()).hexdigest()
        for file in files
    }
    assert digests == read_json("migration_0001.json") | read_json("migrations.json", SECOND)


def test_users_keep_their_roles_and_can_sign_in(connection):
    users = {user.username: (user.role, user.disabled) for user in accounts.list_users(connection)}
    assert users == {
        "admin": ("admin", False),
        "dr-lee": ("clinician", False),
        "kim": ("nurse", False),
        "left": ("viewer", True),
    }
    assert accounts.password_matches(connection, "kim", PASSWORD)
    assert not accounts.password_matches(connection, "left", PASSWORD)
    secret = credentials.open_session(connection, "dr-lee", timedelta(hours=1))
    sessions = credentials.valid_sessions(connection)
    assert [sessions[credentials.fingerprint(s)] for s in (SESSION, secret)] == ["kim", "dr-lee"]
    assert credentials.valid_tokens(connection)[credentials.fingerprint(TOKEN)][0] == "dr-lee"


def test_admissions_keep_their_patients_and_stays(connection):
    (first,) = search_admissions(connection, patient="åse")
    assert (first.admission, first.name, first.record_number) == ("stay-1", "Åse Example", "0042")
    assert (first.origin, first.preset, first.beds) == ("simulated", "toddler", ["7", "1"])
    assert (first.from_at, first.until_at) == (at(0), at(9400))
    second = get_admission(connection, "stay-2")
    assert (second.admitted, second.bed, second.until_at) == (True, "2", None)
    assert monitoring(connection, "stay-1").lead_off_h * 3600 == pytest.approx(60, abs=10)
    rule = get_retention(connection)["ecg"]
    assert (rule.keep_days, rule.margin_minutes) == (3650, 20)


def test_the_signals_read_back_as_they_were_given(connection):
    def stored(reader):
        return reader(connection, "stay-1", at(8940), at(8970), epoch=at(0))

    (ecg,) = stored(signals.read_ecg)
    given = np.concatenate([chunk.ecg_mv for chunk in signal("ecg")])
    np.testing.assert_allclose(ecg.ecg_mv, given, atol=1e-3)
    true_s = [s for s in read_json("stages/contents.json")["true_beats_s"] if s >= 8940]
    assert [beat.time_s for beat in stored(signals.read_beats)] == pytest.approx(true_s, abs=0.02)
    assert len(stored(signals.read_quality)) == 30
    rr_ms = [row.values["rr_ms"] for row in stored(signals.read_features) if "rr_ms" in row.values]
    assert np.median(rr_ms) == pytest.approx(np.median(np.diff(true_s)) * 1000, rel=0.02)
    assert {s.limit for s in stored(signals.read_scores) if s.statistic == "csi_50"} == {12345}


def test_alarms_keep_their_pages_and_acknowledgements(connection):
    alarm = get_alarm(connection, "true")
    assert (alarm.kind, alarm.priority, alarm.bed, alarm.paged) == ("seizure", "high", "1", True)
    assert (alarm.onset_at, alarm.raised_at, alarm.ended_at) == (at(9000), at(9015), at(9070))
    assert (alarm.acknowledged_by, alarm.acknowledged_after_s) == ("kim", 30)
    pages = [(d.recipient, d.delivered, d.detail) for d in deliveries_of(connection, "true")]
    assert pages == [("nurse", False, "HTTP 503"), ("nurse", True, "")]
    assert [(a.bed, a.kind) for a in search_alarms(connection, open=True)] == [("2", "no_data")]


def test_every_verdict_stands(connection):
    assert {alarm.alarm_id: alarm.verdict for alarm in search_alarms(connection)} == {
        "true": "true",
        "false": "false",
        "timed": "true",
        "entered-twice": "true",
        "withdrawn": None,
        "artefact": "artefact",
        "lead-off": "true",
        "open": None,
    }
    history = [(each.verdict, each.note) for each in labels.label_history(connection, "false")]
    assert history == [("true", ""), ("false", "Stood up")]


def test_seizures_keep_the_times_that_were_read_from_the_eeg(connection):
    """They were given with a verdict, added beside a true alarm, and added with no alarm."""
    from_eeg = [(at(1990), at(2050)), (at(2990), at(3050)), (at(6000), at(6040))]
    current = {(e.onset_at, e.offset_at): e for e in labels.current_labels(connection, "stay-1")}
    assert {(current[span].verdict, current[span].labelled_by) for span in from_eeg} == {
        ("true", "dr-lee")
    }
    assert current[from_eeg[2]].note == "Seen on EEG only"
    query = text("SELECT onset_at, missed FROM reporting.labels")
    missed = dict(connection.execute(query).all())
    assert (missed[at(1990)], missed[at(6000)]) == (False, True)


def test_the_audit_trail_is_whole_and_takes_what_the_station_still_held(connection, tmp_path):
    Trail(shutil.copytree(FOLDER / "station", tmp_path / "state")).store(connection)
    entries = search_audit(connection, end=at(10_000))
    assert [(e.time, e.username, e.action, e.admission, e.detail) for e in entries] == [
        (at(9600), "kim", "acknowledge", "stay-2", {"alarm_id": "open"}),
        (at(9500), "dr-lee", "export", "stay-1", {"format": "edf"}),
        (at(10), "kim", "sign_in", None, {}),
    ]


def test_the_views_keep_their_columns_and_rows(connection):
    assert lost(RELEASED["views"], interface.views(connection)) == []
    for view in RELEASED["views"]:
        connection.execute(text(f"SELECT * FROM reporting.{view} LIMIT 1"))
    for view, rows in read_json("database_rows.json").items():
        ours = "WHERE admission <> 'stay-3'" * (view in ("admissions", "monitoring", "beats"))
        count = connection.scalar(text(f"SELECT count(*) FROM reporting.{view} {ours}"))
        assert (view, count) == (view, rows)


def test_the_recorder_can_add_to_it(engine, connection):
    stream = Stream("3", "stay-3", Origin.SIMULATED, EPOCH)
    assert write(engine, [Envelope(Beats(2.0, [Beat(1.0, 2.0)]), stream, EPOCH)]) == {}
    assert len(signals.read_beats(connection, "stay-3", at(0), at(10_000))) == 1


@pytest.mark.parametrize("name", RELEASED["exports"])
def test_each_export_keeps_its_columns(connection, name):
    for form, columns in RELEASED["exports"][name].items():
        write_export(connection, "stay-1", name, file := io.BytesIO(), identify=form != "plain")
        assert file.getvalue()
        if columns:
            assert missing(columns, interface.header(file.getvalue())) == []


@pytest.mark.parametrize("name", RELEASED["listings"])
def test_each_listing_keeps_its_columns(restored, name, monkeypatch, capsysbinary):
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", restored)
    run("review", name, "--format", "csv", "--user", "dr-lee")
    columns = interface.header(capsysbinary.readouterr().out)
    assert missing(RELEASED["listings"][name], columns) == []
