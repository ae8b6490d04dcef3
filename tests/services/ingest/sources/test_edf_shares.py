"""A growing EDF on a share that misbehaves, and what it carries beside the ECG."""

import contextlib
import errno
import logging
import os
from pathlib import Path

import numpy as np
import pytest

from emuwatch_services.ingest.sources.hang import Hang
from tests.recordings.edf_files import edf_parts, signal
from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources.recorder_folder import RATE, START, Folder
from tests.services.ingest.sources.senders import starting

SECONDS = list(range(1, 31))
ECG = signal("EKG", np.repeat(SECONDS, RATE), RATE)
EEG = signal("Cz", np.full(30 * RATE, -77), RATE)
LAYOUTS = pytest.mark.parametrize(
    "signals", [[ECG], [ECG, EEG], [EEG, ECG]], ids=["alone", "first", "last"]
)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    return Folder(tmp_path, monkeypatch)


class File:
    """Its size and each of its bytes come when they are told to."""

    def __init__(self, folder, signals, **options):
        self._header, self.records = edf_parts(signals, records=-1, **starting(0, START), **options)
        self._folder, self.path = folder, folder.path / "a.edf"
        self.path.write_bytes(self._header)

    def resize(self, when, count):
        self._folder.at(when, lambda: os.truncate(self.path, self._place(count)))

    def write(self, when, number, end=None):
        def written():
            with self.path.open("r+b") as file:
                file.seek(self._place(number))
                file.write(self.records[number][:end])

        self._folder.at(when, written)

    def write_all(self, but=()):
        for number in set(range(len(self.records))) - set(but):
            self.write(number + 1, number)

    def _place(self, number):
        return len(self._header) + number * len(self.records[0])


def is_whole(folder, seconds=36):
    folder.follow(seconds)
    got = folder.got
    return (got.samples_uv(), got.gaps_s()) == (np.repeat(SECONDS, RATE).tolist(), [])


@LAYOUTS
@pytest.mark.parametrize(("late_s", "ahead"), [(0.7, 1), (3, 1), (0.3, 8)])
def test_a_size_that_comes_before_its_data_is_waited_out(folder, signals, late_s, ahead):
    file = File(folder, signals)
    for number in range(30):
        if number % ahead == 0:
            file.resize(number + 1, min(30, number + ahead))
        file.write(number + 1 + late_s / 2, number, end=len(file.records[0]) * 3 // 4)
        file.write(number + 1 + late_s, number)
    assert is_whole(folder)
    assert folder.got.faults == []


def test_a_belt_that_is_written_after_its_ecg_is_waited_for(folder):
    file = File(folder, [ECG, signal("Thor", np.full(30 * RATE, 500), RATE)])
    file.write_all(but=[10, 11])
    file.resize(11, 11)
    file.write(11, 10, end=2 * RATE)
    file.write(12.9, 10)
    file.write(12.9, 11)
    assert is_whole(folder)
    assert set(np.concatenate([run.values for run in folder.got.runs("belt")])) == {500}


def test_a_file_that_is_created_whole_is_followed_as_it_is_filled_in(folder):
    file = File(folder, [ECG, EEG])
    file.resize(0, 3600)
    file.write_all()
    assert (is_whole(folder), folder.got.faults) == (True, [])


@LAYOUTS
def test_a_record_that_later_ones_overtake_is_waited_for(folder, signals):
    file = File(folder, signals)
    file.write_all(but=[10, 11])
    file.write(15, 10)
    file.write(16, 11)
    assert is_whole(folder)


def test_a_record_that_never_comes_is_a_gap(folder):
    File(folder, [ECG, EEG]).write_all(but=[10])
    assert folder.follow(36) == [each for each in SECONDS if each != 11]
    assert folder.got.gaps_s() == [1]


def test_an_ecg_with_runs_of_true_zeros_does_not_fall_further_and_further_behind(folder):
    values = np.repeat(SECONDS, RATE).reshape(30, RATE)
    values[::2, 20:60] = 0
    File(folder, [signal("EKG", values.ravel(), RATE), EEG]).write_all()
    assert folder.follow(36) == SECONDS


@pytest.mark.parametrize("layout", ["first", "last", "with notes"])
def test_an_ecg_that_is_truly_zero_is_sent_as_the_flat_line_that_it_is(folder, layout):
    flat = signal("EKG", np.repeat([*SECONDS[:10], *[0] * 20], RATE), RATE)
    signals = {"first": [flat, EEG], "last": [EEG, flat], "with notes": [flat]}[layout]
    File(folder, signals, **({"onsets": range(30)} if len(signals) == 1 else {})).write_all()
    assert folder.follow(18)[:16] == [*SECONDS[:10], *[0] * 6]
    assert (folder.got.gaps_s(), folder.got.faults) == ([], [])


def test_a_file_that_grows_only_by_zeros_is_named_and_none_are_sent(folder):
    file = File(folder, [ECG, EEG])
    file.write_all(but=range(10, 30))
    for number in range(10, 30):
        file.resize(number + 1, number + 1)
    assert folder.follow(30) == SECONDS[:10]
    assert "it grows, but by zeros" in folder.got.faults[0]


@pytest.mark.parametrize(("back_s", "is_named"), [(1.5, False), (10, True)])
def test_a_size_that_steps_back_repeats_and_loses_nothing(folder, back_s, is_named):
    file = File(folder, [ECG, EEG])
    file.write_all(but=range(12, 12 + int(back_s + 1)))
    file.resize(12.5, 8)
    for number in range(8, 12 + int(back_s + 1)):
        file.write(max(12.5 + back_s, number + 1), number)
    assert is_whole(folder)
    assert any("size has stepped back" in each for each in folder.got.faults) == is_named


class Stale:
    """A listed file that fails `stat`."""

    def __init__(self, entry):
        self.name, self._path = entry.name, entry.path

    def __fspath__(self):
        return self._path

    def stat(self, *_):
        raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), self._path)

    is_file = is_symlink = stat


