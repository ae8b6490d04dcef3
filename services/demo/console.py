"""The demo's view in the terminal: a row for each bed, and a line for each alarm and page."""

import statistics
import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from emuwatch.messages.channels import ChannelName, Reading
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats, Quality, StreamEnd
from emuwatch.messages.stream import Origin
from emuwatch.messages.ward import Alarm, Delivery, Priority
from emuwatch.review.report.clock import elapsed

from ..runtime.kafka.observer import Observer

_STYLES = {Priority.HIGH: "bold red", Priority.MEDIUM: "yellow", Priority.LOW: "cyan"}
_STALE_S = 5.0
_RATE_WINDOW_S = 8.0


@dataclass
class _Bed:
    origin: Origin | None = None
    through_s: float = 0.0
    quality: Quality | None = None
    beats_s: deque[float] = field(default_factory=lambda: deque(maxlen=9))
    heard_at: float = 0.0
    ended: bool = False
    readings: dict[str, Reading] = field(default_factory=dict)

    def breathing(self) -> str:
        if self.ended or time.monotonic() - self.heard_at > _STALE_S:
            return "-" if self.readings else ""
        shown = []
        for name in ChannelName:
            if (reading := self.readings.get(name)) is not None:
                value = "-" if reading.value is None else f"{reading.value:.0f}"
                shown.append(value + name.declared.reading_unit)
        return " ".join(shown)

    def reading(self) -> tuple[str, str]:
        """Heart rate and signal. An old number is never shown as a current one."""
        if self.ended or self.quality is None:
            return "-", "finished" if self.ended else "waiting"
        if time.monotonic() - self.heard_at > _STALE_S:
            return "-", "NO DATA"
        recent = [t for t in self.beats_s if t > self.through_s - _RATE_WINDOW_S]
        rate = "-"
        if len(recent) > 2 and self.quality in (Quality.GOOD, Quality.NOISY):
            rate = f"{60 / statistics.median(b - a for a, b in pairwise(recent)):.0f} bpm"
        return rate, self.quality.replace("_", " ")


def _signal_time(time_s: float, origin: Origin | None) -> str:
    """A live stream's is Unix time."""
    is_live = origin is Origin.LIVE
    return time.strftime("%H:%M:%S", time.localtime(time_s)) if is_live else elapsed(time_s)


class WardConsole:
    def __init__(self, console: Console, observer: Observer, beds: list[str]) -> None:
        self._console = console
        self._observer = observer
        self._beds = {name: _Bed() for name in beds}
        self._announced: set[str] = set()

    def show(self, envelope: Envelope) -> None:
        message, stream = envelope.payload, envelope.stream
        if isinstance(message, Alarm):
            if not message.unpaged_advisory and self._first_sight(message.alarm_id):
                self._line("alarm", message, message.reason)
        elif isinstance(message, Delivery) and self._first_sight(message.delivery_id):
            if alarm := self._observer.alarms.get(message.alarm_id):
                if message.shadow:
                    self._line("shadow", alarm, f"would have gone to {message.recipient}")
                elif message.delivered:
                    self._line("PAGE", alarm, f"sent to {message.recipient}")
                else:
                    self._line(
                        "failed", alarm, f"not sent to {message.recipient}: {message.detail}"
                    )
        elif isinstance(message, Beats) and stream is not None:
            bed = self._beds.setdefault(stream.bed, _Bed())
            bed.readings |= {r.channel: r for r in message.readings if isinstance(r, Reading)}
            if not message.items:
                return
            bed.origin, bed.through_s, bed.heard_at = (
                stream.origin,
                message.through_s,
                time.monotonic(),
            )
            for item in message.items:
                if isinstance(item, Beat):
                    bed.beats_s.append(item.time_s)
                else:
                    bed.quality = item.quality
        elif isinstance(message, StreamEnd) and stream is not None:
            self._beds.setdefault(stream.bed, _Bed()).ended = True

    def show_link(self, page: Mapping[str, Any]) -> None:
        """What a nurse would press on the phone."""
        if link := page.get("link"):
            line = f"{time.strftime('%H:%M:%S')} link   {page['bed'] or 'ward'}: {link}"
            self._console.print(Text(line, "dim"), soft_wrap=True)

    def table(self) -> Table:
        table = Table(
            "Bed", "Source", "Signal time", "Heart rate", "Signal", "Breathing", "Open alarms"
        )
        status = self._observer.status
        in_shadow = {bed.bed for bed in status.beds if bed.shadow} if status else set()
        if in_shadow:
            table.caption = "No nurse is paged about a bed in SHADOW."
        shown = [alarm for alarm in status.alarms if not alarm.unpaged_advisory] if status else []
        for name, bed in self._beds.items():
            alarms = [alarm for alarm in shown if alarm.bed == name]
            kinds = Text(", ").join(Text(a.kind, _STYLES[a.priority]) for a in alarms)
            label = Text(f"{name} SHADOW" if name in in_shadow else name)
            when = _signal_time(bed.through_s, bed.origin)
            table.add_row(label, bed.origin or "", when, *bed.reading(), bed.breathing(), kinds)
        return table

    def _first_sight(self, identifier: str) -> bool:
        new = identifier not in self._announced
        self._announced.add(identifier)
        return new

    def _line(self, what: str, alarm: Alarm, detail: str) -> None:
        where = f"{alarm.bed} ({'DRILL' if alarm.drill else alarm.origin})" if alarm.bed else "ward"
        when = f" at {elapsed(alarm.raised_s)}" if alarm.origin is not Origin.LIVE else ""
        line = f"{time.strftime('%H:%M:%S')} {what:<6} {where}: {alarm.kind}{when}, {detail}"
        style = _STYLES[alarm.priority] + (" reverse" if what == "PAGE" else "")
        self._console.print(Text(line, style), soft_wrap=True)
