import edfio
import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.evaluation.corpus import Reading, find_cases
from tests.recordings.reading import samples_of


def write_edf(path, *marks):
    path.parent.mkdir(parents=True, exist_ok=True)
    signal = edfio.EdfSignal(np.sin(np.arange(12800)), 128, label="ECG", physical_dimension="mV")
    edfio.Edf(
        [signal], annotations=[edfio.EdfAnnotation(*each) for each in ((1, 1, "Eyes open"), *marks)]
    ).write(path)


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


@pytest.mark.parametrize("layout", [False, True])
@pytest.mark.parametrize("start", ["", " 10:00:00 12/03/2020"])
def test_a_record_in_segments_is_one_recording(tmp_path, layout, start):
    segments = ["rec_layout 0"] * layout + ["rec_1 500", *["~ 250"] * layout, "rec_2 500"]
    header = f"rec/{len(segments)} 1 125 {1000 + 250 * layout}{start}"
    (tmp_path / "rec.hea").write_text("\n".join([header, *segments]))
    (tmp_path / "rec.atr").write_bytes(bytes(2))
    if layout:
        (tmp_path / "rec_layout.hea").write_text("rec_layout 1 125 0\n~ 0 200/mV 16 0 0 0 0 II")
    for name in ("rec_1", "rec_2"):
        (tmp_path / f"{name}.dat").write_bytes(np.full(500, 200, "<i2").tobytes())
        (tmp_path / f"{name}.hea").write_text(f"{name} 1 125 500\n{name}.dat 16 200 16 0 0 0 0 II")
    (case,) = find_cases([tmp_path], Reading()).cases
    assert (case.path.name, case.duration_s) == ("rec.hea", 8 + 2 * layout)
    assert np.nansum(samples_of(case.reading.open(case.path))) == 1000


def test_annotations_stand_in_for_a_table_and_are_accounted_for(tmp_path):
    write_edf(tmp_path / "a.edf", (30, 10, "Seizure"))
    corpus = find_cases([tmp_path], Reading())
    assert (corpus.cases[0].seizures, corpus.notes) == (((30, 40),), [])
    assert corpus.marks[0].endswith(": 1. Used 'Seizure'. Passed over 'Eyes open'")


def test_published_corpora_are_read_as_they_are_laid_out(tmp_path):
    for name in ("chb04/chb04_01", "chb04/chb04_02", "PN06/PN06-1", "tuh/aaaaaaab_s001_t000"):
        write_edf(tmp_path / f"{name}.edf")
    files = {
        "chb04/chb04-summary.txt": "File Name: chb04_01.edf\nNumber of Seizures in File: 0\n"
        "File Name: chb04_02.edf\nSeizure Start Time: 5 seconds\nSeizure End Time: 9 seconds\n"
        "File Name: chb04_03.edf\nNumber of Seizures in File: 0\n",
        "PN06/Seizures-list-PN06.txt": "File name: PNO6-1.edf\nRegistration start time: 04.21.22\n"
        "Seizure start time: 04.21.32\nSeizure end time: 04.22.00\n",
        "tuh/aaaaaaab_s001_t000.csv": "# version = csv_v1.0.0\n"
        "channel,start_time,stop_time,label,confidence\nF7-T3,3,8,gnsz,1\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    assert described(tmp_path) == [
        ("PN06-1.edf", "PN06", ((10, 38),)),
        ("chb04_01.edf", "chb04", ()),
        ("chb04_02.edf", "chb04", ((5, 9),)),
        ("aaaaaaab_s001_t000.edf", "aaaaaaab", ((3, 8),)),
    ]
    assert "'chb04_03.edf'" in find_cases([tmp_path], Reading()).notes[0]


@pytest.mark.parametrize(
    ("first", "second", "patients"),
    [
        ("ANNA", "Anna", 1),
        ("Anna  Berg", "anna_berg\u200b", 1),
        ("Zoe\u0308", "ZO\u00cb", 1),
        ("sub-007", "7", 1),
        ("P 01", "p1", 1),
        ("P10", "P1", 2),
        ("1-11", "11-1", 2),
        ("Anna", "Anne", 2),
    ],
)
def test_two_spellings_of_a_patient_are_one_patient_even_in_two_folders(
    tmp_path, first, second, patients
):
    for folder, name in (("a", first), ("b", second)):
        write_edf(tmp_path / folder / "night.edf")
        table = f"record,patient,onset_s,offset_s\nnight,{name},10,20\n"
        (tmp_path / folder / "seizures.csv").write_text(table, encoding="utf-8")
    corpus = find_cases([tmp_path / "a", tmp_path / "b"], Reading())
    assert len({case.patient for case in corpus.cases}) == patients
    assert any("count as one patient" in note for note in corpus.notes) == (patients == 1)


def test_a_patient_in_a_files_name_is_read_in_either_case(tmp_path):
    for name in ("chb01_03.edf", "CHB01_04.edf"):
        write_edf(tmp_path / name)
    assert len({patient for _, patient, _ in described(tmp_path)}) == 1