def go_stale(folder, monkeypatch, name, from_s, to_s):
    scandir, opened = os.scandir, Path.open

    def is_stale(path):
        return path.name == name and from_s < folder.now < to_s

    def listed(path):
        with scandir(path) as entries:
            return contextlib.nullcontext([Stale(e) if is_stale(e) else e for e in entries])

    def read(path, mode="r", **options):
        if is_stale(path) and mode == "rb":
            raise OSError(errno.ESTALE, os.strerror(errno.ESTALE), str(path))
        return opened(path, mode, **options)

    monkeypatch.setattr("emuwatch_services.ingest.sources.edf_folder.os.scandir", listed)
    monkeypatch.setattr(Path, "open", read)


def test_another_file_that_fails_stat_does_not_stop_the_bed(folder, monkeypatch):
    File(folder, [ECG]).write_all()
    (folder.path / "old.edf").touch()
    with monkeypatch.context() as patch:
        go_stale(folder, patch, "old.edf", 0, 99)
        assert is_whole(folder, 32)
    assert folder.got.faults == []


def test_its_own_file_failing_is_named_without_its_name_and_then_caught_up(folder, monkeypatch):
    File(folder, [ECG]).write_all()
    with monkeypatch.context() as patch:
        go_stale(folder, patch, "a.edf", 10, 20)
        assert is_whole(folder)
    assert set(folder.got.faults) == {f"the EDF file cannot be read: {os.strerror(errno.ESTALE)}"}


def test_a_hang_is_named_and_its_reader_is_given_up_only_once_the_share_answers():
    faults, answers = [], []

    def probe():
        if not answers:
            raise TimeoutError

    hang = Hang("a", faults.append, probe)
    hang.since = 0.0
    assert (hang.is_stuck(4), faults) == (False, [])
    assert not any(hang.is_stuck(now) for now in range(5, 60))
    assert "does not answer; check the network share" in faults[0]
    answers.append(True)
    times = iter(range(60, 10_000, 10))
    wait_for(lambda: hang.is_stuck(next(times)))


def with_notes(folder, **notes):
    signals = [EEG, ECG, signal("SpO2", np.full(30, 96), 1, "%"), signal("Thor", range(750), 25)]
    file = File(folder, signals, onsets=range(30), notes=" " * 40)
    for number, record in enumerate(file.records):
        text = f"+{number}\x14\x14\0{notes.get(f'in_{number}', '')}"
        file.records[number] = record[:-112] + text.encode().ljust(112, b"\0")
    file.write_all()


def test_channels_keep_their_rates_and_each_marker_is_sent_once_without_its_text(folder, caplog):
    caplog.set_level(logging.DEBUG)
    with_notes(
        folder,
        in_8="+8.5\x14Patient Event\x14\0+8.6\x14Ms Quixotica eats\x14\0",
        in_20="+12\x14@SeizureDetected Quixotica\x14\0",
    )
    assert is_whole(folder)
    got = folder.got
    zero_s = got.chunks[0].start_s
    found = [(each.kind, round(each.time_s - zero_s, 2)) for each in got.markers()]
    assert found == [("button", 8.5), ("eeg_seizure", 12)]
    for name, rate, values in (("spo2", 1, [96] * 30), ("belt", 25, list(range(750)))):
        assert {run.sampling_frequency for run in got.runs(name)} == {rate}
        assert np.concatenate([run.values for run in got.runs(name)]).tolist() == values
    assert "Quixotica" not in caplog.text + repr(got.chunks)


@pytest.mark.parametrize("speed", [0.5, 0.78, 1.28, 2])
def test_a_file_that_declares_a_wrong_rate_is_named_with_both(folder, speed):
    folder.record("a.edf", 1, 80, speed=speed)
    folder.follow(40)
    words = folder.got.faults[0].split()
    assert "declares 100 samples a second" in folder.got.faults[0]
    assert int(words[words.index("but") + 1]) == pytest.approx(100 * speed, rel=0.1)
