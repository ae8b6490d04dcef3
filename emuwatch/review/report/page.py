"""The one renderer. It keeps no state between calls, so threads may share it."""

import math
from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib.metadata import version
from pathlib import Path

import numpy as np
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template

from emuwatch.detectors.worth import ADVISORY_WORTH
from emuwatch.hrv.response import Response, measure, signal_span
from emuwatch.messages.channels import ChannelName
from emuwatch.review.report import suitability
from emuwatch.review.report.burden import SHORTEST_FOR_A_RATE_H, burden_by_kind
from emuwatch.review.report.clock import duration, elapsed
from emuwatch.review.report.content import Content
from emuwatch.review.report.event_plots import draw_event
from emuwatch.review.report.events import (
    BREATHING,
    MARKERS,
    SEIZURE_LIKE,
    ReportedEvent,
    gather,
    grave_findings,
    name_of,
    seizure_near,
    worth_listing,
)
from emuwatch.review.report.timeline import draw_timeline
from emuwatch.store.seizures.breathing import Breathing, BreathingResponse, measure_breathing
from emuwatch.store.seizures.types import TYPES

MOST_MEASURED = 200
MOST_PAUSES = 50


def render(content: Content) -> str:
    advisories = sum(alarm.unpaged_advisory for alarm in content.alarms)
    if not content.advisories:
        content = replace(content, alarms=[a for a in content.alarms if not a.unpaged_advisory])
    events = gather(content)
    seizures = [event for event in events if event.seizure]
    plotted = sorted((each for each in events if each.number), key=lambda each: each.number or 0)
    listed = worth_listing(events)
    measured = seizures[:MOST_MEASURED]
    responses = {event: _response(content, event) for event in {*measured, *plotted}}
    pauses = content.signals.pauses(0, content.duration_s)
    longest = sorted(pauses, key=lambda pause: -pause.length_s)[:MOST_PAUSES]
    shown = content.detectors if content.advisories else ()
    started_at = content.clock.started_at
    now = datetime.now(UTC).astimezone(started_at.tzinfo if started_at else None)
    return _template().render(
        content=content,
        clock=content.clock,
        hours=content.hours,
        judgement=suitability.judge(content, events, {each: responses[each] for each in measured}),
        responses=responses,
        breathed={
            event: _breathed(content, event)
            for event in responses
            if content.channels and event.kind in SEIZURE_LIKE
        },
        timeline=draw_timeline(content, events, pauses),
        pauses=pauses,
        listed_pauses=[(pause, seizure_near(pause, seizures)) for pause in sorted(longest)],
        burden=burden_by_kind(content),
        findings=grave_findings(events),
        seizures=seizures,
        measured=measured,
        detected=sum(bool(event.alarm) for event in seizures),
        told=Counter(name for event in seizures for name in event.markers),
        markers=MARKERS,
        unconfirmed=sum(event.kind == "seizure" for event in events),
        advisories=advisories if content.advisories else 0,
        advisories_left_out=0 if content.advisories else advisories,
        listed=listed,
        unlisted=_left_out(events, listed),
        plots=[(event, draw_event(content, event, responses[event])) for event in plotted],
        unplotted=_left_out(events, plotted),
        bounds=suitability,
        types=TYPES,
        seizure_like=SEIZURE_LIKE,
        breathing=BREATHING,
        sensors=[name for name in ChannelName if name.declared.reading],
        worth={name: ADVISORY_WORTH[name] for name in shown if name in ADVISORY_WORTH},
        shortest_for_a_rate_h=SHORTEST_FOR_A_RATE_H,
        made=f"{now.day} {now:%b %Y %H:%M %Z} by emuwatch {version('emuwatch')}",
    )


def _response(content: Content, event: ReportedEvent) -> Response:
    if (seizure := event.seizure) is None:
        return measure(content.signals.heart, event.onset_s, event.measured_to_s)
    return seizure.response or measure(
        content.signals.heart, event.onset_s, event.end_s, ended=seizure.end_known
    )


def _breathed(content: Content, event: ReportedEvent) -> BreathingResponse:
    if event.seizure and event.seizure.breathing:
        return event.seizure.breathing
    end_s = event.end_s if event.seizure else event.measured_to_s
    from_s, to_s = signal_span(event.onset_s, end_s)
    belt, spo2 = (
        content.signals.readings(name, from_s, to_s, math.ceil(to_s - from_s) + 1)
        for name in (ChannelName.BELT, ChannelName.SPO2)
    )
    valued = np.flatnonzero(np.isfinite(spo2.mean))
    breathing = Breathing(
        content.signals.breath_times_s(from_s, to_s),
        belt.start_s + np.flatnonzero(belt.monitored_s).astype(np.float64),
        spo2.start_s + valued.astype(np.float64),
        spo2.mean[valued],
    )
    return measure_breathing(breathing, event.onset_s, end_s, content.duration_s)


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
