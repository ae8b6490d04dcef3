"""Files to import, and a way to run `emuwatch review` on them."""

from datetime import date, time
from functools import cache

import edfio
import pytest

from emuwatch.cli.main import main
from emuwatch.recordings.simulation import SimulatedEvent, SimulatedPatient


@cache
def _ecg_mv():
    events = [SimulatedEvent("asystole", 100, 13), SimulatedEvent("seizure", 300, 60)]
    return SimulatedPatient(1, duration_s=420, events=events, sampling_frequency=256).ecg_mv()


def old_edf(path, day=date(2019, 3, 5), clock=time(22, 30), labels=("ECG",)):
    """Seven minutes, with an asystole at 100 s and an annotated seizure from 300 s to 360 s."""
    edfio.Edf(
        [
            edfio.EdfSignal(_ecg_mv() * (1 + at), 256, label=label, physical_dimension="mV")
            for at, label in enumerate(labels)
        ],
        recording=edfio.Recording(startdate=day),
        starttime=clock,
        annotations=[
            edfio.EdfAnnotation(300, 60, "Seizure"),
            edfio.EdfAnnotation(5, None, "Eyes open"),
        ],
    ).write(path)
    return path


@pytest.fixture
def review(database, monkeypatch, capsys, tmp_path):
    """Runs a command, and returns all that it printed."""
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", database)
    monkeypatch.delenv("EMUWATCH_KAFKA", raising=False)
    monkeypatch.delenv("EMUWATCH_CONFIG", raising=False)
    monkeypatch.chdir(tmp_path)

    def run(*arguments, code=0):
        with pytest.raises(SystemExit) as stopped:
            main(["review", *map(str, arguments), "--user", "dr"])
        printed = capsys.readouterr()
        assert stopped.value.code == code, printed.err
        return printed.out + printed.err

    return run
