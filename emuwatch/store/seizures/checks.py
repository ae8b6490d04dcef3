"""Why a clinician's save is refused, or what they should know of it, in the ward's time."""

from datetime import UTC, datetime, timedelta, tzinfo
from typing import NamedTuple

from sqlalchemy import text

from emuwatch.errors import InputError
from emuwatch.store.filters import check_choice, check_span
from emuwatch.store.seizures.book import Book
from emuwatch.store.seizures.record import Act, Seizure, State
from emuwatch.store.seizures.types import TYPES, VIGILANCES
from emuwatch.store.seizures.verdicts import Times
from emuwatch.store.typed_text import checked

_CLOCKS_DIFFER = timedelta(minutes=1)
_OVERHANG = timedelta(minutes=10)
"""A seizure may have begun as the leads went on, or outlasted them."""
_LONGEST, _UNUSUAL = timedelta(hours=24), timedelta(minutes=30)
_BY_ITSELF = (Act.MARKED, Act.ATTACHED)
_STAY = text("""
    SELECT least(from_at, first_signal_at), greatest(coalesce(until_at, now()), last_signal_at)
    FROM reporting.admissions WHERE admission = :admission
""")


class StaleError(InputError):
    """Somebody has changed the seizure since the page that is being saved was opened."""


class Checks(NamedTuple):
    book: Book
    zone: tzinfo

    def times(self, times: Times) -> None:
        check_span(times.onset_at, None)
        check_span(None, times.end_at)
        asked = {"admission": self.book.admission}
        if (stay := self.book.connection.execute(_STAY, asked).first()) is None:
            raise InputError(f"no admission has the id {self.book.admission!r}")
        if not (known := list(filter(None, times))):
            return
        onset_at, end_at, first, last = known[0], known[-1], stay[0] or known[0], stay[1]
        if end_at < onset_at:
            raise InputError(
                f"the end, {self.at(end_at)}, is before the start, {self.at(onset_at)}"
            )
        if end_at - onset_at > _LONGEST:
            raise InputError("the seizure would last over 24 hours; check its dates")
        if onset_at <= last and end_at > max(last, datetime.now(UTC)) + _CLOCKS_DIFFER:
            raise InputError("the seizure would end in the future; check its end")
        if not (first - _OVERHANG <= onset_at <= last and first <= end_at <= last + _OVERHANG):
            span = f"{self.at(first)} to {self.at(last)}"
            raise InputError(f"the seizure lies outside the admission, which runs from {span}")

    def fresh(self, seizure: Seizure | None, seen: int | None) -> None:
        """`seen` is the revision that the page showed, or 0 if it showed no seizure."""
        if seizure is None or seen is None:
            return
        history = self.book.revisions[seizure.seizure_id]
        if not (since := [r for r in history if r.revision > seen and r.act not in _BY_ITSELF]):
            return
        shown = [each.seizure for each in history if each.revision <= seen]
        before = self._facts(shown[-1] if shown else Seizure(seizure.seizure_id))
        changes = [words for words in self._facts(seizure) if words not in before]
        raise StaleError(
            f"not saved: {since[-1].revised_by or 'a nurse'} changed this seizure at "
            f"{self.at(since[-1].revised_at)}, after you opened it. "
            f"Now {'; '.join(changes) or 'it is as it was'}"
        )

    def warnings(self, seizure: Seizure, since: int) -> list[str]:
        """`since` is the last revision before the save."""
        found, span = [], self.book.signs.span
        first, last = span(seizure)
        if seizure.onset_at and seizure.end_at and last - first > _UNUSUAL:
            found.append(
                f"It lasts {(last - first).total_seconds() / 60:.0f} min: check its times."
            )
        act = {r.revision for r in self.book.revisions[seizure.seizure_id] if r.revision > since}
        for other in self.book.standing():
            (began, ended), history = span(other), self.book.revisions[other.seizure_id]
            if other.seizure_id == seizure.seizure_id:
                continue
            if any(each.revision in act and each.act != Act.RESTORED for each in history):
                found.append(
                    f"The alarm or mark of {self.at(began)} is outside these times, and is now "
                    "another seizure. Join the two if they are one."
                )
            elif began <= (last if seizure.end_at else first) and first <= (
                ended if other.end_at else began
            ):
                found.append(
                    f"It overlaps the seizure of {self.at(began)}. Both count: correct the times, "
                    "or join the two if they are one."
                )
        return found

    def at(self, time: datetime) -> str:
        return f"{time.astimezone(self.zone):%Y-%m-%d %H:%M:%S}"

    def _facts(self, seizure: Seizure) -> list[str]:
        onset, end = (
            self.at(at) if at else "not known" for at in (seizure.onset_at, seizure.end_at)
        )
        verdict = "it is confirmed" if seizure.true_ids else "it waits for a clinician"
        states = {State.REMOVED.value: "it is removed", State.JOINED: "it is joined to another"}
        return [
            states.get(seizure.state, verdict),
            f"its onset is {onset}",
            f"its end is {end}",
            f"its type is {TYPES.get(seizure.type or '', 'not known').lower()}",
            f"the patient was {seizure.vigilance or 'not known to be asleep or awake'}",
            f"its note is “{seizure.note}”",
            f"it rests on {len(seizure.event_ids)} of its alarms and marks",
        ]


def checked_details(**given: str | None) -> dict[str, str | None]:
    """A note, a type and a vigilance. None keeps one, and an empty one is not known."""
    if (code := given.get("type")) and code not in TYPES:
        raise InputError(f"no type of seizure has the code {code!r}; try sz_foc_ia or sz_gen")
    if vigilance := given.get("vigilance"):
        check_choice("vigilance", vigilance, VIGILANCES)
    checked("the note", given.get("note") or "")
    return {
        name: value if name == "note" else value or None
        for name, value in given.items()
        if value is not None
    }


def check_user(user: str) -> None:
    if not checked("the user's name", user, 200).strip():
        raise InputError("a label needs the name of whoever gives it")
