"""A ward in which a history is acted out. Each public method of `Scene` is a step of one.

A step that makes no sense where it stands does nothing, so any part of a history is a history.
"""

import tomllib
from collections import deque

from emuwatch.config.ward_file import WardConfig
from emuwatch.messages import commands
from emuwatch.messages.analysis import Convulsing, Detection, Findings
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from tests.alarms.histories.oracle import Oracle
from tests.alarms.histories.truth import NEVER, RECOGNISED_S, Patient
from tests.alarms.shift import CHAIN, Shift

BEDS = ("1", "2", "3")
RESTING_BPM = {"adult": 70, "youth": 90, "baby": 130}
_RATES = {"adult": (40, 150), "youth": (50, 180), "baby": (80, 220)}
WARD_FILES = {
    "usual": {},
    "baby renamed": {"name": "newborn"},
    "baby changed": {"rates": (60, 200)},
    "bradycardia unpaged": {"unpaged": "bradycardia"},
    "lead-off unpaged": {"unpaged": "lead_off"},
}
_QUALITY = {
    "beats": Quality.GOOD,
    "still": Quality.GOOD,
    "flat": Quality.LEAD_OFF,
    "off": Quality.LEAD_OFF,
    "noise": Quality.UNUSABLE,
    "convulsion": Quality.UNUSABLE,
}


def _text(name="baby", rates=_RATES["baby"], unpaged=None):
    limits = f"[limits]\n{unpaged}.page = false\n" if unpaged else ""
    preset = "[presets.{}]\nbradycardia.below_bpm = {}\ntachycardia.above_bpm = {}\n".format
    return CHAIN + limits + preset("youth", *_RATES["youth"]) + preset(name, *rates)


def _offered(preset, name="baby", rates=_RATES["baby"], unpaged=None):
    if preset == "baby" and name != "baby":
        return None
    slow_bpm, fast_bpm = rates if preset == "baby" else _RATES[preset]
    pages = {f"{kind}.page": kind != unpaged for kind in ("bradycardia", "lead_off")}
    return {"bradycardia.below_bpm": slow_bpm, "tachycardia.above_bpm": fast_bpm, **pages}


class _Pipeline(Shift):
    """Signal that takes `lag_s` to arrive, and waits while the alerts service is down."""

    def __init__(self, config):
        super().__init__(config)
        self.lag_s = 0
        self.shows, self.detections = {}, {}
        self._queue = deque()

    def down(self, seconds, each_second):
        saved = self.ward.save()
        for _ in range(seconds):
            each_second()
            self.now += 1
            for bed in self.beds.values():
                self._acquire(bed)
        self.restart(saved=saved)

    def _second(self, bed):
        self._acquire(bed)
        while self._queue and self._queue[0].acquired_at <= self.now - self.lag_s:
            self.ward.handle(self._queue.popleft(), self.now)

    def _acquire(self, bed):
        now, name = self.now, bed.stream.bed
        shows, before = self.shows[name]
        if shows == "silent":
            return
        items = []
        while shows == "beats" and (time_s := max(bed.beat_s + 60 / bed.bpm, now - 1)) < now:
            bed.beat_s = time_s
            items.append(Beat(time_s, time_s))
        tugged = shows == "off" and before != "off"
        items.append(Second(int(now) - 1, now, Quality.UNUSABLE if tugged else _QUALITY[shows]))
        from_s = bed.convulsing_from_s
        shaking = [Convulsing(now, from_s)] if from_s and now >= from_s + RECOGNISED_S else []
        detections = [
            Detection(now, "ictal", active, now - 8) for active in self.detections.pop(name, ())
        ]
        for payload in Beats(now, items), Findings(now, detections=detections, convulsing=shaking):
            self._queue.append(Envelope(payload, bed.stream, now))


