"""Which rows of a table are seizures.

In a log of events, the columns that name the events must hold known forms. A list of seizures has
no such column, and every row counts. In either, a verdict can overrule its row.
"""

import re
from collections import Counter

from emuwatch.recordings import cells
from emuwatch.recordings.marks.forms import Meaning, meaning_of, mentions_a_seizure
from emuwatch.recordings.marks.header import EVENT, NOTE, Header, cell_value
from emuwatch.recordings.marks.labels import SeizureLabels
from emuwatch.recordings.table import TableRow

_HEADINGS = {
    "bids": r"(event|trial) ?type",
    "class": r"type|class|classification|kind",
    "description": r"descriptions?|desc|name",
    "event": EVENT,
    "kind": r"(seizure|sz) ?(type|class|classification)|type of seizure|semiology",
    "flag": r"(is )?(seizure|sz|ictal|anfall|cris[ei]|aanval|anfald)"
    r"( y n| yes no| no| nr| number| id)?",
    "verdict": r"((is|eeg|seizure|sz|review|reviewer|final) )?(confirmed|verified|accepted|approved"
    r"|valid(ated)?|included?|epileptic|certainty|verdict|true false|status|result|outcome"
    r"|decision|review)( (by|on) \w+| y n| yes no)?",
    "struck": r"(is )?(deleted|rejected|excluded?|ignored?|pnes|non ?epileptic)",
    "opinion": r"confidence|diagnosis",
    "attribute": r"side|hemisphere|lobe|focus|onset zone|(lateral|local)i[sz]ation|vigilance"
    r"|awareness|id|no|nr|reviewer|reader|author|user|bed|ward|site|sex|age|mrn"
    r"|(pt|patient) \w+|day( night)?|date ?time|recording duration|cut short"
    r"|(\w+ )?(onset|start|offset|end|duration)( \w+)?|seconds",
    "finding": r"(chan(nel)?|ch|electrode)s?( (name|label)s?)?|((scalp|ictal) )?(eeg( \w+)?|e[ck]g)"
    r"|video|lights?|triggers?|aura|(sleep )?(state|stage)|post ?ictal( \w+)?",
    "note": NOTE,
}
"""A column's role is the first that fits its heading, or else `other`."""
_YES = re.compile(
    r"[1-9]\d*(\.0)?|y|yes|ja|oui|true|x|tp|confirmed|accepted|approved|verified|valid|reviewed"
    r"|definite|certain|epileptic|done|active"
)
_NO = re.compile(r"0(\.0)?|n|no|nein|non|false")
_WITHDRAWN = re.compile(
    r"(rejected|deleted|dismissed|excluded?|duplicate)( (by|as|of) .*)?|removed|cancell?ed|invalid"
    r"|(marked |entered )?in error|ignored?|fp|false (alarm|positive)|art[ei]facts?|noise|syncope"
    r"|possible|probable|suspected|unsure|uncertain|unclear|(not |un)confirmed|persyst"
    r"|(patient|event) button"
)
_FILED_UNDER = re.compile(r"comment|note|annotation|marker|event|user|manual")
"""What a recorder calls every mark, whatever its text."""
_VIGILANCES = {"awake", "wake", "asleep", "sleep", "drowsy"}
_FACTS = ("attribute", "finding")
_ASIDES = ("note", "other", "finding")
_OF_A_LOG = {Meaning.SEIZURE, Meaning.END, Meaning.ROUTINE, Meaning.BARE_ONSET}


def _role_of(heading: str) -> str:
    name = " ".join(cells.words(heading))
    if heading.strip() == "#":
        return "attribute"
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, name)), "other")


