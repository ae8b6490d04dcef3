"""The first release's messages, spool, station state, models and ward file."""

import shutil
import threading
import tomllib
from contextlib import closing
from datetime import timedelta
from types import SimpleNamespace

import msgspec
import pytest

from emuwatch.config.ward_file import load_ward
from emuwatch.detectors.models import MspcModel, SvmModel, load
from emuwatch.messages.envelope import decode
from emuwatch_services.ingest.sources.playback import Playback
from emuwatch_services.ingest.spool import Spool
from emuwatch_services.station.access.directory import Directory
from tests.released.files import EPOCH, FOLDER, SESSION, TOKEN, lost, read, read_json

MESSAGES = read_json("messages.json")


@pytest.mark.parametrize("name", MESSAGES)
def test_a_message_decodes_with_every_field(name):
    envelope = decode(msgspec.msgpack.decode(read("messages.msgpack"))[name])
    assert type(envelope.payload).__name__ == name
    assert lost(MESSAGES[name], envelope) == []


@pytest.fixture
def spool(tmp_path):
    (tmp_path / "spool.sqlite").write_bytes(read("spool.sqlite.gz"))
    with closing(Spool(tmp_path, 2**20)) as opened:
        yield opened


def test_the_spool_gives_up_its_chunks_in_order_before_any_new_one(spool):
    spool.put(b"new")
    *waiting, new = spool.oldest(100, 2**20)
    assert (len(waiting), new.envelope) == (10, b"new")
    live = [decode(each.envelope) for each in waiting if each.played_since is None]
    assert [(e.stream.admission, e.payload.start_s, len(e.payload.ecg_mv)) for e in live] == [
        ("stay-1", EPOCH + start_s, 128) for start_s in (0, 0.5, 1, 1.5)
    ]
    assert float(spool.bookmark("live/1")) == EPOCH + 2


def test_a_played_bed_resumes_from_its_bookmark(spool):
    last = decode(spool.oldest(100, 2**20)[-1].envelope)
    sent, stop = [], threading.Event()

    def send(envelope, _played_since):
        sent.append(envelope)
        stop.set()

    source = load_ward(FOLDER / "ward.toml").beds["6"].source
    Playback("6", source, SimpleNamespace(spool=spool, send=send)).run(stop)
    assert (sent[0].stream, sent[0].payload.start_s) == (last.stream, last.payload.through_s)


def test_the_station_knows_its_users_without_the_database(tmp_path):
    directory = Directory(shutil.copytree(FOLDER / "station", tmp_path / "state"), timedelta(1))
    assert (directory.session_user(SESSION), directory.token_user(TOKEN)) == ("kim", "dr-lee")
    assert lost({"kim": "nurse", "dr-lee": "clinician", "left": None}, directory.known.roles) == []


@pytest.mark.parametrize(
    ("kind", "identifier"), [(MspcModel, "mspc-25103b8b2f"), (SvmModel, "svm-16d034bac3")]
)
def test_a_trained_model_loads_under_the_same_name(kind, identifier):
    """Under another name, every patient's calibration would be forgotten."""
    model, released = load(kind, FOLDER / "models"), read_json(f"models/{kind.detector}.json")
    del released["format"]
    assert lost(released, model) == []
    assert model.identifier == identifier


def test_every_setting_in_the_ward_file_is_read():
    written = tomllib.loads(read("ward.toml").decode())
    del written["version"]
    loaded = load_ward(FOLDER / "ward.toml").model_dump(mode="json")
    text = msgspec.json.encode(loaded).replace(msgspec.json.encode(f"{FOLDER}/")[:-1], b'"')
    assert lost(written, msgspec.json.decode(text)) == []


def test_the_wards_own_presets_keep_their_limits():
    presets = load_ward(FOLDER / "ward.toml").preset_limits
    toddler = presets["toddler"]
    assert (toddler.bradycardia.below_bpm, toddler.tachycardia.above_bpm) == (65, 205)
    assert (toddler.asystole.after_s, toddler.seizure.postictal_watch_s) == (5, 1200)
    assert presets["child"].tachycardia.above_bpm == 175
    assert presets["athlete"].bradycardia.below_bpm == 32
