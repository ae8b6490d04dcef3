"""Getting a page to one recipient: retries, the next route, and which routes are failing."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

from msgspec import Struct, field

from emuwatch.alarms.paging.pages import Event
from emuwatch.config.ward_file import WardConfig

_FIRST_RETRY_S = 1.0
_LONGEST_RETRY_S = 8.0
_FIRST_ROUND_GAP_S = 10.0
_LONGEST_ROUND_GAP_S = 60.0


class Errand(Struct):
    """A page that has yet to arrive."""

    page_id: str
    event: Event
    recipient: str
    alarm_ids: list[str]
    due_at: float
    only_route: str | None = None
    """An update goes the way its alarm went, and a test page tests one route."""
    route_number: int = 0
    tries_on_route: int = 0
    attempts: int = 0
    failed_rounds: int = 0


class Try(NamedTuple):
    errand: Errand
    route: str
    address: str | None
    number: int
    probe: bool
    """The route is known to be failing, so the next one is being tried at the same time."""


class Result(Enum):
    DELIVERED = auto()
    TRYING = auto()
    ROUND_FAILED = auto()


class DispatchState(Struct):
    errands: dict[str, Errand] = field(default_factory=dict)
    failing: dict[str, dict[str, str]] = field(default_factory=dict)
    """The latest error, by route and then by address, since one pager can fail alone."""


class Dispatch:
    """Tries that are under way are not saved: after a restart they are simply made again."""

    def __init__(self, config: WardConfig, state: DispatchState) -> None:
        self._config = config
        self._under_way: set[str] = set()
        self.errands = state.errands
        self.failing = state.failing
        for route in list(self.failing):
            used = {
                person.addresses.get(route, "")
                for person in config.everyone.values()
                if route in person.routes
            }
            for address in self.failing[route].keys() - used:
                self._note_working(route, address)
        self.drop(lambda errand: not self._routes(errand))
        for errand in self.errands.values():
            errand.route_number %= len(self._routes(errand))

    def add(self, errand: Errand) -> None:
        if self._routes(errand):
            self.errands.setdefault(errand.page_id, errand)

    def drop(self, unwanted: Callable[[Errand], bool]) -> None:
        for errand in [errand for errand in self.errands.values() if unwanted(errand)]:
            del self.errands[errand.page_id]

    def take(self, now: float) -> list[Try]:
        """The tries to start now. Each must be answered through `report`."""
        tries, ahead = [], set()
        for errand in self.errands.values():
            thread = (errand.alarm_ids[0], errand.recipient, errand.only_route)
            overtaking = errand.event.is_update and thread in ahead
            ahead.add(thread)
            if overtaking or errand.due_at > now or errand.page_id in self._under_way:
                continue
            self._under_way.add(errand.page_id)
            routes = self._routes(errand)
            while True:
                route = routes[errand.route_number]
                address = self._config.everyone[errand.recipient].addresses.get(route)
                suspect = (address or "") in self.failing.get(route, {})
                probe = suspect and errand.route_number + 1 < len(routes)
                errand.attempts += 1
                tries.append(Try(errand, route, address, errand.attempts, probe))
                if not probe:
                    break
                errand.route_number, errand.tries_on_route = errand.route_number + 1, 0
        return tries

    def report(self, made: Try, error: str | None, now: float) -> Result:
        errand = made.errand
        if not made.probe:
            self._under_way.discard(errand.page_id)
        if error is None:
            self.errands.pop(errand.page_id, None)
            if self._note_working(made.route, made.address or ""):
                for waiting in self.errands.values():
                    waiting.due_at = min(waiting.due_at, now)
            return Result.DELIVERED
        if made.probe:
            return Result.TRYING
        errand.tries_on_route += 1
        once = errand.event is Event.TEST or errand.failed_rounds
        if not once and errand.tries_on_route < self._config.routes[made.route].attempts:
            backoff_s = _FIRST_RETRY_S * 2 ** (errand.tries_on_route - 1)
            errand.due_at = now + min(backoff_s, _LONGEST_RETRY_S)
            return Result.TRYING
        self.failing.setdefault(made.route, {})[made.address or ""] = error
        errand.route_number, errand.tries_on_route = errand.route_number + 1, 0
        if errand.route_number < len(self._routes(errand)):
            return Result.TRYING
        gap_s = _FIRST_ROUND_GAP_S * 2 ** min(errand.failed_rounds, 8)
        errand.due_at = now + min(gap_s, _LONGEST_ROUND_GAP_S)
        errand.route_number, errand.failed_rounds = 0, errand.failed_rounds + 1
        if errand.event is Event.TEST:
            self.errands.pop(errand.page_id, None)
        return Result.ROUND_FAILED

    def _note_working(self, route: str, address: str) -> bool:
        """Return whether it had been failing."""
        was_failing = self.failing.get(route, {}).pop(address, None) is not None
        if was_failing and not self.failing[route]:
            del self.failing[route]
        return was_failing

    def _routes(self, errand: Errand) -> tuple[str, ...]:
        """Empty if the configuration has changed since, and the way is gone."""
        if (recipient := self._config.everyone.get(errand.recipient)) is None:
            return ()
        return tuple(route for route in recipient.routes if errand.only_route in (None, route))
