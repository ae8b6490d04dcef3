"""What one column of a table of marks is about, by its heading and its cells."""

import re
from dataclasses import dataclass
from functools import cached_property

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.marks.wording import (
    Meaning,
    disclaims,
    doubts_a_seizure,
    is_a_class,
    is_not_epileptic,
    meaning_of,
    names_an_artefact,
    names_an_onset,
    names_another_cause,
    says_seizure,
    strikes_out,
)
from emuwatch.recordings.table import TableRow

BIDS_TYPE = re.compile(r"(event|trial) ?type")
EVENT = re.compile(
    r"((event|trial|annotation|marker) ?)?(type|label|name|text|code|description|value)s?"
    r"|((e[ck]g )?event|annotation|marker|mark|tag)s?|title|message|class|category|desc|kind"
)
SEIZURE_TYPE = re.compile(r"(seizure|sz) ?(type|class|classification)|type of seizure|semiology")
CLASS = re.compile("type|class|classification|kind")
FLAG = re.compile(r"(is )?(seizure|sz|ictal)( y n| yes no)?")
VERDICT = re.compile(
    r"((is|eeg|seizure|sz) )?(confirmed|verified|accepted|approved|valid(ated)?|included?"
    r"|epileptic|certainty|verdict|true false)( (by|on) \w+| y n| yes no)?"
)
_REVIEW = re.compile(
    r"(review(er)? |final )?(status|result|outcome|decision|verdict|diagnosis|assessment"
    r"|impression|interpretation|conclusion)|review(ed)?|confidence|likelihood|probability"
)
_TURNED_DOWN = {"fp", "not confirmed", "not accepted"}
TRIGGER = re.compile(r"samples?|stim(ulus)?|event id|response time|condition|probability")
NOTE = re.compile(r"(\w+ )?(note|comment|remark|observation|detail)s?")
CHANNEL = re.compile(r"(chan(nel)?|ch|electrode)s?( (name|label)s?)?")
_STATE = re.compile("state|stage")
"""Of sleep, or else `interictal`."""
AUTHOR = re.compile("reviewer|reader|author|user|creator|created by|origin")
ATTRIBUTE = re.compile(
    rf"{CHANNEL.pattern}|side|hemisphere|lobe|focus|onset zone|(lateral|local)i[sz]ation"
    r"|vigilance|awareness|(sleep )?(state|stage)|post ?ictal( \w+)?"
    r"|id|confidence|reviewer|reader|author|user|bed|ward|site|sex|day"
)
CONTEXT = re.compile(r"((scalp|ictal) )?(eeg( \w+)?|e[ck]g)|video|lights?|triggers?")
"""What was found or going on at the time: a seizure may have a `normal` EEG, and `video` off."""
DESCRIPTION = re.compile("descriptions?|desc")
INTERICTAL = re.compile(r"spike|sharp|slowing|discharge|\bieds?\b", re.IGNORECASE)
_SEMIOLOGY = re.compile("semiology")
PRECIPITANT = re.compile("triggers?")
YES, NO = {"1", "1.0", "y", "yes", "true", "x"}, {"0", "0.0", "n", "no", "false", ""}
NAMED = {Meaning.SEIZURE, Meaning.END}
OF_A_LOG = {Meaning.ROUTINE, Meaning.BACKGROUND}
WAY_OUT = (
    "head the column `eventType` to count only the rows that name a seizure, "
    "or the onsets `seizure onset` to count all"
)


