"""From marks to seizures: onsets are paired with ends, and marks of one seizure are merged."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from emuwatch.recordings.marks.forms import (
    Meaning,
    meaning_of,
    mentions_a_seizure,
    names_an_onset,
    names_what_ended,
    reads_alike,
)

LONGEST_S = 12 * 3600.0
_LONGEST_BY_BARE_END_S = 900.0
_MARKER_S = 2.0
"""Some recorders give every marker a nominal length."""
_SAME_EDGE_S = 60.0
"""The EEG's onset and the clinical one, or their two ends, are marks of one seizure."""
_SAME_COURSE_S = 300.0
"""So are `Seizure onset` and a `GTC` this soon after it, if one end follows both."""
_LISTED = 20


@dataclass(frozen=True, order=True)
class MarkedSeizure:
    """In the recording's signal time. With no end marked, `offset_s` is `onset_s`."""

    onset_s: float
    offset_s: float
    kind: str = field(default="", compare=False)
    """Its type, in the mark's own words."""
    vigilance: str = field(default="", compare=False)
    line: int | None = field(default=None, compare=False)
    """These two are a table's."""


@dataclass(frozen=True)
class Mark:
    """One row or annotation, and what it says of a seizure."""

    onset_s: float
    offset_s: float
    text: str
    meaning: Meaning
    vigilance: str = ""
    line: int | None = None
    kind: str = ""
    """Its type, if a table gives that beside the mark."""


@dataclass
class Marked:
    """The seizures that one file marks in one recording, and how they were arrived at."""

    source: str
    seizures: list[MarkedSeizure] = field(default_factory=list)
    used: Counter[str] = field(default_factory=Counter)
    passed_over: Counter[str] = field(default_factory=Counter)
    shown: Counter[str] = field(default_factory=Counter)
    """Those of `passed_over` that are not routine."""
    doubtful: Counter[str] = field(default_factory=Counter)
    """Those of `shown` that no known form rules out as a seizure."""
    hints_at_a_seizure: bool = False
    """Whether one of `doubtful` names a seizure, or its type, onset or end."""
    other_readings: str = ""
    """Of `shown`, if the file's encoding is not known."""
    is_complete: bool = True
    """False if it marks no seizure, and that does not show that there was none."""
    outside: dict[int, str] = field(default_factory=dict)
    """By line, the onsets that lie outside a stay."""

    def pass_over(self, text: str, meaning: Meaning) -> None:
        self.passed_over[text] += 1
        if meaning is not Meaning.ROUTINE:
            self.shown[text] += 1
        if meaning not in (Meaning.ROUTINE, Meaning.DENIED):
            self.doubtful[text] += 1
        is_onset = meaning_of(text) is Meaning.BARE_ONSET and "onset" in text.casefold()
        if (
            is_onset
            or meaning in (Meaning.LEFT_OUT, Meaning.END)
            or meaning_of(text) is Meaning.TYPE
        ):
            self.hints_at_a_seizure = True

    def add(self, other: "Marked") -> None:
        self.seizures += other.seizures
        self.used += other.used
        self.passed_over += other.passed_over

    def warnings(self) -> list[str]:
        if not self.shown:
            return []
        warning = (
            f"{listing(self.shown)} not counted; name any that mark a seizure with "
            "--seizure-label, or its end with --seizure-end-label"
        )
        return [warning, self.other_readings] if self.other_readings else [warning]

    def account(self) -> str:
        parts = [f"Seizures marked in {self.source}: {len(self.seizures)}"]
        for verb, texts in (("Used", self.used), ("Passed over", self.passed_over)):
            if texts:
                parts.append(f"{verb} {listing(texts)}")
        return ". ".join(parts)


def listing(texts: Counter[str]) -> str:
    """Where not all fit, those that speak of a seizure or an onset come first."""
    ranked = sorted(texts, key=lambda text: not (mentions_a_seizure(text) or names_an_onset(text)))
    names = [
        (repr(text[:80]) if text else "rows with no type")
        + (f" ({texts[text]})" if texts[text] > 1 else "")
        for text in sorted(ranked[:_LISTED])
    ]
    more = f" and {len(texts) - _LISTED} more" if len(texts) > _LISTED else ""
    return ", ".join(names) + more


def pair(marks: Iterable[Mark], source: str, other_readings: str = "") -> Marked:
    marked = Marked(source, other_readings=other_readings)
    spans: list[MarkedSeizure] = []
    waiting = 0  # how many of the last spans are onsets with no end yet
    owed = 0  # how many more ends the onsets that were ended together may have
    for mark in sorted(marks, key=lambda mark: (mark.onset_s, mark.meaning is Meaning.SEIZURE)):
        if mark.meaning is Meaning.SEIZURE:
            said = (mark.kind or mark.text, mark.vigilance, mark.line)
            spans.append(MarkedSeizure(mark.onset_s, mark.offset_s, *said))
            waiting = waiting + 1 if mark.offset_s - mark.onset_s <= _MARKER_S else 0
            owed = 0
        elif spans and _ends(mark, spans[-1], waiting > 0, owed > 0):
            for at in range(-max(1, waiting), 0):
                evolves = not reads_alike(spans[at].kind, spans[-1].kind)
                apart_s = spans[-1].onset_s - spans[at].onset_s
                if apart_s <= (_SAME_COURSE_S if evolves else _SAME_EDGE_S):
                    spans[at] = replace(spans[at], offset_s=max(spans[at].offset_s, mark.onset_s))
            waiting, owed = 0, (waiting or owed) - 1
        else:
            marked.pass_over(mark.text, mark.meaning)
            continue
        marked.used[mark.text] += 1
    for span in spans:
        if marked.seizures and span.onset_s <= (last := marked.seizures[-1]).offset_s:
            marked.seizures[-1] = replace(last, offset_s=max(last.offset_s, span.offset_s))
        elif not (marked.seizures and _marks_again(marked.seizures[-1], span)):
            marked.seizures.append(span)
    return marked


def _marks_again(first: MarkedSeizure, second: MarkedSeizure) -> bool:
    """`EEG seizure onset` and then `Clinical seizure onset`, with no end marked."""
    return (
        all(each.offset_s - each.onset_s <= _MARKER_S for each in (first, second))
        and second.onset_s - first.onset_s <= _SAME_EDGE_S
        and names_an_onset(first.kind)
        and not reads_alike(first.kind, second.kind)
    )


def _ends(mark: Mark, seizure: MarkedSeizure, is_open: bool, is_owed: bool) -> bool:
    later_s = _SAME_COURSE_S if is_owed else _SAME_EDGE_S
    if mark.meaning is Meaning.END:
        return mark.onset_s - seizure.offset_s <= (LONGEST_S if is_open else later_s)
    if mark.meaning is not Meaning.BARE_END:
        return False
    if is_open:
        return mark.onset_s - seizure.onset_s <= _LONGEST_BY_BARE_END_S
    return names_what_ended(mark.text) and mark.onset_s - seizure.offset_s <= later_s
