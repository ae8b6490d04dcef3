"""A charge nurse says who is paged first about each bed."""

from collections import defaultdict

from msgspec.structs import replace

from emuwatch.alarms.paging.rota import Rota
from emuwatch.alarms.staff.admitting import Admitting
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import Assign, Reply

_BEDS_NAMED = 16


class Assigning:
    def __init__(self, config: WardConfig, admitting: Admitting, rota: Rota) -> None:
        self._config = config
        self._admitting = admitting
        self._rota = rota

    def assign(self, command: Assign, reply: Reply, now: float) -> Reply:
        assigned = self._rota.assigned
        self._check(command)
        changed = {bed: name for bed, name in command.beds.items() if assigned.get(bed) != name}
        beds_of: dict[str | None, list[str]] = defaultdict(list)
        for bed, name in command.beds.items():
            beds_of[name].append(bed)
            assigned.pop(bed, None)
            if name is not None:
                assigned[bed] = name
        sentences = (
            f"{name} is assigned {_beds(beds)}." if name else f"Nobody is assigned {_beds(beds)}."
            for name, beds in beds_of.items()
        )
        warnings = tuple(
            f"{name} is off duty now. Until their hours begin, "
            f"{self._rota.cover(beds[0], now).order[0]} is paged first about bed {beds[0]}."
            for name, beds in beds_of.items()
            if name is not None and name not in self._rota.on_duty(now)
        )
        return replace(
            reply,
            detail=" ".join(sentences),
            warnings=warnings,
            changed=bool(changed),
            assigned=changed,
            bed=next(iter(command.beds)) if len(command.beds) == 1 else None,
        )

    def _check(self, command: Assign) -> None:
        assigned, assignable = self._rota.assigned, self._rota.assignable
        if not command.beds:
            raise InputError("name at least one bed")
        for bed, name in command.beds.items():
            if name is not None or bed not in assigned:
                self._admitting.check_known(bed)
            if name is None or name in assignable:
                continue
            if not assignable:
                raise InputError("the ward configuration has no routes, so nobody can be paged")
            known = name in self._config.everyone
            why = f"{name} is technical" if known else f"no recipient is called {name[:64]!r}"
            raise InputError(f"{why}; choose from {', '.join(assignable)}")
        if overtaken := [
            f"bed {bed[:64]} is now {assigned.get(bed, 'nobody')}'s"
            for bed, seen in command.seen.items()
            if assigned.get(bed) not in (seen, command.beds.get(bed, seen))
        ]:
            raise InputError(f"somebody has changed this meanwhile: {', '.join(overtaken)}")


def _beds(beds: list[str]) -> str:
    more = f" and {len(beds) - _BEDS_NAMED} more" if len(beds) > _BEDS_NAMED else ""
    return f"bed{'s' if len(beds) > 1 else ''} {', '.join(beds[:_BEDS_NAMED])}{more}"
