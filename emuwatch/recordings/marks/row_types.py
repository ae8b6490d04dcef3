"""Which rows of a table are seizures.

A table is either a list of seizures, in which every row counts unless it says otherwise, or a log
of events, in which a row counts only if it names a seizure. Its text columns show which.
"""

import re
from dataclasses import dataclass
from functools import cached_property

from emuwatch.errors import InputError
from emuwatch.recordings import cells
from emuwatch.recordings.marks.wording import Meaning, meaning_of, strikes_out
from emuwatch.recordings.table import TableRow

_BIDS_TYPE = re.compile(r"(event|trial) ?type")
_EVENT = re.compile(
    r"((event|trial|annotation|marker) ?)?(type|label|name|text|code|description|value)s?"
    r"|(event|annotation|marker|mark|trigger|tag)s?|title|message|class|category|desc|kind"
)
_SEIZURE_TYPE = re.compile(r"(seizure|sz) ?(type|class|classification)|type of seizure|semiology")
_FLAG = re.compile(r"(is )?(seizure|sz|ictal)")
_VERDICT = re.compile(
    r"(is )?(confirmed|verified|accepted|approved|valid(ated)?|epileptic|certainty|verdict)"
)
_REVIEW = re.compile(r"(review(er)? )?(status|result|outcome|decision|verdict)|review(ed)?")
_NO_SEIZURE = re.compile(r"art[ei]facts?|noise|fp", re.IGNORECASE)
_TRIGGER = re.compile(r"samples?|stim(ulus)?|event id|response time")
_NOTE = re.compile(r"(\w+ )?(note|comment|remark|observation|detail)s?")
_ATTRIBUTE = re.compile(
    r"(channel|electrode)s?|ch names|vigilance|(sleep )?(state|stage)|side|hemisphere|lobe|id"
    r"|(lateral|local)i[sz]ation|confidence|reviewer|reader|author|user|bed|ward|site|sex|day"
)
_YES, _NO = {"1", "1.0", "y", "yes", "true", "x"}, {"0", "0.0", "n", "no", "false", ""}
_NAMED = {Meaning.SEIZURE, Meaning.END}
_OF_A_LOG = {Meaning.ROUTINE, Meaning.BACKGROUND}
_WAY_OUT = (
    "head the column `eventType` to count only the rows that name a seizure, "
    "or `seizure type` to count all"
)


@dataclass(frozen=True)
class _Column:
    at: int
    heading: str
    values: frozenset[str]
    """With an empty one if any row has none."""

    def of(self, row: TableRow) -> str:
        return _value(row, self.at)

    @cached_property
    def _name(self) -> str:
        return " ".join(cells.words(self.heading))

    def is_headed(self, pattern: re.Pattern[str]) -> bool:
        return bool(pattern.fullmatch(self._name))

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
        return set(map(meaning_of, self.texts))

    def withdraws(self, text: str) -> bool:
        """Whether this cell says that its row's mark was turned down."""
        if not text:
            return False
        if strikes_out(self._name.removeprefix("is ")) and text.lower() in _YES:
            return True
        if self.is_headed(_VERDICT) and text.lower() in _NO:
            return True
        return strikes_out(text) or (self.is_headed(_REVIEW) and bool(_NO_SEIZURE.fullmatch(text)))

    def refusal(self) -> InputError:
        others = [each for each in sorted(self.values) if meaning_of(each) not in _NAMED]
        example = next((repr(each[:40]) for each in others if each), "an empty cell")
        return InputError(f"{example} under {self.heading!r} may not be a seizure; {_WAY_OUT}")


def names_events(heading: str) -> bool:
    """Whether a column's heading says that it describes events."""
    name = " ".join(cells.words(heading))
    return "seizure" in name or any(each.fullmatch(name) for each in (_EVENT, _NOTE))


def _value(row: TableRow, at: int) -> str:
    return "" if row.cell(at).lower() in cells.MISSING else row.cell(at)


