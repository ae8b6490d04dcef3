import threading
from types import SimpleNamespace

import pytest

from emuwatch.config.sources import ReplaySource, SimulatedSource
from emuwatch.errors import InputError
from emuwatch.messages.envelope import MAX_MESSAGE_BYTES, encode
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.ingest.sending.timeline import chunk_s_for
from emuwatch_services.ingest.sources.playback import Playback
from emuwatch_services.ingest.spool import Spool
from tests.recordings.edf_files import signal, write_edf


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("Lee_Ann.edf", b"not EDF"),
        ("Lee_Ann.hea", b"Lee_Ann 1 200 2000\nLee_Ann.dat 16 200 12 0 0 0 0 ECG\n"),
    ],
)
def test_the_reason_that_is_paged_for_a_bad_file_leaves_its_name_out(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    courier = SimpleNamespace(spool=SimpleNamespace(bookmark=lambda name: None))
    playback = Playback("4", ReplaySource(type="replay", path=tmp_path / name), courier)
    with pytest.raises(InputError, match="the recording") as refusal:
        playback.run(threading.Event())
    assert "Lee" not in str(refusal.value)
    assert tmp_path.name not in str(refusal.value)


def test_chunks_fit_a_record_however_fast_it_is_played():
    sizes, spool = [], Spool(None, 2**20)
    courier = SimpleNamespace(spool=spool, send=lambda sent, _: sizes.append(len(encode(sent))))
    source = SimulatedSource(type="simulated", speed=5000, sampling_frequency=2048, duration_s=120)
    Playback("4", source, courier).run(threading.Event())
    spool.close()
    assert max(sizes) < MAX_MESSAGE_BYTES < sum(sizes)


def test_a_bed_resumes_with_every_sample_once_when_the_ward_has_grown_large():
    sent, stop, spool = [], threading.Event(), Spool(None, 2**20)

    def send(envelope, _played_since):
        sent.append(envelope.payload)
        if len(sent) == 3:
            stop.set()

    source = SimulatedSource(type="simulated", speed=2, duration_s=2)
    courier = SimpleNamespace(spool=spool, send=send)
    Playback("4", source, courier).run(stop)
    Playback("4", source, courier, chunk_s_for(400)).run(threading.Event())
    spool.close()
    chunks = sent[:-1]
    assert [chunk.through_s for chunk in chunks] == [0.25, 0.5, 0.75, 1, 1.5, 2]
    played = [value for chunk in chunks for value in chunk.ecg_mv]
    assert played == SimulatedPatient(source.seed, duration_s=2).ecg_mv().tolist()


def played(source):
    """The rate of each of its channels, and its markers."""
    sent, spool = [], Spool(None, 2**20)
    courier = SimpleNamespace(spool=spool, send=lambda envelope, _: sent.append(envelope.payload))
    Playback("4", source, courier).run(threading.Event())
    spool.close()
    assert "Quixotica" not in repr(sent)
    rates = {run.name: run.sampling_frequency for chunk in sent[:-1] for run in chunk.runs}
    return rates, [(each.kind, each.time_s) for chunk in sent[:-1] for each in chunk.markers]


def test_a_simulation_has_its_channels_and_markers():
    events = [{"kind": "button", "at_s": 1.5}, {"kind": "eeg_seizure", "at_s": 3}]
    source = SimulatedSource(speed=100, duration_s=5, oximeter=True, events=events)
    assert played(source) == ({"belt": 256, "spo2": 1}, [("button", 1.5), ("eeg_seizure", 3)])


@pytest.mark.parametrize(("markers", "found"), [(True, [("eeg_seizure", 2.5)]), (False, [])])
def test_a_replay_has_the_channels_that_the_ward_file_chooses_and_no_text(tmp_path, markers, found):
    rates = {"Cz": 200, "ECG": 200, "Thor": 25, "DC1": 2}
    signals = [signal(label, range(5 * rate), rate) for label, rate in rates.items()]
    notes = "\0+1\x14Ms Quixotica eats\x14\0+2.5\x14@SeizureDetected Quixotica\x14"
    path = write_edf(tmp_path / "night.edf", signals, onsets=range(5), notes=notes)
    source = ReplaySource(path=path, speed=100, channels={"spo2": "DC1"}, markers=markers)
    assert played(source) == ({"belt": 25, "spo2": 2}, found)
