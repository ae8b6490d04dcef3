"""Which rows of a table are seizures.

A table is either a list of seizures, in which every row counts unless it says otherwise, or a log
of events, in which a row counts only if it names a seizure. The columns that hold the events'
types show which. Other text only describes a row, and where it leaves doubt, the rows' lengths
settle it: a log has brief markers, and in a list every row lasts.
"""

import re

from emuwatch.errors import InputError
from emuwatch.recordings.marks.column import (
    ATTRIBUTE,
    AUTHOR,
    BIDS_TYPE,
    CHANNEL,
    CLASS,
    CONTEXT,
    DESCRIPTION,
    EVENT,
    FLAG,
    INTERICTAL,
    NAMED,
    NO,
    NOTE,
    OF_A_LOG,
    PRECIPITANT,
    SEIZURE_TYPE,
    TRIGGER,
    VERDICT,
    WAY_OUT,
    YES,
    Column,
    cell_value,
)
from emuwatch.recordings.marks.wording import (
    Meaning,
    disclaims,
    is_a_prompt,
    is_not_epileptic,
    meaning_of,
    names_an_artefact,
    only_ends,
)
from emuwatch.recordings.table import TableRow

_LONGEST_SPIKES_S = 5.0
_OF_A_REMARK = {Meaning.ROUTINE, Meaning.OTHER}
_EVERY_ROW = f"every row counts as a seizure; if not all are, {WAY_OUT}"