class Scene:
    """Three beds and up to two patients, who are called 0 and 1."""

    def __init__(self):
        self._file = WARD_FILES["usual"]
        self.shift = _Pipeline(_text())
        self.oracle = Oracle()
        self._patients = {}
        self._in_bed = {}
        self._vacant = {}
        self._detecting = set()
        self._answers_after_s, self._answers = None, []
        self._pages_seen = 0

    def play(self, history):
        for name, *arguments in history:
            step = getattr(self, name)
            if name in ("wait", "lag", "nurse", "restart", "edit", "admit"):
                step(*arguments)
            elif (patient := self._patients.get(arguments[0])) and patient.left_at is None:
                if name not in ("acknowledge", "decline"):
                    patient.changed_at = self._now
                step(patient, *arguments[1:])
                self._hear_pages()
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self._live()
            self.shift.run(1)
            self._hear_pages()
            while self._answers and self._answers[0][0] <= self._now:
                self._acknowledge(*self._answers.pop(0)[1:])
            self.oracle.judge(self._now)

    def lag(self, seconds):
        self.shift.lag_s = self.oracle.lag_s = seconds

    def nurse(self, answers_after_s):
        """From now on every page is acknowledged this long after it, or with None, never."""
        self._answers_after_s = answers_after_s

    def restart(self, down_s):
        self.shift.down(down_s, self._live)
        self.oracle.restarted(self._now)

    def edit(self, name):
        self._file = WARD_FILES[name]
        self.shift.config = WardConfig.model_validate(tomllib.loads(_text(**self._file)))
        for patient in self._in_bed.values():
            patient.changed_at = self._now
            offered = _offered(patient.preset, **self._file)
            for key, value in ((offered or {}) and offered | patient.own).items():
                if value is True:
                    patient.given[key] = True
            self._compare_limits(patient)
        self.restart(0)

    def admit(self, who, preset):
        before, given = self._patients.get(who), _offered(preset, **self._file)
        if given is None or (before and before.left_at is None):
            return
        bed = self._free_beds()[0]
        self._vacate(bed)
        self.shift.admit(bed, preset=preset)
        patient = Patient(bed, preset, given, RESTING_BPM[preset], moved_at=self._now)
        self._patients[who] = self._in_bed[bed] = patient
        self.oracle.meet(patient)

    def heart(self, patient, bpm):
        patient.bpm = RESTING_BPM[patient.preset] if bpm == "resting" else bpm
        patient.pauses, patient.quiet = None, False

    def flat(self, patient):
        patient.bpm, patient.pauses, patient.quiet = 0, None, True

    def pauses(self, patient, seconds, every_s):
        self.heart(patient, "resting")
        patient.pauses = (seconds, every_s)

    def lead(self, patient, state):
        patient.lead = state

    def seize(self, patient, seconds):
        if patient.shows == "beats" and patient.lead == "on" and patient not in self._detecting:
            patient.seizure_at, patient.seizure_until = self._now, self._now + seconds

    def convulse(self, patient, seconds):
        if patient.lead == "on" and self._now > patient.convulsion_until:
            self.seize(patient, seconds)
            patient.convulsion_at, patient.convulsion_until = self._now, self._now + seconds

    def acknowledge(self, patient):
        """Everything that the screen shows at their bed."""
        for alarm in self.shift.status().alarms:
            if alarm.bed == patient.bed and alarm.acknowledged_at is None:
                self._acknowledge(patient, alarm)

    def decline(self, patient):
        pages = [page for page in self.shift.pages if page.alarm.bed == patient.bed]
        for page in pages[-1:]:
            alarm_id = page.alarm.alarm_id
            self.shift.ask(commands.CannotAttend, alarm_id=alarm_id, recipient=page.recipient)

    def pause(self, patient, seconds):
        if self._ask(commands.Pause, patient, duration_s=seconds):
            patient.paused_until = self._now + seconds

    def standby(self, patient, seconds):
        if self._ask(commands.Standby, patient, duration_s=seconds):
            patient.standby_at, patient.standby_until = self._now, self._now + seconds
            self.oracle.released(patient)

    def mark(self, patient, ended):
        if self._ask(commands.MarkSeizure, patient, ended=ended):
            patient.marked_at = None if ended else self._now
            self.oracle.marked(patient, self._now)

    def limit(self, patient, key, value):
        kind, name = key.split(".")
        if self._ask(commands.SetLimits, patient, limits={kind: {name: value}}):
            patient.own[key] = patient.given[key] = value
            self._compare_limits(patient)

    def preset(self, patient, preset):
        if self._ask(commands.SetLimits, patient, preset=preset, reset=True):
            patient.preset, patient.own, patient.conflict_at = preset, {}, None
            patient.given = _offered(preset, **self._file)

    def transfer(self, patient, leaving):
        """Their old bed then shows `off`, `silent`, or amplifier noise that passes for `still`."""
        old, new = patient.bed, self._free_beds()[-1]
        if patient.discharged_at is not None:
            return
        self._vacate(new)
        self.shift.beds.get(new) or self.shift.stream(new)
        assert self._ask(commands.Transfer, patient, to_bed=new)
        self._in_bed[new] = self._in_bed.pop(old)
        self._vacant[old] = leaving
        patient.bed, patient.moved_at = new, self._now
        if patient in self._detecting:  # the detector at the new bed never saw it start
            self._detecting.remove(patient)
            patient.seizure_until = NEVER

    def discharge(self, patient):
        """They stay until their leads are off."""
        if patient.discharged_at is None:
            assert self._ask(commands.Discharge, patient)
            patient.discharged_at, patient.standby_until = self._now, NEVER
            self.oracle.released(patient)

    @property
    def _now(self):
        return self.shift.now

    def _ask(self, kind, patient, **fields):
        return self.shift.ask(kind, bed=patient.bed, **fields).accepted

    def _free_beds(self):
        taken = {bed for bed, patient in self._in_bed.items() if patient.left_at is None}
        return [bed for bed in BEDS if bed not in taken]

    def _vacate(self, bed):
        self._vacant.pop(bed, None)
        if gone := self._in_bed.pop(bed, None):
            self.oracle.forget(gone)

    def _compare_limits(self, patient):
        offered = _offered(patient.preset, **self._file)
        if offered and offered | patient.own == patient.given:
            patient.conflict_at = None
        elif patient.conflict_at is None:
            patient.conflict_at = self._now

    def _live(self):
        """Work out what each bed shows in the coming second."""
        shift, now = self.shift, self._now
        showing = dict(self._vacant)
        for name, patient in self._in_bed.items():
            showing[name] = patient.shows = _shows(patient, now)
            if patient.discharged_at is not None and patient.shows in ("off", "silent"):
                patient.left_at, patient.lead = patient.left_at or now, patient.shows
            if patient.lead != "on":
                patient.convulsion_until = min(patient.convulsion_until, now)
                patient.seizure_until = min(patient.seizure_until, now)
            bed = shift.beds[name]
            bed.bpm = patient.bpm
            shaking = patient.shows == "convulsion"
            bed.convulsing_from_s = patient.shaking_seen_from if shaking else None
            if (now < patient.seizure_until) != (patient in self._detecting):
                self._detecting ^= {patient}
                shift.detections.setdefault(name, []).append(patient in self._detecting)
        for name in self._vacant:
            shift.beds[name].convulsing_from_s = None
        for name, shows in showing.items():
            shift.shows[name] = (shows, shift.shows.get(name, ("",))[0])
        self.oracle.observe(now + 1)

    def _hear_pages(self):
        while self._pages_seen < len(self.shift.pages):
            page = self.shift.pages[self._pages_seen]
            self._pages_seen += 1
            self.oracle.paged(page)
            for alarm in (page.alarm, *page.others) if self._answers_after_s else ():
                answer = (self._now + self._answers_after_s, self._in_bed[alarm.bed], alarm)
                self._answers = sorted([*self._answers, answer], key=lambda each: each[0])

    def _acknowledge(self, patient, alarm):
        seen = {"alarm_id": alarm.alarm_id, "seen_revision": alarm.revision}
        reply = self.shift.ask(commands.Acknowledge, **seen)
        if reply.accepted and "already" not in reply.detail:
            self.oracle.acknowledged(patient, alarm, self._now)


def _shows(patient, now):
    lead = patient.lead
    if isinstance(lead, tuple):
        lead = "off" if now % lead[1] < lead[0] else "on"
    if lead != "on":
        return lead
    if now < patient.convulsion_until:
        return "convulsion"
    if not patient.bpm or (patient.pauses and now % patient.pauses[1] < patient.pauses[0]):
        return "flat" if patient.quiet else "still"
    return "beats"
