from datetime import datetime, timedelta

import numpy as np
import pytest

from emuwatch.recordings.reader import open_recording
from tests.recordings.reading import refusal, samples_of, stretches_of

MV = np.round(1.5 * np.sin(np.arange(1000) / 7), 3)
START = datetime.fromisoformat("2024-02-01 23:59:58")


def table(header="time_s,ECG (mV)", time=lambda s: f"{s:.3f}", rate=250, rows=range(1000)):
    return "\n".join([header, *(f"{time(row / rate)},{MV[row]}" for row in rows)]) + "\n"


def european(text):
    return text.replace(",", ";").replace(".", ",")


def dated(form):
    return lambda s: (START + timedelta(seconds=s)).strftime(form)


def saved(tmp_path, content):
    (path := tmp_path / "a.CSV").write_bytes(
        content if isinstance(content, bytes) else content.encode()
    )
    return path


FORMS = {
    "plain": table(),
    "byte-order mark": table().encode("utf-8-sig"),
    "UTF-16": table().replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": table().encode("utf-16-be"),
    "code page": ("Ableitung für Müller\n" + table()).encode("cp1252"),
    "semicolons and decimal commas": european(table()),
    "quoted decimal commas": '"' + european(table()).replace(";", '","').replace("\n", '"\n"')[:-1],
    "title": "Ward 4, bed 2\nRate,250\n\n" + table(),
    "declared separator": "sep=;\n" + european(table()),
    "blank rows": table().replace("\n", "\r\n\r\n,\r\n"),
    "upper case": table().upper(),
    "spaces": table("# t,ecg_mv").replace(",", "   "),
    "units row": table("'Elapsed time','MLII'\n'seconds','mV'"),
    "milliseconds": table("Time [ms],ECG [mV]", lambda s: round(s * 1000)),
    "Unix milliseconds": table("timestamp,ecg_mv", lambda s: 1_700_000_000_000 + round(s * 1000)),
    "clock past midnight": table(time=dated("%H:%M:%S.%f")),
    "ISO dates": table(time=dated("%Y-%m-%dT%H:%M:%S.%f+01:00")),
    "day first": table(time=dated("%d/%m/%Y %H:%M:%S.%f")),
    "month first": table(time=dated("%m/%d/%Y %I:%M:%S.%f %p")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_saving_a_table_gives_the_same_signal(tmp_path, form):
    recording = open_recording(saved(tmp_path, FORMS[form]))
    np.testing.assert_allclose(samples_of(recording), MV, rtol=1e-6)
    assert (recording.sampling_frequency, recording.duration_s, recording.warnings) == (250, 4, [])


@pytest.mark.parametrize("heading", ["", "ECG\n", "value\n", "Exported from bed 4\n"])
@pytest.mark.parametrize("mark", ".,")
def test_one_column_takes_its_rate_from_the_caller(tmp_path, heading, mark):
    path = saved(tmp_path, heading + "\n".join(map(str, MV)).replace(".", mark))
    recording = open_recording(path, sampling_frequency=200)
    np.testing.assert_allclose(samples_of(recording), MV, rtol=1e-6)
    assert "taken as mV" in recording.warnings[0]
    assert "--fs" in refusal(path)


def test_a_micro_sign_in_a_code_page_is_a_unit(tmp_path):
    recording = open_recording(saved(tmp_path, table("time,EKG (µV)").encode("cp1252")))
    np.testing.assert_allclose(samples_of(recording), MV / 1000, rtol=1e-6)


@pytest.mark.parametrize(("rate", "decimals"), [(360, 3), (256, 3), (256, 2), (512, 6), (100, 2)])
def test_rounded_times_give_the_whole_rate(tmp_path, rate, decimals):
    recording = open_recording(saved(tmp_path, table(time=lambda s: round(s, decimals), rate=rate)))
    assert recording.sampling_frequency == rate
    assert len(stretches_of(recording)) == 1


def test_a_jump_in_time_is_a_gap_and_an_empty_cell_is_a_missing_sample(tmp_path):
    text = table(rows=[*range(250), *range(750, 900), *range(901, 1000)])
    recording = open_recording(saved(tmp_path, text.replace(f"0.012,{MV[3]}", "0.012,")))
    assert stretches_of(recording) == [[0, 1], [3, 3.6], [3.604, 4]]
    assert np.flatnonzero(np.isnan(samples_of(recording))).tolist() == [3]


def test_a_broken_belt_does_not_stop_the_ecg(tmp_path):
    text = table().replace("\n", ",5\n").replace("(mV),5", "(mV),Resp") + "4.0,0,ERR"
    recording = open_recording(saved(tmp_path, text))
    assert (len(samples_of(recording)), next(recording.messages()).belt) == (1001, None)
    assert "belt is left out: line 1002" in recording.warnings[0]


def test_a_long_file_keeps_its_rate_its_gaps_and_its_line_numbers(tmp_path):
    rows = [*range(50_000), *range(50_360, 120_000)]
    text = "t,ecg_uv\n\n" + "".join(f"{row / 360:.3f},{row}\n" for row in rows)
    recording = open_recording(saved(tmp_path, text))
    np.testing.assert_allclose(samples_of(recording), np.array(rows) / 1000, rtol=1e-6)
    assert stretches_of(recording) == [[0, 138.889], [139.889, 333.333]]
    assert f"line {len(rows) + 3}: the time runs backwards" in refusal(
        saved(tmp_path, text + "1,1")
    )


def test_dates_give_the_time_of_day(tmp_path):
    recording = open_recording(saved(tmp_path, FORMS["ISO dates"]))
    assert (recording.started_at, recording.clock_s) == (START, 86_398)


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("", {}, "it is empty"),
        ("time,ecg\n", {}, "no numbers"),
        (b"PK\3\4\0\0", {}, "workbook"),
        (bytes(range(256)), {}, "neither text nor"),
        ("1," * 40_000, {}, "a line of over"),
        ("1," * 2000 + "1", {}, "2001 channels"),
        (table("time,Fp1"), {}, "--channel from 'time', 'Fp1'"),
        (table("time,rr_ms"), {}, "--input rr"),
        (table(), {"sampling_frequency": 500}, "--fs is 500 Hz but 'time_s' gives 250 Hz"),
        (table(), {"sampling_frequency": float("nan")}, "must be from 100"),
        (table(rate=10), {}, "10 Hz, outside 100 to 16384 Hz"),
        (table("time,ecg", lambda s: round(s * 1000)), {}, "put its unit in its heading"),
        (table(time=dated("%H:%M:%S")), {}, "too coarse"),
        (table(rows=[*range(500), *range(9)]), {}, "line 502: the time runs backwards"),
        (table() + "4.0,oops\n", {}, "line 1002: 'oops' is not a number"),
        (table().replace("0.000,0.0", "0.000,#REF!"), {}, "line 2: '#REF!' is not a number"),
        (table() + "#DIV/0!,1\n", {}, "line 1002: '#DIV/0!' is not a number"),
        (table() + "4.0,1,5\n", {}, "line 1002 has 3 values"),
        ("995,1011\n994,1012\n" * 9, {"sampling_frequency": 200}, "two columns or one number"),
        ("t;ecg\n0,000;1.234\n0,004;812\n", {}, "'1.234' could be 1234"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(tmp_path, content, options, cause):
    assert cause in refusal(saved(tmp_path, content), **options)


def test_a_rate_that_changes_is_refused(tmp_path):
    times_s = np.r_[np.arange(2000) / 250, 8 + np.arange(2000) / 200]
    assert "not evenly spaced" in refusal(
        saved(tmp_path, "t,ecg\n" + "".join(f"{s:.3f},0\n" for s in times_s))
    )


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    assert refusal(tmp_path / "none.edf").endswith("none.edf: No such file or directory")
    assert refusal(tmp_path).endswith("it is a folder")


def test_an_ecg_that_starts_late_is_missing_until_then(tmp_path):
    rows = "".join(f"{at / 250},{'' if at < 500 else 0.25}\n" for at in range(600))
    (path := tmp_path / "late.csv").write_text(f"time,ECG (mV)\n{rows}")
    np.testing.assert_array_equal(samples_of(open_recording(path)), [np.nan] * 500 + [0.25] * 100)


@pytest.mark.parametrize("row", ["{0},2024-03-13 22:30:00.{1:03},0.25", "0,{1:03} 0,25"])
def test_a_space_parts_columns_only_between_numbers(tmp_path, row):
    heading = "n,time,ECG" if ":" in row else "time ECG"
    rows = "".join(f"{row.format(at, 4 * at)}\n" for at in range(200))
    (path := tmp_path / "spaces.csv").write_text(f"{heading}\n{rows}")
    recording = open_recording(path)
    assert (recording.sampling_frequency, set(samples_of(recording))) == (250, {0.25})


@pytest.mark.parametrize("rate", [None, 130])
def test_of_several_time_columns_the_sensors_gives_the_rate_and_the_phones_the_start(
    tmp_path, rate
):
    lines = ["Phone timestamp;sensor timestamp [ns];timestamp [ms];ecg [uV]"]
    for n in range(1300):
        phone = f"2024-03-14T22:10:{(n // 73 + 1) * 73 / 130:06.3f}"
        lines.append(f"{phone};{599616 * 10**12 + n * 10**9 // 130};{n / 0.13:.3f};{n}")
    (path := tmp_path / "polar.txt").write_text("\n".join(lines))
    recording = open_recording(path, sampling_frequency=rate)
    assert (recording.sampling_frequency, stretches_of(recording)) == (130, [[0, 10]])
    assert (recording.channel, int(recording.clock_s)) == ("ecg", 79_800)


@pytest.mark.parametrize("at", [5, 900])
def test_a_thousands_mark_among_whole_numbers_is_not_taken_for_a_decimal_one(tmp_path, at):
    rows = [f"{n};{'1,739' if n == at else 100 + n % 50}" for n in range(1000)]
    (path := tmp_path / "a.csv").write_text("\n".join(["n;ecg_uv", *rows]))
    assert f"line {at + 2}: '1,739' could be 1739" in refusal(path, sampling_frequency=250)


def test_a_row_of_totals_is_not_a_sample(tmp_path):
    (path := tmp_path / "a.csv").write_text("n,ecg_mv\n1,0.5\n2,0.25\nTotal,0.75\n")
    assert samples_of(open_recording(path, sampling_frequency=250)).tolist() == [0.5, 0.25]


@pytest.mark.parametrize(("packet", "jitter_s"), [(73, 0.008), (10, 0.02), (73, 0.003)])
def test_packets_whose_stamps_overlap_are_unbroken_and_a_lost_one_is_a_gap(
    tmp_path, packet, jitter_s
):
    rows = np.r_[0:1460, 1590:2730]
    shifts_s = np.random.default_rng(0).uniform(-jitter_s, jitter_s, 300)
    times_ns = (rows / 130 + shifts_s[rows // packet]) * 1e9 + 6e17
    text = "".join(f"{at:.0f};{at % 50:.0f}\n" for at in times_ns)
    (path := tmp_path / "a.csv").write_text(f"sensor timestamp [ns];ecg [uV]\n{text}")
    recording = open_recording(path)
    assert recording.sampling_frequency == 130
    np.testing.assert_allclose(stretches_of(recording), [[0, 11.23], [12.23, 21]], atol=0.05)


@pytest.mark.parametrize("bad_rows", [1, 3, 150, 200])
@pytest.mark.parametrize("bad", ["(0.038)", "0.038-", "0.03 mV"])
@pytest.mark.parametrize("heading", ["ECG (mV)", "value"])
def test_the_first_bad_number_is_named_however_many_follow(tmp_path, bad_rows, bad, heading):
    rows = (f"{at / 250},{bad if at < bad_rows else 0.1}\n" for at in range(200))
    (path := tmp_path / "a.csv").write_text(f"time_s,{heading}\n" + "".join(rows))
    assert f"line 2: {bad!r} is not a number" in refusal(path)


def test_a_time_with_its_unit_in_the_cell_is_named(tmp_path):
    rows = "".join(f"{at / 200:.3f} s,0.1\n" for at in range(50))
    (path := tmp_path / "a.csv").write_text(f"time,ECG (mV)\n{rows}")
    assert "line 2: '0.000 s' is not a number" in refusal(path)
