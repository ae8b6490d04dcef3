"""The belt, the oximeter and the button in each format."""

import numpy as np
import pytest

from emuwatch.errors import InputError
from emuwatch.recordings.channels import Channel, Wanted, choose_lead, read_choices
from emuwatch.recordings.reader import open_ecg
from tests.recordings.edf_files import signal, write_edf

LABELS = {
    "spo2": "SpO2|SpO₂|SaO2|OSAT|Sat|O2 Sat|SatO2|POL SpO2|SaO2 X9|SpO2_OSat|Oxygen saturation",
    "belt": "THOR RES|ABDO RES|thor+|RESP,|RSP|EEG RESP1-REF|Effort THO|ChestBelt|RIP Abdom",
    "button": "Patient Event|PatientEvent|Event button",
    None: "PR|Pleth|Pulse|OX stat|SpO2 Pleth|SpO2 status|Resp rate|RespRate|Resp oro-nasal|Airflow"
    "|Resp Therm|Resp CO2|EMG chest|Response|EEG O2|Event|Status",
}


def beside(*channels, choices=None):
    lead = choose_lead([Channel("ECG", "mV"), *channels], None, choices)
    return {name: each.label for name, each in lead.beside.items()}, lead.warnings


def channels_of(path, **options):
    """Each one's rate, and its values by their times."""
    found = {}
    for chunk in open_ecg(path, **options).messages(0.7):
        for run in chunk.runs:
            rate, values = found.setdefault(run.name, (run.sampling_frequency, {}))
            for at, value in enumerate(run.values.tolist()):
                values[round(chunk.start_s + run.offset_s + at / rate, 3)] = round(value, 3)
    return found


@pytest.mark.parametrize("name", LABELS)
def test_real_labels(name):
    for label in LABELS[name].split("|"):
        assert beside(Channel(label))[0] == ({name: label} if name else {})


def test_a_rate_and_a_depth_electrode_are_no_sensors():
    assert beside(Channel("RESP", "pm"))[0] == {}
    contacts = [Channel(f"{name}{at}", "uV") for name in ("RSP", "SAT") for at in range(1, 5)]
    assert beside(*contacts, Channel("Resp1"), Channel("Resp2"))[0] == {"belt": "Resp1"}


def test_the_plausible_oximeter_is_preferred_and_a_voltage_is_warned_of():
    volts, broken = Channel("SaO2 X9", "uV"), Channel("Sat", "%", fault="no range")
    assert beside(volts, broken, Channel("OSAT"), Channel("SpO2", "%")) == ({"spo2": "SpO2"}, [])
    assert beside(volts, broken, Channel("OSAT")) == ({"spo2": "OSAT"}, [])
    assert "'SaO2 X9' is in uV, and is taken as %" in beside(volts)[1][0]
    assert beside(volts, choices={"spo2": Wanted(gain=0.1)})[1] == []
    assert beside(volts, choices={"spo2": None}) == ({}, [])


def test_choices_on_the_command_line():
    choices = read_choices(["belt=OFF", "SpO2 = DC 1 * .5 - 2", "button=thor+"])
    assert choices == {"belt": None, "spo2": Wanted("DC 1", 0.5, -2), "button": Wanted("thor+")}
    for text in ("belt", "co2=X1", "spo2=DC1*x", "belt="):
        with pytest.raises(InputError, match="write NAME=LABEL"):
            read_choices([text])


@pytest.mark.parametrize("bdf", [False, True])
def test_edf_with_a_gap(tmp_path, bdf):
    signals = [
        signal("ECG", np.zeros(750), 250),
        signal("Thor", np.arange(30), 10),
        signal("SpO2", [970, 960, 880], 1, "%", low=0, high=100, digital_low=0, digital_high=1000),
        signal("Patient Event", [0, 0, 0, 1, 0, 0], 2),
    ]
    found = channels_of(write_edf(tmp_path / "a.edf", signals, onsets=[0, 1, 7], bdf=bdf))
    assert found["spo2"] == (1, {0: 97, 1: 96, 7: 88})
    assert (found["belt"][0], found["belt"][1][7.5], found["button"][1][1.5]) == (10, 25, 1)


def test_a_channel_that_is_too_slow_is_left_out(tmp_path):
    signals = [signal("ECG", np.zeros(6000), 3000), signal("SpO2", [97, 96], 1, "%")]
    path = write_edf(tmp_path / "a.edf", signals, record_s=30)
    assert channels_of(path) == {}
    assert "oximeter is left out: channel 'SpO2' has a sampling rate" in open_ecg(path).warnings[0]


def test_brainvision_applies_the_resolution_and_then_the_scale(tmp_path):
    (path := tmp_path / "a.vhdr").write_text(
        "[Common Infos]\nNumberOfChannels=3\nSamplingInterval=4000\n"
        "[Channel Infos]\nCh1=ECG,,1,uV\nCh2=DC1,,0.001,V\nCh3=Resp,,x,uV\n"
    )
    np.tile(np.array([0, 900, 5], "<i2"), 500).tofile(tmp_path / "a.eeg")
    found = channels_of(path, choices={"spo2": Wanted("DC1", 50, 50)})
    assert (list(found), found["spo2"][0], set(found["spo2"][1].values())) == (
        ["spo2"],
        31.25,
        {95},
    )
    assert "belt is left out: its header gives 'x'" in open_ecg(path).warnings[0]


def test_wfdb_signals_keep_their_own_rates(tmp_path):
    (path := tmp_path / "a.hea").write_text(
        "a 3 25 50\na.dat 16x10 200/mV 16 0 0 0 0 II\n"
        "a.dat 16x20 1/NU 16 0 0 0 0 RESP,\na.dat 16 10/% 16 0 0 0 0 SpO2\n"
    )
    np.tile(np.array([0] * 10 + [*range(20), 965], "<i2"), 50).tofile(tmp_path / "a.dat")
    found = channels_of(path)
    assert (found["belt"][0], found["belt"][1][1.002]) == (500, 1)
    assert found["spo2"] == (25, {round(at / 25, 3): 96.5 for at in range(50)})


def test_a_slow_column_of_text_holds_between_its_values_but_not_over_a_missing_one(tmp_path):
    spo2 = {row: 90 + row // 100 for row in range(0, 1000, 100) if row != 700}
    rows = (f"{row / 100},0.1,{spo2.get(row, '')}\n" for row in range(1000))
    (path := tmp_path / "a.csv").write_text("time,ECG (mV),SpO2 (%)\n" + "".join(rows))
    values = channels_of(path)["spo2"][1]
    assert (values[0.495], values[6.495], values[9.495]) == (90, 96, 99)
    assert np.isnan(values[7.495])
