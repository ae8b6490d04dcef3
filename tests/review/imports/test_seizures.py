from datetime import UTC, date, datetime, time
from zoneinfo import ZoneInfo

import edfio
import pytest
from msgspec.structs import replace

from emuwatch.errors import InputError
from emuwatch.review.imports.seizures import import_seizures, undo_import
from emuwatch.store.queries.labels import add_missed_seizure
from emuwatch.store.queries.seizures import confirm_seizure, reject_seizure, seizures_of
from tests.support.admissions import admit
from tests.support.database import STREAM, alarm, mark, select, store
from tests.support.imports import review

__all__ = ["review"]

OSLO = ZoneInfo("Europe/Oslo")
# 22:00 on the ward, on the night in which its clocks go back.
STAY = replace(STREAM, epoch=datetime(2019, 10, 26, 20, tzinfo=UTC).timestamp())
SZCORE = (
    "onset\tduration\teventType\tvigilance\n"
    "1000\t60\tsz_foc_ia\tasleep\n2000\t30\tsz\tun\n3000\t45\tsz_gen_m_tonicClonic\tawake\n"
)


def at(seconds):
    return datetime.fromtimestamp(STAY.epoch + seconds, UTC)


class Ward:
    def __init__(self, engine, folder):
        self.engine, self.folder = engine, folder

    def do(self, act, *arguments, **options):
        with self.engine.begin() as connection:
            return act(connection, *arguments, user="dr", **options)

    def bring(self, content=SZCORE, name="events.tsv", **options):
        if content is not None:
            (self.folder / name).write_text(content)
        self.last = self.do(import_seizures, "first", self.folder / name, OSLO, **options)
        return [row.outcome for row in self.last.rows]

    def seizures(self):
        with self.engine.begin() as connection:
            return seizures_of(connection, "first")

    def onsets(self):
        return [
            each.onset_at and each.onset_at.timestamp() - STAY.epoch for each in self.seizures()
        ]


@pytest.fixture
def ward(engine, tmp_path):
    admit(engine, STAY, until_s=12 * 3600)
    return Ward(engine, tmp_path)


def test_the_preview_says_what_each_row_does_and_then_it_does_that(ward, engine):
    store(engine, mark(2020, stream=STAY), alarm(raised_s=1015, stream=STAY), stream=STAY)
    ward.do(add_missed_seizure, "first", at(3003), at(3040), type="sz_foc")
    before, table = ward.seizures(), SZCORE + "90000\t10\tsz\tun\n"
    outcomes = ["new", "timed", "already_there", "outside"]
    assert ward.bring(table, preview=True) == outcomes
    assert ward.last.rows[1].words.endswith("untimed seizure of 2019-10-26 22:33:40")
    assert ward.seizures() == before
    assert ward.bring(table) == outcomes
    after = ward.seizures()
    assert [(s.onset_at, s.duration_s, s.type, s.vigilance, s.detected) for s in after] == [
        (at(1000), 60, "sz_foc_ia", "asleep", True),
        (at(2000), 30, None, None, False),
        (at(3003), 37, "sz_foc", "awake", False),
    ]
    assert ward.bring(table) == [*["already_there"] * 3, "outside"]
    assert (ward.last.import_id, ward.seizures()) == (None, after)
    ward.do(undo_import, "first", None)
    assert [(s.seizure_id, s.onset_at, s.confirmed, s.vigilance) for s in ward.seizures()] == [
        (s.seizure_id, s.onset_at, s.confirmed, s.vigilance) for s in before
    ]
    assert ward.bring(table) == outcomes


def test_a_corrected_offset_moves_all_but_what_a_clinician_has_changed(ward):
    ward.bring(offset_s=600)
    first, second, third = (each.seizure_id for each in ward.seizures())
    ward.do(confirm_seizure, second, onset_at=at(2605), end_at=at(2630))
    ward.do(reject_seizure, third)
    assert ward.bring(offset_s=-2.5) == ["moved", "edited", "removed"]
    assert ward.onsets() == [997.5, 2605]
    assert ward.seizures()[0].seizure_id == first
    with pytest.raises(InputError, match="undo that first"):
        ward.do(undo_import, "first", ward.last.import_id - 1)
    ward.do(undo_import, "first", None)
    assert ward.onsets() == [1600, 2605]
    undone = ward.do(undo_import, "first", None)
    assert (undone.put_back, undone.kept, ward.onsets()) == (1, 2, [2605])
    assert ward.bring("onset,duration\n3600,45\n", "another.csv") == ["removed"]


