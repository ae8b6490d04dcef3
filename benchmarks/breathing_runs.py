"""Signal through the short path, with no features and no predictor. Part of bench-breathing."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from emuwatch.alarms.paging.pages import Page
from emuwatch.alarms.stage import AlarmStage
from emuwatch.alarms.ward import Ward
from emuwatch.config.ward_file import WardConfig
from emuwatch.ecg.stage import RPeakStage
from emuwatch.messages.channels import Breath, Reading
from emuwatch.messages.commands import Acknowledge
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.signal import Beats, EcgChunk
from emuwatch.messages.stream import Stream
from emuwatch.messages.ward import Alarm

_EPOCH = 1_800_000_000.0
_STREAM = Stream("bed", "unadmitted-bed", epoch=_EPOCH)
_WARD = {"routes": {"pager": {"type": "webhook", "url": "http://127.0.0.1/never-sent"}}}


@dataclass
class Run:
    breaths_s: list[float] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=list)
    said: list[tuple[float, Alarm]] = field(default_factory=list)
    """Each revision of each alarm, with the end of the chunk that brought it."""

    def first_s(self, kind: AlarmKind, from_s: float = 0, *, paged: bool = False) -> float:
        """How long after `from_s` such an alarm was shown, or paged; infinite if never."""
        for at_s, alarm in self.said:
            is_due = alarm.last_due == alarm.count
            is_open = alarm.kind is kind and alarm.ended_s is None
            if is_open and at_s >= from_s and (is_due or not paged):
                return at_s - from_s
        return math.inf

    def alarms(self, kind: AlarmKind) -> list[Alarm]:
        """The last revision of each time that it came."""
        return list({(a.alarm_id, a.count): a for _, a in self.said if a.kind is kind}.values())


def run(chunks: Iterable[EcgChunk], *, watched: bool = False) -> Run:
    result, rpeak, alarms = Run(), RPeakStage(shapes=False), AlarmStage(_STREAM)
    if watched:
        alarms.continue_watch(0, 900)
    for chunk in chunks:
        for beats in rpeak.process(chunk):
            assert isinstance(beats, Beats)
            result.breaths_s += [each.time_s for each in beats.readings if isinstance(each, Breath)]
            result.readings += [each for each in beats.readings if isinstance(each, Reading)]
            said = alarms.process(beats) + alarms.stop_waiting()
            result.said += [(chunk.through_s, alarm) for alarm in said]
    return result


def pages(chunks: Iterable[EcgChunk], kind: AlarmKind) -> list[Page]:
    """What a whole ward sends about this kind, to a nurse who acknowledges each page at once."""
    rpeak, ward = RPeakStage(shapes=False), Ward(WardConfig.model_validate(_WARD), "me", _EPOCH)
    sent: list[Page] = []
    for chunk in chunks:
        now = _EPOCH + chunk.through_s
        for beats in rpeak.process(chunk):
            ward.handle(Envelope(beats, _STREAM, now), now)
        ward.tick(now)
        for attempt in ward.attempts(now):
            ward.report(attempt, None, now)
            if not (page := attempt.page).event.asks_for_help:
                continue
            for alarm in (page.alarm, *page.others):
                sent += [page] * (alarm.kind is kind)
                answer = Acknowledge(
                    command_id=f"{alarm.alarm_id} {now}",
                    issued_at=now,
                    user="nurse",
                    alarm_id=alarm.alarm_id,
                )
                ward.handle(Envelope(answer, None, now), now)
        ward.take_messages()
    return sent