class RowTypes:
    """`others` are the headings of the columns that hold neither times nor names.

    `headed` is whether the heading of the onsets says "seizure"; `hinted` is whether anything
    weaker does, such as the file's name.
    """

    def __init__(
        self, others: dict[int, str], rows: list[TableRow], *, headed: bool, hinted: bool
    ) -> None:
        self.warnings: list[str] = []
        self._columns = [
            _Column(at, heading or f"#{at + 1}", frozenset(_value(row, at) for row in rows))
            for at, heading in others.items()
        ]
        self._flags = [
            each
            for each in self._headed(_FLAG)
            if any(each.values) and {text.lower() for text in each.values} <= _YES | _NO
        ]
        self._kinds = self._headed(_SEIZURE_TYPE)
        self._deciding = self._find_deciding(rows, headed, hinted)
        self._types_count = all(
            not each.meanings & {Meaning.ROUTINE, Meaning.OTHER} for each in self._deciding
        )

    def _headed(self, pattern: re.Pattern[str]) -> list[_Column]:
        return [each for each in self._columns if each.is_headed(pattern)]

    def _find_deciding(self, rows: list[TableRow], headed: bool, hinted: bool) -> list[_Column]:
        """The columns that hold the events' types; none in a list of seizures."""
        typed = [each for each in self._headed(_BIDS_TYPE) if any(r.cell(each.at) for r in rows)]
        events = [each for each in self._headed(_EVENT) if each.texts or each in typed]
        if self._flags:
            return []
        if (headed or self._kinds) and not typed:
            return [each for each in events if each.meanings & _OF_A_LOG]
        if any(each.meanings & _NAMED for each in events):
            return events
        settled = events + self._kinds + self._headed(_VERDICT)
        rest = [each for each in self._columns if each.texts and each not in settled]
        telling = [each for each in rest if each.meanings & (_NAMED | _OF_A_LOG)]
        telling = [e for e in telling if e.meanings & _NAMED or not e.is_headed(_ATTRIBUTE)]
        if events:
            for each in events:
                if not typed and not telling and _is_in_doubt(each):
                    raise each.refusal()
            return events + telling
        for each in telling:
            is_log = bool(each.meanings & _OF_A_LOG)
            is_mixed = "" in each.values or not each.meanings <= _NAMED | {Meaning.DENIED}
            is_remarks = each.is_headed(_NOTE) and not (is_log and each.meanings & _NAMED)
            if is_remarks and is_mixed and (hinted or (not is_log and "" in each.values)):
                raise each.refusal()
        if not telling:
            self._check_list(rest, hinted)
        return telling

    def _check_list(self, texts: list[_Column], hinted: bool) -> None:
        """No row names a seizure, so nothing else may suggest that they are other events."""
        for each in self._headed(_EVENT) + self._headed(_FLAG):
            if each.is_headed(_FLAG) and any(each.values):  # the seizures' numbers or names
                continue
            if any(each.values) or (each.values and not hinted):  # codes, or types that were lost
                raise each.refusal()
            if each.values:
                self.warnings.append(f"{each.heading!r} is empty, so every row counts as a seizure")
        if not hinted and (triggers := self._headed(_TRIGGER)):
            raise triggers[0].refusal()
        for each in [] if hinted else texts:
            if each.is_headed(_NOTE):
                self.warnings.append(f"every row counts as a seizure; if not all are, {_WAY_OUT}")
            elif not each.is_headed(_ATTRIBUTE) and each.meanings != {Meaning.TYPE}:
                raise each.refusal()

    def of(self, row: TableRow) -> tuple[str, Meaning]:
        """What a row means, and the text that says so."""
        said = {each.at: (each.of(row), meaning_of(each.of(row))) for each in self._columns}
        deciding = [said[each.at] for each in self._deciding or self._kinds if each.of(row)]
        for text, meaning in said.values():
            if meaning is Meaning.DENIED:
                return text, meaning
        for each in self._columns:
            text, meaning = said[each.at]
            is_verdict = each.is_headed(_VERDICT)
            if each.withdraws(text) or (
                meaning is Meaning.DOUBT and (is_verdict or (self._deciding and text != "?"))
            ):
                return f"{each.heading}: {text}", Meaning.DOUBT
        # The first cell that says anything decides: later ones describe the event.
        telling = [(text, meaning) for text, meaning in deciding if meaning is not Meaning.OTHER]
        if telling and telling[0][1] in (*_OF_A_LOG, Meaning.UNCLEAR):
            return telling[0]
        for flag in self._flags:
            if flag.of(row).lower() in _NO:
                return f"{flag.heading}: {flag.of(row) or 'empty'}", Meaning.BACKGROUND
        kind = next((each.of(row) for each in self._kinds if each.of(row)), "")
        if not self._deciding:
            kinds = (text for text, meaning in said.values() if meaning in {*_NAMED, Meaning.TYPE})
            return kind or next(kinds, ""), Meaning.SEIZURE
        for text, meaning in deciding:
            if meaning is Meaning.END or (
                meaning is Meaning.SEIZURE and any(m is Meaning.BARE_END for _, m in said.values())
            ):
                return text, Meaning.END
            if meaning is Meaning.SEIZURE or (meaning is Meaning.TYPE and self._types_count):
                return kind or text, Meaning.SEIZURE
        return deciding[0] if deciding else ("", Meaning.OTHER)


def _is_in_doubt(column: _Column) -> bool:
    """Codes, or some types of seizure among other words: neither clearly a log nor a list."""
    if column.meanings & _OF_A_LOG:
        return False
    are_codes = all(len(text) <= 2 for text in column.texts)
    return are_codes or {Meaning.TYPE, Meaning.OTHER} <= column.meanings
