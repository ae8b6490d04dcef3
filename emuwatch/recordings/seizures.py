"""When the seizures in a recording were, by its seizure table or its own annotations."""

import re
from pathlib import Path

from emuwatch.recordings.marks.pairing import Mark, Marked, MarkedSeizure, listing, pair
from emuwatch.recordings.marks.seizure_table import SeizureTable
from emuwatch.recordings.marks.wording import Meaning, meaning_of
from emuwatch.recordings.recording import Recording

__all__ = [
    "Marked",
    "MarkedSeizure",
    "SeizureTable",
    "find_seizure_table",
    "folder_table",
    "marks_of",
]

_FOLDER_TABLES = (r"seizures\.tsv", r"seizures\.csv", r"seizures-list.*\.txt", r"chb.*summary\.txt")
_SAME_SEIZURE_S = 60.0


def marks_of(recording: Recording, table: SeizureTable | None) -> Marked | None:
    """A table that covers the recording overrules its annotations. None if there is neither.

    What may have been meant as a seizure, and does not count, goes into the recording's warnings.
    """
    annotated = _annotated(recording)
    if table is None or (not table.covers(recording.name) and annotated.seizures):
        if annotated.doubtful:
            recording.warnings.append(
                f"its annotations {listing(annotated.doubtful)} do not count as seizures"
            )
        annotated.is_complete = bool(annotated.seizures)
        return annotated if annotated.used or annotated.passed_over else None
    marked = table.marks_in(recording)
    if unlisted := [
        each
        for each in annotated.seizures
        if not any(
            other.onset_s - _SAME_SEIZURE_S <= each.offset_s
            and each.onset_s <= other.offset_s + _SAME_SEIZURE_S
            for other in marked.seizures
        )
    ]:
        recording.warnings.append(
            f"its annotations mark seizures that {table.path.name} lacks ({len(unlisted)}, the "
            f"first at {unlisted[0].onset_s:.0f} s); the table is used"
        )
    return marked


def _annotated(recording: Recording) -> Marked:
    marks = []
    for each in recording.annotations():
        meaning, offset_s = meaning_of(each.text), each.onset_s + each.duration_s
        text, onset_s = each.text, each.onset_s
        if meaning is Meaning.SEIZURE and (offset_s < 0 or onset_s > recording.duration_s):
            text, meaning = f"{text[:20]}, outside the signal", Meaning.UNCLEAR
        marks.append(Mark(max(0.0, onset_s), offset_s, text, meaning))
    return pair(marks, "the annotations")


def find_seizure_table(recording_path: Path | str) -> Path | None:
    """A recording's BIDS events or TUH labels, or else its folder's table."""
    path = Path(recording_path).absolute()
    events = f"{path.stem.rpartition('_')[0] or path.stem}_events.tsv"
    places = [
        path.with_name(f"{path.stem}_events.tsv"),
        path.with_name(events),
        *(path.parent.parent / modality / events for modality in ("eeg", "ieeg", "ecg")),
        *(path.with_suffix(suffix) for suffix in (".csv_bi", ".tse_bi", ".tse")),
        *filter(_is_tuh_csv, [path.with_suffix(".csv")]),
    ]
    return next((place for place in places if place.is_file()), None) or folder_table(path.parent)


def folder_table(folder: Path) -> Path | None:
    """The table that serves all of a folder's recordings."""
    files = sorted(folder.glob("[sScC][eEhH]*"))
    found = (
        file
        for pattern in _FOLDER_TABLES
        for file in files
        if re.fullmatch(pattern, file.name, re.IGNORECASE) and file.is_file()
    )
    return next(found, None)


def _is_tuh_csv(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return b"csv_v1" in file.read(64)
    except OSError:
        return False
