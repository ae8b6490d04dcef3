import json

import edfio
import pytest
from msgspec.structs import replace

from emuwatch.cli.main import main
from emuwatch.errors import InputError
from emuwatch.evaluation.corpus import Reading, find_cases
from emuwatch.messages.stream import Origin
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient
from emuwatch.review.exports.dataset import choose_admissions, write_dataset
from emuwatch.store.queries.labels import add_missed_seizure, label_alarm
from tests.support.admissions import admit, at
from tests.support.database import STREAM, alarm, chunks, store


def run(*arguments):
    with pytest.raises(SystemExit) as stopped:
        main(list(map(str, arguments)))
    assert stopped.value.code == 0


@pytest.mark.long
def test_train_and_evaluate_take_the_folder_as_it_is(engine, connection, tmp_path, capsys):
    for seed in (1, 2):
        stream = replace(STREAM, admission=f"stay-{seed}", bed=f"B{seed}")
        events = [SimulatedEvent("seizure", 4400, 60)]
        patient = SimulatedPatient(seed, sampling_frequency=128, duration_s=4600, events=events)
        admit(engine, stream, number=str(seed))
        store(engine, *(c for c in patient.messages() if not 300 <= c.start_s < 360), stream=stream)
        add_missed_seizure(connection, stream.admission, at(4400), at(4460), user="dr")
    write_dataset(choose_admissions(connection, [], "UTC")[0], folder := tmp_path / "labelled")
    run("train", folder, "--out", tmp_path / "models")
    trained_on = json.loads((tmp_path / "models" / "svm.json").read_text())["trained_on"]
    assert (trained_on["patients"], trained_on["seizures"]) == (2, 2)
    capsys.readouterr()
    run("evaluate", folder, "--detectors", "ictal")
    printed = capsys.readouterr()
    assert "2/2" in printed.out.replace(" of ", "/")
    assert printed.err == ""


@pytest.fixture
def ward(engine, connection):
    """Five admissions, each with one seizure alarm labelled true."""
    numbers = {"first": "77", "again": "77", "other": "88", "unreviewed": "99", "made-up": "11"}
    for order, (admission, number) in enumerate(numbers.items()):
        origin = Origin.SIMULATED if admission == "made-up" else Origin.REPLAY
        stream = replace(STREAM, admission=admission, epoch=STREAM.epoch + order, origin=origin)
        admit(engine, stream, name="Marsh", number=number)
        raised = alarm(admission, 20, stream, ended_s=25)
        store(engine, *chunks(0, 30, size=256), raised, stream=stream)
        times = {"onset_at": at(10 + order), "offset_at": at(25 + order)}
        label_alarm(connection, admission, "true", user="dr", note="Marsh", **times)
        if admission == "unreviewed":
            store(engine, alarm("open", 28, stream))


@pytest.mark.usefixtures("ward")
def test_one_patient_is_one_subject_and_nothing_says_who(connection, tmp_path):
    extracts, notes = choose_admissions(connection, [], "UTC")
    assert write_dataset(extracts, tmp_path / "out").sessions == {
        "first": "sub-001/ses-01",
        "again": "sub-001/ses-02",
        "other": "sub-002/ses-01",
    }
    assert [note.split()[0] for note in notes] == ["unreviewed", "made-up"]
    corpus = find_cases([tmp_path / "out"], Reading())
    assert [case.patient for case in corpus.cases] == ["sub-001", "sub-001", "sub-002"]
    assert {case.seizures for case in corpus.cases} == {((10, 25),)}
    written = b"".join(path.read_bytes() for path in (tmp_path / "out").rglob("*.*"))
    for secret in ("Marsh", "first", f"{at(0):%Y-%m-%d}", f"{at(0):%d.%m.%y}"):
        assert secret.encode() not in written


@pytest.mark.usefixtures("ward")
def test_a_doubtful_admission_goes_in_when_named_and_no_folder_is_overwritten(connection, tmp_path):
    extracts, notes = choose_admissions(connection, ["unreviewed"], "UTC")
    assert notes == ["unreviewed has seizure alarms that nobody has labelled (1)"]
    assert write_dataset(extracts, tmp_path).seizures == 1
    with pytest.raises(InputError, match="already exists"):
        write_dataset(extracts, tmp_path)


def test_with_no_labels_there_is_nothing_to_export(connection):
    with pytest.raises(InputError, match="no admission has a label"):
        choose_admissions(connection, [], "UTC")


def test_the_folder_has_what_bids_requires_and_the_sidecars_match_the_edf(
    engine, connection, tmp_path
):
    admit(engine)
    store(engine, *chunks(0, 10, size=256), *chunks(20, 30, size=256))
    write_dataset(choose_admissions(connection, [STREAM.admission], "UTC")[0], tmp_path)
    stem = "sub-001/ses-01/eeg/sub-001_ses-01_task-szMonitoring_run-01"
    assert {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*") if path.is_file()} == {
        *("README", "dataset_description.json", "participants.tsv"),
        "task-szMonitoring_events.json",
        *(f"{stem}_{end}" for end in ("eeg.edf", "eeg.json", "channels.tsv", "events.tsv")),
    }
    (ecg,) = edfio.read_edf(tmp_path / f"{stem}_eeg.edf").signals
    channels = (tmp_path / f"{stem}_channels.tsv").read_text()
    assert channels == f"name\ttype\tunits\n{ecg.label}\tECG\tmV\n"
    assert json.loads((tmp_path / f"{stem}_eeg.json").read_text()) == {
        "TaskName": "szMonitoring",
        "SamplingFrequency": ecg.sampling_frequency,
        "RecordingDuration": 30,
        "RecordingType": "discontinuous",
        "EEGChannelCount": 0,
        "ECGChannelCount": 1,
        "EEGReference": "n/a",
        "PowerLineFrequency": "n/a",
        "SoftwareFilters": "n/a",
    }
    columns = (tmp_path / f"{stem}_events.tsv").read_text().splitlines()[0].split("\t")
    described = json.loads((tmp_path / "task-szMonitoring_events.json").read_text())
    assert [*columns, "cutShort"] == ["onset", "duration", *described]
