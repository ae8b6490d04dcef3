import json
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from emuwatch.cli import fit as fit_command
from emuwatch.cli import ward_commands
from emuwatch.cli.main import main
from emuwatch.errors import InputError
from emuwatch.messages.analysis import Calibration, Findings
from emuwatch.messages.commands import Reply
from emuwatch.messages.ward import BedStatus
from emuwatch.review.fit import fit_to_patient
from emuwatch.store.access.audit import search_audit
from emuwatch.store.queries.labels import add_missed_seizure
from tests.support.admissions import admit, at
from tests.support.database import EPOCH, STREAM, database, engine, store
from tests.support.heartbeats import beats_of, rise, sinus_times

__all__ = ["database", "engine"]

STRONG_S, WEAK_S, SILENT_S, STIR_S = 600, 3590, 1800, 2700


@pytest.fixture
def stay(engine):
    """Over an hour, so that the weak seizure lies across two of the pieces that are read."""
    changes = rise(STRONG_S, 65), rise(WEAK_S, 24, for_s=20), rise(STIR_S, 17, for_s=5)
    admit(engine)
    store(engine, beats_of(sinus_times(3900, *changes)))

    def fit(*onsets_s):
        with engine.begin() as connection:
            for onset_s in onsets_s:
                span = at(onset_s), at(onset_s + 60)
                add_missed_seizure(connection, STREAM.admission, *span, user="dr")
            return fit_to_patient(connection, STREAM.admission, "adult", "standard")

    return fit


def test_each_limit_shows_what_it_catches_and_costs_and_the_best_is_suggested(stay, engine):
    with pytest.raises(InputError, match="has been confirmed"):
        stay()
    found = stay(STRONG_S, WEAK_S)
    trials = {trial.limit_bpm: trial for trial in found.trials}
    assert [trials[limit].caught for limit in (None, 50, 20)] == [[1, 0], [1, 0], [1, 1]]
    assert (trials[20].other_pages, trials[15].other_pages) == (0, 1)
    assert trials[15].other_pages_per_day == pytest.approx(24 * 3600 / 3900, rel=0.01)
    assert [round(each.rise_bpm, -1) for each in found.seizures] == [70, 30]
    assert found.trials[found.suggested] is trials[20]
    assert [trial.limit_bpm for trial in found.trials if trial.in_force] == [None]

    limits = {"surge_bpm": 22.0, "plateau_percent": 40.0, "convulsion_s": 30.0}
    store(engine, Findings(3890, calibrations=[Calibration(3890, "ictal", 1, limits, True)]))
    found = stay(SILENT_S)
    assert [trial.limit_bpm for trial in found.trials if trial.in_force] == [22]
    assert "1 confirmed seizure did not move the heart enough" in found.advice[1]

    other = {"detector": "ictal", "statistic": "plateau_percent", "limit": 40.0}
    store(
        engine, Reply("c", "dr", "override_limit", EPOCH, True, "", "A1", STREAM.admission, **other)
    )
    assert [trial.limit_bpm for trial in stay().trials if trial.in_force] == [None]


def test_it_says_when_the_seizures_do_not_move_the_heart_enough(stay):
    found = stay(SILENT_S, STIR_S)
    assert found.suggested is None
    assert "do not move the heart enough" in found.advice[0]


def test_a_seizure_after_a_transfer_is_replayed_on_the_new_beds_clock(engine):
    moved = replace(STREAM, bed="B2", epoch=EPOCH + 500.4)
    admit(engine)
    store(engine, beats_of(sinus_times(300)))
    store(engine, beats_of(sinus_times(400, rise(200))), stream=moved)
    with engine.begin() as connection:
        for onset_s in (700, 380):
            add_missed_seizure(connection, STREAM.admission, at(onset_s), None, user="dr")
        found = fit_to_patient(connection, STREAM.admission, "adult", "standard")
    assert found.trials[0].caught == [True]
    assert "Left out, since no signal is stored from then: 1 confirmed seizure." in found.advice


def test_the_command_prints_the_fit_records_the_look_and_applies_a_limit(
    stay, database, engine, monkeypatch, capsys
):
    stay(STRONG_S, WEAK_S)
    bed, sent = BedStatus(bed="A1", admission=STREAM.admission, admitted=True), []
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", database)
    monkeypatch.setattr(fit_command, "ward_status", lambda: SimpleNamespace(beds=[bed]))
    monkeypatch.setattr(ward_commands, "_ask", sent.append)

    def run(*arguments):
        with pytest.raises(SystemExit):
            main(["fit", *arguments, "--user", "dr"])
        printed = capsys.readouterr()
        return printed.out + printed.err

    assert "To set it: emuwatch fit A1 --apply 20" in run("A1")
    assert json.loads(run("A1", "--json"))["trials"][0]["caught"] == [True, False]
    assert "nobody is in bed B2" in run("B2")
    run("A1", "--apply", "20")
    assert [(one.statistic, one.limit, one.user) for one in sent] == [("surge_bpm", 20, "dr")]
    with engine.begin() as connection:
        assert "fit_to_patient" in {entry.action for entry in search_audit(connection)}