class RowTypes:
    """`others` are the headings of the columns that hold neither times nor names.

    `headed` is whether the heading of the onsets says "seizure"; `named` is whether the file's
    name does; `keyed` is whether it has a `record` or `patient` column, as a recorder's log has
    not. `lengths_s` is by line, for the rows that give one.
    """

    def __init__(
        self,
        others: dict[int, str],
        rows: list[TableRow],
        lengths_s: dict[int, float],
        *,
        headed: bool,
        named: bool,
        keyed: bool,
    ) -> None:
        self._headed_so, self._named, self._keyed = headed, named, keyed
        self._hinted = named or keyed
        self._lasts = {line: each >= _LONGEST_SPIKES_S for line, each in lengths_s.items()}
        self._all_last = bool(rows) and all(self._lasts.get(row.line) for row in rows)
        self.warnings: list[str] = []
        self._columns = [
            Column(at, heading or f"#{at + 1}", frozenset(cell_value(row, at) for row in rows))
            for at, heading in others.items()
        ]
        if self._all_last and any(each.gives_every_type for each in self._columns):
            for each in [each for each in self._columns if each.names_the_patient]:
                self._columns.remove(each)
                self.warnings.append(_EVERY_ROW)
        self._flags = [
            each
            for each in self._headed(FLAG)
            if any(each.values)
            and all(t.lower() in YES | NO or meaning_of(t) is Meaning.DOUBT for t in each.values)
        ]
        self._kinds = self._headed(SEIZURE_TYPE)
        self._typed = [e for e in self._headed(BIDS_TYPE) if any(r.cell(e.at) for r in rows)]
        self._deciding = [] if self._flags else self._find_deciding(headed)
        self._types_count = all(not each.meanings & _OF_A_REMARK for each in self._deciding)

    def _headed(self, pattern: re.Pattern[str]) -> list[Column]:
        return [each for each in self._columns if each.is_headed(pattern)]

    def _find_deciding(self, headed: bool) -> list[Column]:
        """The columns that hold the events' types; none in a list of seizures."""
        typed = self._typed
        events = typed + [e for e in self._headed(EVENT) if e.texts and e not in typed]
        events.sort(key=lambda each: each.is_headed(DESCRIPTION))
        if not typed and self._only_describe(events, headed):
            return []
        if not typed and (headed or self._kinds):
            return [each for each in events if each.meanings & OF_A_LOG]
        settled = events + self._kinds + self._headed(VERDICT)
        rest = [each for each in self._columns if each.texts and each not in settled]
        found = events
        if not any(each.meanings & NAMED for each in events):
            found = events + [each for each in rest if each.may_hold_types]
            if any(each.gives_every_type for each in events):
                found = self._without_notes(found, rest)
        if typed or any(self._is_of_types(each) for each in found):
            return found
        if found and all(self._is_remarks(each) for each in found):
            self.warnings.append(_EVERY_ROW)
        elif found:
            raise found[0].refusal()
        self._check_list([each for each in rest if each not in found])
        return []

    def _without_notes(self, found: list[Column], rest: list[Column]) -> list[Column]:
        """Beside `focal`, the note `eyes open` makes no log of a list, but `slowing` may."""
        notes = [
            each
            for each in found
            if self._all_last and each.is_headed(NOTE) and each.meanings <= _OF_A_REMARK
        ]
        others = (each for each in rest if each not in found and not each.describes)
        if notes or any(INTERICTAL.search(text) for each in others for text in each.texts):
            self.warnings.append(_EVERY_ROW)
        return [each for each in found if each not in notes]

    def _is_of_types(self, column: Column) -> bool:
        """Whether a row is plainly no seizure if this column does not say that it is one."""
        meanings, is_note = column.meanings, column.is_headed(NOTE)
        is_prose = is_note or column.is_headed(DESCRIPTION)
        if column.gives_every_type or Meaning.BACKGROUND in meanings:
            return True
        if Meaning.ROUTINE in meanings:
            may_describe = (is_prose and self._all_last) or (
                self._named and Meaning.OTHER in meanings and not column.is_headed(EVENT)
            )
            return bool(meanings & NAMED) or not may_describe
        if meanings & NAMED:
            if "" not in column.values and meanings <= NAMED | {Meaning.DENIED}:
                return True
            if column.is_headed(CONTEXT):
                return column.is_headed(PRECIPITANT) and not self._all_last
            if is_note:
                return not (self._hinted or self._all_last or "" in column.values)
            return column.labels_seizures or not (is_prose and self._named and self._all_last)
        if all(len(text) <= 2 for text in column.texts):  # codes
            return False
        if meanings == {Meaning.OTHER}:
            return not (self._named or self._all_last or (is_prose and not self._lasts))
        return not {Meaning.TYPE, Meaning.OTHER} <= meanings

    def _is_remarks(self, column: Column) -> bool:
        """Beside rows that all last, `GTC` as a note or `3b` as a type says more of a seizure."""
        is_list = self._all_last or (self._named and self._keyed and not self._lasts)
        if not is_list or any(map(INTERICTAL.search, column.texts)):
            return False
        if column.is_headed(CLASS):
            return self._named and "0" not in column.values
        if column.is_headed(CONTEXT):
            others = (text for text in column.texts if meaning_of(text) is not Meaning.SEIZURE)
            return all(text.lower() == "normal" for text in others)
        allowed = {Meaning.SEIZURE, Meaning.TYPE, *([Meaning.OTHER] if self._named else [])}
        is_prose = column.is_headed(NOTE) or (
            column.is_headed(DESCRIPTION) and self._named and self._keyed and bool(column.texts)
        )
        return is_prose and column.meanings <= allowed and not column.labels_seizures

    def _only_describe(self, events: list[Column], headed: bool) -> bool:
        """Every row is a seizure by its type or its heading, and `staring` beside it says how."""
        types = [each for each in events + self._kinds if each.gives_every_type]
        rest = [each for each in events if each not in types]
        is_sure = headed or any(each in self._kinds for each in types)
        if not (rest and (types or (headed and not self._kinds))):
            return False
        for each in rest:
            is_prose = is_sure and each.is_headed(DESCRIPTION) and not each.labels_seizures
            if each.meanings & {Meaning.END, Meaning.BARE_END, Meaning.BACKGROUND} or (
                Meaning.SEIZURE in each.meanings and not (is_prose and self._all_last)
            ):
                return False
        # `focal` alone may be said of a spike, and `clinical` of any note.
        if not is_sure and (
            all({text.lower() for text in each.values} == {"clinical"} for each in types)
            or not all(each.is_headed(DESCRIPTION) for each in rest)
            or any(INTERICTAL.search(t) or disclaims(t) for each in rest for t in each.texts)
        ):
            return False
        if any(not is_sure or Meaning.ROUTINE in each.meanings for each in rest):
            self.warnings.append(_EVERY_ROW)
        return True

    def _check_list(self, texts: list[Column]) -> None:
        """No column holds types, so nothing else may suggest that the rows are other events."""
        for each in self._headed(EVENT) + self._headed(PRECIPITANT) + self._headed(FLAG):
            if each.is_headed(FLAG) and any(each.values):  # the seizures' numbers or names
                continue
            if any(each.values) and each.is_headed(CLASS, DESCRIPTION) and self._is_remarks(each):
                self.warnings.append(_EVERY_ROW)
            elif any(each.values) or (each.values and not self._hinted):  # codes, or lost types
                raise each.refusal()
            elif each.values:
                self.warnings.append(f"{each.heading!r} is empty, so every row counts as a seizure")
        if any(set(map(meaning_of, each.values)) == {Meaning.ROUTINE} for each in texts):
            self.warnings.append(_EVERY_ROW)
        if self._named:
            return
        if self._keyed:
            if not all(map(self._is_of_seizures, texts)):
                self.warnings.append(_EVERY_ROW)
            return
        for each in self._columns:
            if each.values and (each.is_headed(TRIGGER) or names_an_artefact(each.heading)):
                raise each.refusal()
        is_told = self._headed(FLAG) or any(Meaning.TYPE in each.meanings for each in texts)
        if not is_told and any(any(each.values) for each in self._headed(CHANNEL)):
            if not self._all_last:
                raise InputError(
                    "its rows name channels and no seizure, and may be as brief as spikes; "
                    "head the onsets `seizure onset` to count all, "
                    "or add an `eventType` column that names the seizures"
                )
            self.warnings.append(_EVERY_ROW)
        for each in texts:
            if self._is_of_seizures(each):
                continue
            # Unknown words may be the events' types, unless another column holds those.
            may_describe = self._all_last and (
                {text.lower() for text in each.values} <= YES | NO
                or (
                    is_told
                    and Meaning.TYPE not in each.meanings
                    and not any(map(INTERICTAL.search, each.texts))
                )
            )
            is_remark = each.is_headed(NOTE) and (self._all_last or is_told)
            if not (may_describe or is_remark or each.gives_every_type):
                raise each.refusal()
            self.warnings.append(_EVERY_ROW)

    @staticmethod
    def _is_of_seizures(column: Column) -> bool:
        """Whether it plainly says something of a seizure, and not what else a row may be."""
        return column.is_headed(ATTRIBUTE) or column.meanings - {Meaning.DENIED} == {Meaning.TYPE}

    def _only_queries(self, column: Column, row: TableRow, named_by: Column | None) -> bool:
        """Whether a cell speaks against its row's seizure, but is in no place to overrule it.

        `auto` or a button says how a seizure was noticed, `non-ictal` under `EEG` that it did not
        reach the scalp, and `possible` under `aura` nothing of the seizure itself.
        """
        text = column.of(row)
        meaning, decides = column.meaning(text), column in self._deciding
        if named_by in self._typed and self._lasts.get(row.line) is not False and is_a_prompt(text):
            return meaning is Meaning.DOUBT or (decides and disclaims(text))
        if decides or column.is_headed(VERDICT, FLAG) or column.withdraws(text):
            return False
        if meaning is Meaning.DENIED:
            is_named = named_by is not None or self._headed_so
            return is_named and column.describes and not is_not_epileptic(text)
        if meaning is Meaning.DOUBT and text != "?":
            if column.is_headed(AUTHOR):  # in a log, a detector's own mark
                return not self._deciding
            return is_a_prompt(text) or not column.judges
        return column.judges and names_an_artefact(text)

    def of(self, row: TableRow, notes: list[str]) -> tuple[str, Meaning]:
        """What a row means, and the text that says so. `notes` gains what was overruled."""
        said = {each.at: (each.of(row), each.meaning(each.of(row))) for each in self._columns}
        naming = [e for e in self._deciding if said[e.at][1] is Meaning.SEIZURE]
        naming += [e for e in self._kinds if said[e.at][1] in (Meaning.SEIZURE, Meaning.TYPE)]
        queries = [e for e in self._columns if self._only_queries(e, row, next(iter(naming), None))]
        said |= {each.at: ("", Meaning.OTHER) for each in queries}
        text, meaning = self._read(row, said)
        if meaning is Meaning.ROUTINE and (naming or self._headed_so):
            return text, Meaning.UNCLEAR
        if meaning is Meaning.SEIZURE:
            notes += [
                f"{row.cell(each.at)[:40]!r} under {each.heading!r} does not overrule its row; "
                "check that it is a seizure"
                for each in queries + [e for e in self._kinds if e.is_odd_type(row)]
            ]
        return text, meaning

    def _read(self, row: TableRow, said: dict[int, tuple[str, Meaning]]) -> tuple[str, Meaning]:
        lasts = self._lasts.get(row.line)
        deciding = [said[each.at] for each in self._deciding or self._kinds if said[each.at][0]]
        for text, meaning in said.values():
            if meaning is Meaning.DENIED:
                return text, meaning
        if doubted := next((text for text, _ in deciding if disclaims(text)), None):
            return doubted, Meaning.UNCLEAR
        for each in self._columns:
            text, meaning = said[each.at]
            doubts = meaning is Meaning.DOUBT and (text != "?" or each.is_headed(VERDICT, FLAG))
            if doubts or each.withdraws(text):
                return f"{each.heading}: {text}", Meaning.DOUBT
        # Otherwise the first cell that says anything decides: later ones describe the event.
        telling = [(text, meaning) for text, meaning in deciding if meaning is not Meaning.OTHER]
        if telling and telling[0][1] in (*OF_A_LOG, Meaning.UNCLEAR):
            return telling[0]
        for flag in self._flags:
            if flag.of(row).lower() in NO:
                return f"{flag.heading}: {flag.of(row) or 'empty'}", Meaning.BACKGROUND
        kind = next((each.of(row) for each in self._kinds if each.of(row)), "")
        if not self._deciding:
            kinds = (text for text, meaning in said.values() if meaning in {*NAMED, Meaning.TYPE})
            return kind or next(kinds, ""), Meaning.SEIZURE
        is_end = any(only_ends(text) for text, _ in deciding) or any(
            said[each.at][1] is Meaning.BARE_END and (each.names_onsets or not lasts)
            for each in self._columns
            if not each.is_headed(CONTEXT)
        )
        for text, meaning in deciding:
            if meaning is Meaning.END or (meaning is Meaning.SEIZURE and is_end):
                return text, Meaning.END
            if meaning is Meaning.SEIZURE or (meaning is Meaning.TYPE and self._types_count):
                return kind or text, Meaning.SEIZURE
        return deciding[0] if deciding else ("", Meaning.OTHER)
