import csv
import io
from datetime import datetime

import numpy as np
import pytest

from emuwatch.messages.analysis import FeatureRow, Features, Findings, Score
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.recordings.reader import open_ecg
from emuwatch.review.exports.formats import FORMATS, write_export
from emuwatch.store.queries.labels import label_alarm
from tests.support.admissions import admit, at
from tests.support.database import alarm, chunks, store, wave


@pytest.fixture
def exported(engine, connection):
    admit(engine, name="=Marsh")
    beats = [Beat(time_s, time_s) for time_s in (10.5, 610.0, 1300.25)]
    store(
        engine,
        *chunks(10, 14),
        *chunks(20, 22),
        Beats(1301, [*beats, Second(12, 13, Quality.NOISY, 1.5)]),
        Features(1301, [FeatureRow(11, 11, {"rr_ms": 800.0})]),
        Findings(1301, [Score(12, "csi", "csi_50", -2.5, None, "csi-1")]),
        alarm(ended_s=120),
        alarm("seizure-2", 1000, ended_s=1020),
    )
    label_alarm(connection, "seizure-1", "false", user="@dr", note="Marsh stood up")

    def export(name, **options):
        write_export(connection, "first", name, file := io.BytesIO(), **options)
        return file.getvalue()

    return export


def rows(written):
    return list(csv.DictReader(io.StringIO(written.decode("utf-8-sig"), newline="")))


def test_no_export_names_the_patient_unless_asked(exported):
    assert [name for name in FORMATS if b"Marsh" in exported(name)] == []
    first = rows(exported("alarms", identify=True))[0]
    assert (first["name"], first["record_number"], first["verdict"]) == (
        "'=Marsh",
        "'0042",
        "false",
    )
    (label,) = rows(exported("labels", identify=True))
    assert (label["labelled_by"], label["note"]) == ("'@dr", "Marsh stood up")


def test_every_table_counts_from_the_first_sample_and_leaves_missing_empty(exported):
    beats = rows(exported("beats", timezone="Asia/Tokyo"))
    assert [row["time_s"] for row in beats] == ["0.5", "600.0", "1290.25"]
    assert datetime.fromisoformat(beats[0]["time"]) == at(10.5)
    assert beats[0]["time"].endswith("+09:00")
    (features,), (score,), (second,) = (
        rows(exported(n)) for n in ("features", "scores", "quality")
    )
    assert (features["time_s"], features["rr_ms"], features["csi_50"]) == ("1.0", "800.0", "")
    assert (score["value"], score["limit"]) == ("-2.5", "")
    assert (second["time_s"], second["quality"], second["muscle"]) == ("2.0", "noisy", "")


def test_a_span_has_only_what_overlaps_it(exported):
    span = {"start": at(500), "end": at(1100)}
    assert [row["alarm_id"] for row in rows(exported("alarms", **span))] == ["seizure-2"]
    assert len(rows(exported("beats", **span))) == 1
    assert rows(exported("labels", **span)) == []


def test_with_no_confirmed_seizure_the_events_are_one_background_row(exported):
    header, row = (line.split("\t") for line in exported("events").decode().splitlines())
    assert header[:3] == ["onset", "duration", "eventType"]
    assert [*row[:3], row[-1]] == ["0.00", "12.00", "bckg", "12.00"]


def test_the_ecg_table_reads_back_with_its_gap(exported, tmp_path):
    (tmp_path / "ecg.csv").write_bytes(exported("ecg"))
    first, second = open_ecg(tmp_path / "ecg.csv").messages()
    assert second.start_s == pytest.approx(10, abs=1e-3)
    np.testing.assert_allclose(first.ecg_mv, wave(10, 1024), atol=5e-4)
