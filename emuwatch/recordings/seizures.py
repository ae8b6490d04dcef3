"""When the seizures in a recording were, by its seizure table or its own annotations."""

import re
from collections.abc import Iterable
from pathlib import Path

from emuwatch.recordings.marks.forms import Meaning
from emuwatch.recordings.marks.labels import NO_LABELS, SeizureLabels, other_readings
from emuwatch.recordings.marks.pairing import Mark, Marked, MarkedSeizure, pair
from emuwatch.recordings.marks.seizure_table import SeizureTable
from emuwatch.recordings.recording import Recording

__all__ = [
    "NO_LABELS",
    "Marked",
    "MarkedSeizure",
    "SeizureLabels",
    "SeizureTable",
    "find_seizure_table",
    "folder_table",
    "marks_of",
    "unused_labels",
]

_FOLDER_TABLES = (r"seizures\.tsv", r"seizures\.csv", r"seizures-list.*\.txt", r"chb.*summary\.txt")
_SAME_SEIZURE_S = 60.0


def marks_of(
    recording: Recording, table: SeizureTable | None, labels: SeizureLabels = NO_LABELS
) -> Marked | None:
    """A table that covers the recording overrules its annotations. None if there is neither.

    What may have been meant as a seizure, and does not count, goes into the recording's warnings.
    """
    annotated = _annotated(recording, labels)
    warnings = [f"its annotations: {each}" for each in annotated.warnings()]
    if table is None or (not table.covers(recording.name) and (annotated.used or annotated.shown)):
        recording.warnings += warnings
        annotated.is_complete = bool(annotated.seizures)
        return annotated if annotated.used or annotated.passed_over else None
    marked = table.marks_in(recording)
    is_blank = table.path.name.endswith("_events.tsv") and not marked.passed_over
    if not marked.seizures and (is_blank or set(marked.passed_over) - {"bckg"}):  # a log of others
        if labels.onsets and annotated.seizures:
            return marks_of(recording, None, labels)
        marked.doubtful += annotated.used + annotated.doubtful
        marked.hints_at_a_seizure |= annotated.hints_at_a_seizure
        marked.other_readings = marked.other_readings or annotated.other_readings
        marked.is_complete = not marked.doubtful
        recording.warnings += warnings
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


def unused_labels(labels: SeizureLabels, marks: Iterable[Marked | None]) -> list[str]:
    """A warning for each that may be mistyped."""
    texts = (text for each in marks if each for text in each.used)
    return [f"no mark that counts has the text {each!r}" for each in labels.not_among(texts)]


def _annotated(recording: Recording, labels: SeizureLabels) -> Marked:
    annotations = recording.annotations()
    written = b"\n".join(dict.fromkeys(each.raw for each in annotations))
    encoding = labels.encoding_of(written)
    marks = []
    for each in annotations:
        text = each.text
        if encoding and each.raw:
            text = each.raw.decode(encoding, "replace").strip()
        meaning = labels.meaning_of(text)
        offset_s = each.onset_s + each.duration_s
        if meaning is Meaning.SEIZURE and (offset_s < 0 or each.onset_s > recording.duration_s):
            text, meaning = f"{text[:20]}, outside the signal", Meaning.LEFT_OUT
        marks.append(Mark(max(0.0, each.onset_s), offset_s, text, meaning))
    return pair(marks, "the annotations", "" if encoding else other_readings(written))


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