@dataclass(frozen=True)
class Column:
    at: int
    heading: str
    values: frozenset[str]
    """With an empty one if any row has none."""

    def of(self, row: TableRow) -> str:
        return cell_value(row, self.at)

    @cached_property
    def _name(self) -> str:
        return " ".join(cells.words(self.heading))

    def is_headed(self, *patterns: re.Pattern[str]) -> bool:
        return any(pattern.fullmatch(self._name) for pattern in patterns)

    @cached_property
    def judges(self) -> bool:
        """Whether it speaks of the event as a whole. Other columns speak of one side of it."""
        return self.is_headed(VERDICT, _REVIEW, EVENT, SEIZURE_TYPE, CLASS, FLAG, NOTE)

    @cached_property
    def describes(self) -> bool:
        return self.is_headed(ATTRIBUTE, CONTEXT) and not (self.judges or self.is_headed(AUTHOR))

    @cached_property
    def texts(self) -> list[str]:
        return sorted(
            text
            for text in self.values
            if re.search(r"[^\W\d_]", text)
            and not (cells.is_number(text) or cells.is_date(text) or cells.is_clock(text))
        )

    @cached_property
    def meanings(self) -> set[Meaning]:
        return set(map(self.meaning, self.texts))

    def meaning(self, text: str) -> Meaning:
        """Under its heading: an `unclear` side, or `eyes open` as semiology, casts no doubt."""
        meaning = meaning_of(text)
        is_usual = meaning is Meaning.ROUTINE or text.lower() == "normal"
        if self.describes and (meaning is Meaning.DOUBT or is_usual):
            return Meaning.OTHER
        if meaning is Meaning.ROUTINE and self.is_headed(SEIZURE_TYPE):
            return Meaning.OTHER if self.is_headed(_SEMIOLOGY) else Meaning.UNCLEAR
        if is_a_class(text) and self._classifies:
            return Meaning.TYPE
        return meaning

    @cached_property
    def _classifies(self) -> bool:
        """`focal` or `GTCS` tells one seizure from another, and `Seizure` from other events."""
        kinds = (each for each in self.texts if meaning_of(each) in (Meaning.TYPE, Meaning.SEIZURE))
        return self.is_headed(SEIZURE_TYPE) or (
            self.is_headed(CLASS) and not all(map(says_seizure, kinds))
        )

    @property
    def gives_every_type(self) -> bool:
        """Each row has a type of seizure, such as `focal`."""
        meanings = set(map(self.meaning, self.values))
        is_of_types = Meaning.TYPE in meanings or self.is_headed(SEIZURE_TYPE)
        return is_of_types and meanings <= {Meaning.TYPE, Meaning.SEIZURE}

    @property
    def names_the_patient(self) -> bool:
        """In a list of seizures, a `Name` that is the same in every row is not an event's."""
        is_one = len(self.values) == 1 and self.meanings == {Meaning.OTHER}
        is_event = any(INTERICTAL.search(text) or disclaims(text) for text in self.texts)
        return self._name == "name" and is_one and not is_event

    @cached_property
    def names_onsets(self) -> bool:
        return any(map(names_an_onset, self.texts))

    @cached_property
    def labels_seizures(self) -> bool:
        """A bare `Seizure` sets its row apart from others, and so describes nothing."""
        return any(says_seizure(text) and " " not in text for text in self.texts)

    @property
    def may_hold_types(self) -> bool:
        """Whether, whatever its heading, it may tell seizures from other events."""
        is_log = bool(self.meanings & OF_A_LOG) and (
            self.is_headed(_STATE) or not self.is_headed(ATTRIBUTE)
        )
        return is_log or bool(self.meanings & NAMED)

    def is_odd_type(self, row: TableRow) -> bool:
        """Beside types such as `focal`, `none` or `sleepwalking` may say that this row is none."""
        if self.is_headed(_SEMIOLOGY) or not self.meanings & {Meaning.TYPE, Meaning.SEIZURE}:
            return False
        text = self.of(row)
        return row.cell(self.at).lower() == "none" or (
            text in self.texts and self.meaning(text) is Meaning.OTHER
        )

    def withdraws(self, text: str) -> bool:
        """Whether this cell says that its row's mark was turned down."""
        if not text:
            return False
        name, answer = self._name.removeprefix("is "), text.lower()
        if strikes_out(name) or is_not_epileptic(name):
            return answer in YES or strikes_out(text)
        if (self.is_headed(VERDICT) and answer in NO) or (name, answer) == ("review", "false"):
            return True
        if self.is_headed(VERDICT, _REVIEW) and answer in _TURNED_DOWN:
            return True
        if self.judges and not self.is_headed(_SEMIOLOGY) and names_another_cause(text):
            return not self.is_headed(NOTE, DESCRIPTION) or names_an_artefact(text)
        return strikes_out(text) or (self.is_headed(NOTE) and doubts_a_seizure(text))

    def refusal(self) -> InputError:
        others = [each for each in sorted(self.values) if meaning_of(each) not in NAMED]
        example = next((repr(each[:40]) for each in others if each), "an empty cell")
        return InputError(f"{example} under {self.heading!r} may not be a seizure; {WAY_OUT}")


def names_events(heading: str) -> bool:
    """Whether a column's heading says that it describes events."""
    name = " ".join(cells.words(heading))
    return "seizure" in name or any(each.fullmatch(name) for each in (EVENT, NOTE, PRECIPITANT))


def cell_value(row: TableRow, at: int) -> str:
    return "" if row.cell(at).lower() in cells.MISSING else row.cell(at)