def test_an_offset_as_long_as_the_gap_between_seizures_loses_none(ward, engine):
    store(engine, mark(2020, stream=STAY), stream=STAY)
    assert ward.bring(offset_s=1000) == ["timed", "new", "new"]
    assert ward.bring() == ["moved", "timed", "moved"]
    assert ward.onsets() == [1000, 2000, 3000]
    assert [s.type for s in ward.seizures()] == ["sz_foc_ia", None, "sz_gen_m_tonicClonic"]
    assert ward.bring(offset_s=-2500) == ["moved", "outside", "outside"]
    assert ward.onsets() == [500, None]
    ward.bring()
    assert ward.onsets() == [1000, 2000, 3000]


def test_a_later_export_of_the_table_moves_the_rows_that_it_shares(ward):
    ward.bring("onset,duration\n2000,30\n", "monday.csv", offset_s=100)
    assert ward.bring("onset,duration\n500,9\n2000,30\n", "tuesday.csv") == ["new", "moved"]
    assert ward.onsets() == [500, 2000]


@pytest.mark.parametrize(
    ("table", "options", "onset_s"),
    [
        ("onset,duration\n2019-10-26 23:00:00,20\n", {"offset_s": 40}, 3640),
        ("onset,duration\n2019-10-27 04:00:00,20\n", {}, 7 * 3600),
        ("onset,duration\n2019-10-27T02:30:00+01:00,20\n", {}, 5.5 * 3600),
        ("date,onset clock,duration\n2019-10-27,04:00:00,20\n", {"offset_s": -40}, 7 * 3600 - 40),
        ("onset clock,duration\n21:59:50,20\n", {"offset_s": 40}, 30),
        ("onset,duration\n100,20\n", {"start": at(3600), "offset_s": 5}, 3705),
        ("onset,duration,eventType,dateTime\n100,20,sz,2019-10-26 23:00:00\n", {}, 3700),
        ("record,onset,duration\na,100,20\nb,200,20\n", {"record": "b"}, 200),
    ],
)
def test_a_tables_times_are_placed_in_the_stay(ward, table, options, onset_s):
    assert ward.bring(table, "table.csv", **options) == ["new"]
    assert (ward.onsets(), ward.seizures()[0].duration_s) == ([onset_s], 20)


def test_what_could_mean_two_things_is_refused_whole(ward):
    for table, cause in (
        ("onset,duration\n100,20\n2019-10-27 02:30:00,20\n", r"line 3: .* could be"),
        ("record,onset,duration\na,100,20\nb,200,20\n", "name one of them"),
        ("onset,duration\n43765.125,20\n", "looks like a spreadsheet's date"),
        ("onset,duration,eventType,Date Time\n9,20,sz,43764.9\n", "not one clear date"),
    ):
        with pytest.raises(InputError, match=cause):
            ward.bring(table, "table.csv")
    assert ward.seizures() == []


def test_annotations_need_no_signal_and_are_imported_and_undone_by_command(ward, review, engine):
    notes = [
        edfio.EdfAnnotation(100, None, "Seizure onset"),
        edfio.EdfAnnotation(150, None, "Seizure end"),
    ]
    when = {"recording": edfio.Recording(startdate=date(2019, 10, 26)), "starttime": time(23)}
    edfio.Edf([], annotations=notes, **when).write(ward.folder / "eeg.edf")
    said = review("import-seizures", "first", "eeg.edf", "--offset", "3", "--timezone", OSLO)
    assert "2019-10-26 23:01:43  2019-10-26 23:02:33" in said
    assert ward.onsets() == [3703]
    assert "put back as they were: 1" in review("undo-import", "first")
    assert "left to undo" in review("undo-import", "first", code=2)
    assert select(engine, "SELECT * FROM reporting.labels") == ward.seizures() == []
    assert select(engine, "SELECT action FROM audit_log ORDER BY entry_id") == [
        ("import_seizures",),
        ("undo_import",),
    ]
