"""The one renderer. It keeps no state between calls, so threads may share it."""

from collections import Counter
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from emuwatch.detectors.worth import ADVISORY_WORTH
from emuwatch.review.report import response
from emuwatch.review.report.burden import SHORTEST_FOR_A_RATE_H, burden_by_kind
from emuwatch.review.report.clock import duration, elapsed
from emuwatch.review.report.content import Content
from emuwatch.review.report.event_plots import draw_event
from emuwatch.review.report.events import (
    SEIZURE_LIKE,
    ReportedEvent,
    cardiac_findings,
    gather,
    name_of,
    worth_listing,
)
from emuwatch.review.report.timeline import draw_timeline


def render(content: Content) -> str:
    events = gather(content)
    seizures = [event for event in events if event.seizure]
    plotted = sorted((each for each in events if each.number), key=lambda each: each.number or 0)
    listed = worth_listing(events)
    measured = seizures[: response.MOST_MEASURED]
    responses = {
        event: response.measure(content.signals, event.onset_s, event.end_s)
        for event in {*measured, *plotted}
    }
    started_at = content.clock.started_at
    now = datetime.now(UTC).astimezone(started_at.tzinfo if started_at else None)
    return _template().render(
        content=content,
        clock=content.clock,
        hours=content.hours,
        judgement=response.judge(content, events, {event: responses[event] for event in measured}),
        responses=responses,
        timeline=draw_timeline(content, events),
        burden=burden_by_kind(content),
        cardiac=cardiac_findings(events),
        seizures=seizures,
        measured=measured,
        detected=sum(bool(event.alarm) for event in seizures),
        unconfirmed=sum(event.kind == "seizure" for event in events),
        advisories=sum(alarm.unpaged_advisory for alarm in content.alarms),
        listed=listed,
        unlisted=_left_out(events, listed),
        plots=[(event, draw_event(content, event, responses[event])) for event in plotted],
        unplotted=_left_out(events, plotted),
        bounds=response,
        seizure_like=SEIZURE_LIKE,
        worth={name: ADVISORY_WORTH[name] for name in content.detectors if name in ADVISORY_WORTH},
        shortest_for_a_rate_h=SHORTEST_FOR_A_RATE_H,
        made=f"{now.day} {now:%b %Y %H:%M %Z} by emuwatch {version('emuwatch')}",
    )


def _left_out(events: list[ReportedEvent], shown: list[ReportedEvent]) -> str:
    counts = Counter(event.kind for event in events) - Counter(event.kind for event in shown)
    names = {kind: name_of(kind).lower() for kind in counts} | {"confirmed": "confirmed seizure"}
    return ", ".join(f"{names[kind]} ({count:,})" for kind, count in counts.most_common())


@cache
def _template() -> Template:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(duration=duration, elapsed=elapsed, kind=name_of)
    return environment.get_template("page.html")
