"""A ward on a fake clock, with beds that stream, services that beat and pagers that answer."""

import itertools
import tomllib
from dataclasses import dataclass, field

from emuwatch.alarms.paging.dispatch import Advice
from emuwatch.alarms.ward import Ward
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.analysis import Convulsing, Detection, Findings
from emuwatch.messages.channels import Breath, Marker, Reading, Sensor
from emuwatch.messages.commands import Acknowledge, Admit, Reply
from emuwatch.messages.envelope import Envelope, decode, encode
from emuwatch.messages.health import Heartbeat
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.messages.ward import Alarm, Occupancy

START = 1_800_000_000
PAGER = '[routes.pager]\ntype = "webhook"\nurl = "http://127.0.0.1/page"\n'
CHAIN = (
    PAGER
    + """
[recipients]
nurse.routes = ["pager"]
charge.routes = ["pager"]
doctor.routes = ["pager"]
"""
)


@dataclass
class Beside:
    """What goes beside a bed's ECG. A sensor that is None sends nothing."""

    belt: Sensor | None = None
    breath_every_s: int = 4
    """0 for no breath."""
    probe: Sensor | None = None
    percent: float = 97
    markers: list[str] = field(default_factory=list)
    breath_s: float = 0.0

    def second(self, now):
        """The readings and markers of the second that ends now."""
        readings, start_s = [], int(now) - 1
        if self.belt is Sensor.GOOD and 0 < self.breath_every_s <= now - self.breath_s:
            self.breath_s = now
            readings.append(Breath(now - 0.5, now))
        rate = self.breath_every_s and 60 / self.breath_every_s
        for name, sensor, value in ("belt", self.belt, rate), ("spo2", self.probe, self.percent):
            if sensor is not None:
                believed = float(value) if sensor is Sensor.GOOD else None
                readings.append(Reading(name, start_s, now, sensor, believed))
        markers, self.markers = [Marker(now - 0.5, now, kind) for kind in self.markers], []
        return readings, markers


@dataclass
class Bed:
    stream: Stream
    bpm: float = 70
    quality: Quality = Quality.GOOD
    sending: bool = True
    analysed: bool = True
    restamps: bool = True
    beat_s: float = 0.0
    convulsing_from_s: float | None = None
    beside: Beside = field(default_factory=Beside)
    has_ecg: bool = True
    """If not, only what goes beside it comes."""
    through_s: float = 0.0


