import edfio
import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.evaluation.corpus import Reading, find_cases


def write_edf(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = edfio.EdfSignal(np.sin(np.arange(12800)), 128, label="ECG", physical_dimension="mV")
    edfio.Edf([signal], annotations=[edfio.EdfAnnotation(1, 1, "note")]).write(path)


def described(folder):
    cases = find_cases([folder], Reading()).cases
    return [(case.path.name, case.patient, case.seizures) for case in cases]


def test_edf_files_beside_a_seizure_table(tmp_path):
    for name in ("a.edf", "b.EDF", ".hidden.edf"):
        write_edf(tmp_path / name)
    (tmp_path / "beats.csv").write_text("time_s\n1\n")
    (tmp_path / "seizures.tsv").write_text(
        "record\tpatient\tonset_s\toffset_s\na\tP\t10\t20\nb\tP\t\t\n"
    )
    assert described(tmp_path) == [("a.edf", "P", ((10, 20),)), ("b.EDF", "P", ())]


def test_a_bids_run_is_read_once_from_its_ecg_file(tmp_path):
    for modality in ("ecg", "eeg", "emg"):
        write_edf(tmp_path / "sub-1" / modality / f"sub-1_run-1_{modality}.edf")
    write_edf(tmp_path / "derivatives" / "copy.edf")
    (tmp_path / "participants.tsv").write_text("participant_id\nsub-1\n")
    events = tmp_path / "sub-1" / "eeg" / "sub-1_run-1_events.tsv"
    events.write_text("onset\tduration\teventType\n0\t5\tbckg\n30\t10\tsz_foc\n")
    assert described(tmp_path) == [("sub-1_run-1_ecg.edf", "sub-1", ((30, 40),))]


def test_recordings_with_no_table_count_as_seizure_free_with_a_warning(tmp_path):
    write_edf(tmp_path / "a.edf")
    assert "seizure-free" in find_cases([tmp_path], Reading()).notes[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("record,onset\nc,10\n", "no such recording"),
        ("onset\n10\n", "no `record` column"),
        ("record,onset\na,10\n", "2 recordings have that name"),
        ("record,onset\nb,5000\n", "outside"),
    ],
)
def test_a_table_that_does_not_fit_the_recordings_is_refused(tmp_path, table, cause):
    for name in ("one/a.edf", "two/a.edf", "b.edf"):
        write_edf(tmp_path / name)
    (tmp_path / "seizures.csv").write_text(table)
    with pytest.raises(InputError, match=cause):
        find_cases([tmp_path], Reading())


def test_an_empty_folder_is_refused(tmp_path):
    with pytest.raises(InputError, match="holds no EDF"):
        find_cases([tmp_path], Reading())
