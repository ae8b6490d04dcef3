"""Both imports take the user's own words for a seizure."""

from tests.support.admissions import admit
from tests.support.database import select
from tests.support.imports import old_edf, review

__all__ = ["review"]

LABELS = ("--seizure-label", "Приступ", "--seizure-end-label", "Конец")
MARKS = "onset,event\n100,Seizure\n300,Приступ\n345,Конец\n"


def test_a_recordings_marks_can_be_named(review, tmp_path):
    (tmp_path / "a.csv").write_text(MARKS, "cp1251")
    said = review(
        "import", old_edf(tmp_path / "a.edf"), "--seizures", "a.csv", *LABELS, "--preview"
    )
    assert ("line 3" in said, "22:35:45" in said, "line 2" in said) == (True, True, False)


def test_a_stays_marks_can_be_named(review, engine, tmp_path):
    admit(engine, until_s=1500)
    (tmp_path / "a.csv").write_text(MARKS, "cp1251")
    review("import-seizures", "first", "a.csv", *LABELS)
    assert select(engine, "SELECT duration_s FROM reporting.seizures") == [(45,)]
