"""What `doctor` says of who the ward file would page: shadow mode, and hours that nobody covers."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from itertools import groupby

from emuwatch.config.hours import DAYS
from emuwatch.config.ward_file import WardConfig

from .check import Check

_MONDAY = datetime.fromisocalendar(2024, 1, 1)
_WEEK_MINUTES = 7 * 24 * 60
_GAPS_NAMED = 7


def check_cover(config: WardConfig) -> Iterator[Check]:
    if not config.routes:
        advice = "nobody is paged; add a route to the ward configuration"
        yield Check("warning" if config.in_shadow(None) else "FAILED", "pagers", advice)
    yield from _shadow(config)
    yield from _hours(config)


def _shadow(config: WardConfig) -> Iterator[Check]:
    beds = [bed for bed in config.beds if config.in_shadow(bed)]
    if not (beds or config.in_shadow(None)):
        return
    where = "any bed" if config.in_shadow(None) else _beds(beds)
    yield Check("ok", "shadow mode", f"SHADOW is ON: no nurse is paged about {where}")
    if not config.escalation.technical:
        advice = "nobody hears of a fault in shadow mode; name IT in escalation.technical"
        yield Check("warning", "IT's pages", advice)


def _hours(config: WardConfig) -> Iterator[Check]:
    beds_by_order: dict[tuple[str, ...], list[str]] = {config.order_for(None): []}
    for bed in config.beds:
        beds_by_order.setdefault(config.order_for(bed), []).append(bed)
    parts = {_beds(beds) if beds else "the ward": order for order, beds in beds_by_order.items()}
    for part, order in (parts | {"escalation.technical": config.escalation.technical}).items():
        if order and (gaps := _gaps(config, order)):
            named = gaps if len(gaps) <= _GAPS_NAMED else [*gaps[:_GAPS_NAMED], "and more"]
            advice = f"nobody of {', '.join(order)} is on duty {', '.join(named)}"
            yield Check("warning", f"hours of {part}", advice)


def _gaps(config: WardConfig, order: Iterable[str]) -> list[str]:
    hours = [config.everyone[name].hours for name in order]
    if not all(hours):
        return []
    spans = [span for each in hours for span in each]
    week = (_MONDAY + timedelta(minutes=minute) for minute in range(_WEEK_MINUTES))
    covered = [any(span.covers(clock) for span in spans) for clock in week]
    first = covered.index(True)  # so that a gap over Sunday night is one
    gaps = []
    for on_duty, run in groupby(
        range(first, first + _WEEK_MINUTES), lambda minute: covered[minute % _WEEK_MINUTES]
    ):
        if not on_duty:
            minutes = list(run)
            gaps.append(f"{_when(minutes[0])} to {_when(minutes[-1] + 1)}")
    return gaps


def _when(minute: int) -> str:
    clock = _MONDAY + timedelta(minutes=minute)
    return f"{DAYS[clock.weekday()].title()} {clock:%H:%M}"


def _beds(names: list[str]) -> str:
    return f"{'beds' if len(names) > 1 else 'bed'} {', '.join(names)}"