class Shift:
    def __init__(self, config=PAGER):
        self.config = WardConfig.model_validate(tomllib.loads(config))
        self.now = float(START)
        self.ward = Ward(self.config, "me", self.now)
        self.workers = {name: [name] for name in self.config.watchdogs.services}
        self.workers["alerts"] = ["me"]
        self.reports = {}
        """Further heartbeat fields, by service."""
        self.beds = {}
        self.broken = set()
        """Routes and pager addresses that refuse."""
        self.hanging = set()
        self.retry_after_s = 0
        """What a route that refuses asks for."""
        self.reading = True
        self.kafka_stuck_s = 0.0
        self.skew_s = 0
        """How far the alerts host's clock is ahead of ingest's."""
        self.said, self.pages, self.tried = [], [], []
        self._numbers = itertools.count()
        self._hung = []
        self.answers_after_s = None
        """If set, a nurse acknowledges every page this long after it."""

    @property
    def elapsed_s(self):
        return self.now - START

    @property
    def bedside_now(self):
        return self.now - self.skew_s

    def stream(self, bed, admission=None, origin=Origin.LIVE):
        self.beds[bed] = Bed(Stream(bed, admission or f"unadmitted-{bed}", origin))
        return self.beds[bed]

    def admit(self, bed, **options):
        """Admit a patient whose signal then flows."""
        admission = f"stay-{next(self._numbers)}"
        self.beds.get(bed) or self.stream(bed)
        assert self.ask(Admit, bed=bed, admission=admission, **options).accepted
        return self.beds[bed]

    def ask(self, kind, user="Kim", **fields):
        fields = {"command_id": f"c{next(self._numbers)}", "issued_at": self.now, **fields}
        self.give(kind(user=user, **fields))
        return self.reply(fields["command_id"])

    def reply(self, command_id):
        return next((r for r in reversed(self.all(Reply)) if r.command_id == command_id), None)

    def acknowledge(self, kind):
        return self.ask(Acknowledge, alarm_id=self.alarm(kind).alarm_id)

    def give(self, payload, stream=None, acquired_at=None):
        try:
            self.ward.handle(Envelope(payload, stream, acquired_at or self.bedside_now), self.now)
        finally:
            self._act()

    def detect(self, bed, active, detector="ictal"):
        now = self.bedside_now
        detection = Detection(now, detector, active, now - 8, "Heart rate surged.")
        self.give(Findings(now, detections=[detection]), self.beds[bed].stream)

    def seize(self, bed, seconds=30):
        self.detect(bed, True)
        self.run(seconds)
        self.detect(bed, False)

    def convulse(self, name, seconds):
        """Muscle noise hides the beats. It takes 15 s to recognise."""
        bed = self.beds[name]
        bpm, bed.bpm, bed.quality = bed.bpm, 0, Quality.UNUSABLE
        bed.convulsing_from_s = self.bedside_now
        self.run(seconds)
        bed.bpm, bed.quality, bed.convulsing_from_s = bpm, Quality.GOOD, None
        return self

    def edit(self, config):
        """Change the ward file, and restart."""
        self.config = WardConfig.model_validate(tomllib.loads(config))
        self.restart()

    def follow(self, config):
        """Change the ward file, with no restart."""
        self.config = WardConfig.model_validate(tomllib.loads(config))
        self.ward.follow(self.config, self.now)

    def loosen_lead(self, bed):
        self.beds[bed].bpm, self.beds[bed].quality = 0, Quality.UNUSABLE
        self.run(1)
        self.beds[bed].quality = Quality.LEAD_OFF

    def run(self, seconds):
        for _ in range(seconds):
            self.now += 1
            if self.reading:
                self._heartbeats()
                for bed in self.beds.values():
                    self._second(bed)
            self.ward.tick(self.now, self.kafka_stuck_s)
            self._act()
            for page in self.pages[-8:]:
                if self.now - page.at == self.answers_after_s:
                    for alarm in (page.alarm, *page.others):
                        self.ask(Acknowledge, alarm_id=alarm.alarm_id)
        return self

    def restart(self, down_s=0, saved=None):
        saved = saved or self.ward.save()
        self.now += down_s
        self.ward, self._hung = Ward(self.config, "me", self.now, saved), []

    def all(self, kind):
        return [envelope.payload for envelope in self.said if isinstance(envelope.payload, kind)]

    def alarms(self):
        by_revision = sorted(self.all(Alarm), key=lambda alarm: alarm.revision)
        return list({alarm.alarm_id: alarm for alarm in by_revision}.values())

    def alarm(self, kind):
        (alarm,) = [alarm for alarm in self.alarms() if alarm.kind == kind]
        return alarm

    def status(self):
        return self.ward.status(self.now)

    def open(self):
        return [(alarm.bed, alarm.kind) for alarm in self.status().alarms]

    def paged(self):
        return [(page.alarm.bed, page.alarm.kind) for page in self.pages]

    def timeline(self):
        return [(page.at - START, page.recipient, page.event) for page in self.pages]

    def _heartbeats(self):
        for service, workers in self.workers.items():
            for worker in workers if self.now % 2 else ():
                more = self.reports.get(service, {})
                at = self.bedside_now if service == "ingest" else self.now
                self.give(Heartbeat(service=service, worker=worker, at=at, **more))

    def _second(self, bed):
        if not bed.sending:
            return
        items, now = [], self.bedside_now
        if not bed.has_ecg:
            self.give(Beats(bed.through_s, [], *bed.beside.second(now)), bed.stream)
            return
        bed.through_s = now
        while bed.bpm and (time_s := max(bed.beat_s + 60 / bed.bpm, now - 1)) < now:
            bed.beat_s = time_s
            items.append(Beat(time_s, time_s))
        items.append(Second(int(now) - 1, now, bed.quality))
        self.give(Beats(now, items, *bed.beside.second(now)), bed.stream)
        if bed.analysed:
            from_s = bed.convulsing_from_s
            shaking = [Convulsing(now, from_s)] if from_s and now >= from_s + 15 else []
            self.give(Findings(now, convulsing=shaking), bed.stream)

    def _act(self):
        for attempt in [a for a in self._hung if self.now - a.page.at >= 5]:
            self._hung.remove(attempt)
            self.ward.report(attempt, "no answer in 5 s", self.now)
        while attempts := self.ward.attempts(self.now):
            for attempt in attempts:
                if attempt.refusal:
                    self.ward.report(attempt, attempt.refusal, self.now)
                    continue
                self.tried.append((self.elapsed_s, attempt.route, attempt.page.alarm.kind))
                if attempt.route in self.hanging:
                    self._hung.append(attempt)
                    continue
                refused = self.broken & {attempt.route, attempt.address}
                self.pages += [] if refused else [attempt.page]
                error = "HTTP 503" if refused else None
                self.ward.report(attempt, error, self.now, Advice(self.retry_after_s))
        for envelope in self.ward.take_messages():
            self.said.append(decode(encode(envelope)))
            if isinstance(change := envelope.payload, Occupancy):
                bed = self.beds.get(change.bed)
                if bed and bed.restamps:
                    bed.stream = Stream(change.bed, change.changes[-1][1], bed.stream.origin)