class RowTypes:
    """`is_named` is whether the file's name says that it lists seizures."""

    def __init__(
        self, header: Header, rows: list[TableRow], labels: SeizureLabels, *, is_named: bool
    ) -> None:
        self._headings, self._labels = header.others, labels
        self._roles = {at: _role_of(heading) for at, heading in header.others.items()}
        self._values = {at: {cell_value(row, at) for row in rows} - {""} for at in self._roles}
        for at in self._with("finding", "other"):
            if _VIGILANCES.issuperset(text.casefold() for text in self._values[at]):
                self._roles[at] = "attribute"
        self._is_headed = mentions_a_seizure(header.heading("onset"))
        is_keyed = bool({"record", "patient"} & set(header.places))
        self._is_for_seizures = bool(
            is_named or is_keyed or self._is_headed or self._with("kind", "flag")
        )
        if is_named and is_keyed:  # the documented list, in which a description is one more note
            self._roles |= dict.fromkeys(self._with("description"), "note")
        self.is_bids = any(row.cell(at) for at in self._with("bids") for row in rows)
        self._naming = self._naming_columns()
        self._untyped = self._meaning_of_no_text()

    def _with(self, *roles: str) -> list[int]:
        return [at for role in roles for at in self._roles if self._roles[at] == role]

    def _filled(self, *roles: str) -> list[int]:
        """Those that say anything of a row."""
        return [
            at for at in self._with(*roles) if not all(map(self._is_a_filing, self._values[at]))
        ]

    def _is_a_filing(self, text: str) -> bool:
        return bool(_FILED_UNDER.fullmatch(text.casefold())) and not self._labels.named(text)

    def _naming_columns(self) -> list[int]:
        """None in a list of seizures."""
        events = self._filled("bids", "event", "class")
        spare = self._filled("description", "kind", *_ASIDES)
        labelled = [at for at in events if any(map(self._labels.named, self._values[at]))]
        labelled = labelled or [
            at for at in spare if any(map(self._labels.named, self._values[at]))
        ]
        if labelled:
            return list(dict.fromkeys(labelled + events))
        if self._labels.onsets and (typed := events + self._filled("kind")):
            return typed
        is_list = self._is_headed or (self._filled("kind", "flag") and not self._filled("event"))
        if is_list and not self.is_bids:
            return []
        if any(map(self._names_seizures, events)):
            return events
        spare = [at for at in spare if self._roles[at] != "kind"]
        if events and all(map(self._gives_types, events)):
            return events
        if found := [at for at in spare if self._names_seizures(at)]:
            return found
        if events or self.is_bids or self._filled("description"):
            return events + self._filled("description")
        return [] if self._is_for_seizures or any(map(self._gives_types, spare)) else spare

    def _meaning_of_no_text(self) -> Meaning:
        if self.is_bids:
            return Meaning.ROUTINE  # its `n/a` is a trigger
        if set(self._naming) & set(self._with("event", "description")):
            return Meaning.UNKNOWN
        could_name = self._naming or self._with("event", "description", "class", "bids")
        return Meaning.UNKNOWN if could_name and not self._is_for_seizures else Meaning.SEIZURE

    def _names_seizures(self, at: int) -> bool:
        texts = self._values[at]
        forms = _OF_A_LOG
        if self._is_for_seizures and self._roles[at] == "note":
            forms = _OF_A_LOG - {Meaning.SEIZURE}  # `GTC` says more of a seizure
        return any(meaning_of(text) in forms or mentions_a_seizure(text) for text in texts)

    def _gives_types(self, at: int) -> bool:
        forms = {self._form(at, text) for text in self._values[at]}
        return forms <= {Meaning.TYPE, Meaning.SEIZURE}

    def _form(self, at: int, text: str) -> Meaning:
        """Among types such as `focal`, `unknown` is one more."""
        if text.casefold() == "unknown" and Meaning.TYPE in map(meaning_of, self._values[at]):
            return Meaning.TYPE
        return meaning_of(text)

    def of(self, row: TableRow, unread: Counter[str]) -> tuple[str, Meaning]:
        """A row's mark, and its form. `unread` gains the other words in a seizure's row."""
        said = {at: text for at in self._roles if (text := cell_value(row, at))}
        names = {at: said[at] for at in sorted(self._naming) if at in said}
        text, meaning, is_labelled = self._mark(names)
        if meaning is Meaning.ROUTINE and (asides := self._asides(said, text)):
            return " | ".join(asides), Meaning.UNKNOWN
        if meaning not in (Meaning.SEIZURE, Meaning.END):
            return text, meaning
        rest = [at for at in self._roles if at not in names]
        notes = []
        for at in rest:
            cell = said.get(at, "")
            if self._roles[at] == "kind" and row.cell(at).casefold() == "none":
                cell = row.cell(at)
            shown = f"{self._headings[at]}: {cell or 'empty'}"
            if overruled := self._overrule(at, cell, is_labelled):
                return shown, overruled
            if self._is_unread(at, cell):
                notes.append(shown)
        is_described = any(
            self._is_unread(at, said.get(at, "")) for at in self._with("description")
        )
        is_only_a_type = meaning_of(text) is Meaning.TYPE and not is_labelled
        if is_only_a_type and is_described and not self._is_for_seizures:
            return " | ".join([text, *notes]), Meaning.UNKNOWN  # a spike, too, may be `focal`
        others = (said[at] for at in said if self._roles[at] not in _FACTS)
        if meaning is Meaning.END or {Meaning.END, Meaning.BARE_END} & set(map(meaning_of, others)):
            return text, Meaning.END
        unread.update(notes)
        kinds = (said[at] for at in rest if at in said and self._gives_types(at))
        return (text if is_labelled else self.type_of(row) or text or next(kinds, "")), meaning

    def type_of(self, row: TableRow) -> str:
        return next(filter(None, (cell_value(row, at) for at in self._with("kind"))), "")

    def untimed(self, row: TableRow) -> str:
        """The cell that calls a row with no onset a seizure, if one does."""
        texts = (cell_value(row, at) for at in self._with("bids", "event", "description", "kind"))
        seizures = (Meaning.SEIZURE, Meaning.LEFT_OUT, Meaning.TYPE, Meaning.BARE_ONSET)
        return next((text for text in texts if self._labels.meaning_of(text) in seizures), "")

    def _asides(self, said: dict[int, str], text: str) -> list[str]:
        """The cells of a routine row that may yet tell of a seizure."""
        words = () if text else ("bids", "note")
        return [
            cell
            for at, cell in said.items()
            if self._roles[at] in (*words, "note", "other")
            and meaning_of(cell) not in (Meaning.ROUTINE, Meaning.DENIED)
            and (self._roles[at] in words or mentions_a_seizure(cell))
        ]

    def _mark(self, names: dict[int, str]) -> tuple[str, Meaning, bool]:
        """Also whether one of the user's labels settled it."""
        has_codes = self.is_bids or len(names) > 1
        words = {
            at: text
            for at, text in names.items()
            if not _FILED_UNDER.fullmatch(text.casefold())
            and not (has_codes and cells.is_number(text) and self._roles[at] != "bids")
        }
        whole = " | ".join((words or names).values())
        for wanted in (Meaning.END, Meaning.SEIZURE):
            for text in (whole, *names.values()):
                if self._labels.named(text) is wanted:
                    return text, wanted, True
        if words:
            text, meaning = self._known(words)
        else:
            text, meaning = "", self._untyped if self.is_bids or not names else Meaning.UNKNOWN
        if self._naming:
            meaning = self._labels.unless_replaced(text, meaning)
        if meaning is Meaning.ROUTINE and any(self._roles[at] in _ASIDES for at in names):
            meaning = Meaning.UNKNOWN  # `photic`, as a note, may be what set a seizure off
        return (text if meaning in _OF_A_LOG else whole), meaning, False

    def _known(self, words: dict[int, str]) -> tuple[str, Meaning]:
        """Every cell must be a known form, and they must agree."""
        forms = {self._form(at, text): at for at, text in reversed(words.items())}
        if Meaning.UNKNOWN in forms or {Meaning.ROUTINE, Meaning.SEIZURE} <= set(forms):
            return "", Meaning.UNKNOWN
        for each in (Meaning.DENIED, Meaning.ROUTINE, Meaning.END, Meaning.SEIZURE):
            if each in forms:
                return words[forms[each]], each
        if Meaning.TYPE in forms and self._roles[forms[Meaning.TYPE]] == "class":
            return words[forms[Meaning.TYPE]], Meaning.SEIZURE
        return "", Meaning.BARE_END if Meaning.BARE_END in forms else Meaning.UNKNOWN

    def _overrule(self, at: int, text: str, is_labelled: bool) -> Meaning | None:
        """What a seizure's row is instead, by one of its other cells."""
        role, answer, form = self._roles[at], text.casefold(), meaning_of(text)
        if role == "flag" and self._values[at] and (not text or _NO.fullmatch(answer)):
            return Meaning.DENIED if text else Meaning.UNKNOWN
        if form is Meaning.DENIED or (role == "verdict" and _NO.fullmatch(answer)):
            return Meaning.DENIED
        if not text or role in _FACTS:
            return None
        if role == "struck":
            return None if _NO.fullmatch(answer) else Meaning.UNKNOWN
        if _WITHDRAWN.fullmatch(answer) or self._labels.markers.kind_of(text):
            return Meaning.UNKNOWN
        if is_labelled or role == "opinion" or not self._is_unread(at, text):
            return None
        is_verdict = role in ("verdict", "flag")
        is_other_event = form is Meaning.ROUTINE and role in ("event", "class", "kind")
        return Meaning.UNKNOWN if is_verdict or is_other_event or mentions_a_seizure(text) else None

    def _is_unread(self, at: int, text: str) -> bool:
        role, answer = self._roles[at], text.casefold()
        if not text or role == "struck" or (role in _FACTS and not mentions_a_seizure(text)):
            return False
        if meaning_of(text) not in (Meaning.UNKNOWN, Meaning.ROUTINE):
            return False
        if role in ("verdict", "flag"):
            return not _YES.fullmatch(answer)
        is_value = cells.is_number(text) or cells.is_clock(text) or cells.is_date(text)
        return not (is_value or _FILED_UNDER.fullmatch(answer))
