from emuwatch.config.limits import ADULT
from tests.alarms.tapes import Tape, resting


def test_a_brief_loose_lead_is_shown_and_a_longer_one_is_paged():
    assert resting().loose_lead(13).beating(70, 30).kinds() == ["lead_off"]
    assert resting().loose_lead(17).beating(70, 30).kinds() == ["LEAD_OFF"]


def test_a_line_that_goes_flat_with_no_artefact_pages_as_soon_as_asystole_would():
    assert resting().flat(3).beating(70, 30).kinds() == ["lead_off"]
    assert resting().flat(4).beating(70, 30).kinds() == ["LEAD_OFF"]


def test_a_lead_that_comes_off_during_bradycardia_pages_at_once():
    assert resting().beating(30, 30).loose_lead(4).kinds() == ["BRADYCARDIA", "LEAD_OFF"]


def test_a_lead_that_makes_and_breaks_contact_is_one_alarm():
    tape = resting()
    for _ in range(30):
        tape.loose_lead(4).beating(70, 3)
    assert tape.beating(70, 30).kinds() == ["LEAD_OFF"]


def test_a_lead_is_back_on_once_beats_show_between_bursts_of_artefact():
    tape = resting().loose_lead(6)
    for _ in range(5):
        tape.beating(70, 3).noise(1)
    assert tape.beating(70, 30).kinds() == ["lead_off"]


def test_a_beatless_mix_of_flat_and_readable_seconds_pages():
    tape = Tape()
    for _ in range(10):
        tape.flat(1).silent(1)
    assert "ASYSTOLE" in tape.kinds()


def test_poor_signal_pages_only_if_it_lasts():
    assert resting().noise(15).beating(70, 60).kinds() == []
    assert resting().noise(200).beating(70, 60).kinds() == ["poor_signal"]
    assert resting().noise(310).beating(70, 60).kinds() == ["POOR_SIGNAL"]


def test_a_loose_lead_is_not_also_poor_signal_unless_its_own_alarm_is_off():
    tape = resting().loose_lead(400)
    assert tape.kinds() == ["LEAD_OFF"]
    assert tape.kinds(ADULT.changed({"lead_off": {"enabled": False}})) == ["POOR_SIGNAL"]


def test_signal_that_is_mostly_gaps_too_short_for_no_data_is_poor_signal():
    tape = resting()
    for _ in range(40):
        tape.gap(7).beating(70, 3)
    assert tape.kinds() == ["POOR_SIGNAL"]
    assert resting().gap(12).beating(70, 60).gap(600).beating(70, 60).kinds() == []


def test_a_long_gap_does_not_count_towards_the_page_for_poor_signal():
    assert "POOR_SIGNAL" not in resting().gap(420).noise(30).beating(70, 60).kinds()
    assert "POOR_SIGNAL" not in resting().noise(30).gap(420).beating(70, 60).kinds()
