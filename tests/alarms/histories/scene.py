"""A ward in which a history is acted out. Each public method of `Scene` is a step of one.

A step that makes no sense where it stands does nothing, so any part of a history is a history.
"""

from collections import deque

from emuwatch.messages import commands
from emuwatch.messages.analysis import Convulsing, Detection, Findings
from emuwatch.messages.channels import Sensor
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.messages.ward import Alarm, Delivery
from tests.alarms.histories.oracle import Oracle
from tests.alarms.histories.record import Record
from tests.alarms.histories.roster import CLOCKS, Roster
from tests.alarms.histories.truth import MOVING_S, NEVER, RECOGNISED_S, Patient
from tests.alarms.shift import PAGER, Beside, Shift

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
_OF_THE_WARD = (
    *("wait", "lag", "skew", "clock", "nurse", "restart", "connect", "admit"),
    *("edit", "assign", "shadow", "leave"),
)
_QUALITY = {
    "beats": Quality.GOOD,
    "still": Quality.GOOD,
    "flat": Quality.LEAD_OFF,
    "off": Quality.LEAD_OFF,
    "noise": Quality.UNUSABLE,
    "convulsion": Quality.UNUSABLE,
    "fibrillation": Quality.NOISY,
    "wide run": Quality.NOISY,
}
_SENSOR = {"on": Sensor.GOOD, "off": Sensor.OFF, "shaken": Sensor.UNSURE, "silent": None}
_WAVEFORM = {"fibrillation": (1, 0, 1.0, 1.0, 0, 0), "wide run": (1, 0, 1.0, 0.0, 6, 180)}
"""The rest of such a second's fields."""


def _text(roster, name="baby", rates=_RATES["baby"], unpaged=None):
    limits = f"[limits]\n{unpaged}.page = false\n" if unpaged else ""
    preset = "[presets.{}]\nbradycardia.below_bpm = {}\ntachycardia.above_bpm = {}\n".format
    top, recipients = roster.ward_file()
    return (
        top + PAGER + recipients + limits + preset("youth", *_RATES["youth"]) + preset(name, *rates)
    )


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
        while self._queue and self._queue[0].acquired_at <= self.bedside_now - self.lag_s:
            self.ward.handle(self._queue.popleft(), self.now)

    def _acquire(self, bed):
        now, name = self.bedside_now, bed.stream.bed
        shows, before = self.shows[name]
        beside = bed.beside.second(now)
        if shows == "silent":
            if any(beside):
                self._queue.append(Envelope(Beats(bed.through_s, [], *beside), bed.stream, now))
            return
        items, bed.through_s = [], now
        while shows == "beats" and (time_s := max(bed.beat_s + 60 / bed.bpm, now - 1)) < now:
            bed.beat_s = time_s
            items.append(Beat(time_s, time_s))
        tugged = shows == "off" and before != "off"
        quality = Quality.UNUSABLE if tugged else _QUALITY[shows]
        items.append(Second(int(now) - 1, now, quality, *_WAVEFORM.get(shows, ())))
        from_s = bed.convulsing_from_s and bed.convulsing_from_s - self.skew_s
        shaking = [Convulsing(now, from_s)] if from_s and now >= from_s + RECOGNISED_S else []
        detections = [
            Detection(now, "ictal", active, now - 8) for active in self.detections.pop(name, ())
        ]
        findings = Findings(now, detections=detections, convulsing=shaking)
        for payload in Beats(now, items, *beside), findings:
            self._queue.append(Envelope(payload, bed.stream, now))


class Scene:
    """Three beds and up to two patients, who are called 0 and 1."""

    def __init__(self):
        self._file = WARD_FILES["usual"]
        self.roster = Roster()
        self.shift = _Pipeline(_text(self.roster))
        self.oracle = Oracle(self.roster.in_shadow)
        self._record = Record(self.shift)
        self._patients, self._moves = {}, {}
        self._in_bed = {}
        self._vacant = {}
        self._detecting = set()
        self._answers_after_s, self._answers = None, []
        self._pages_seen = self._said_seen = 0
        self._alarms = {}

    def play(self, history):
        for name, *arguments in history:
            step = getattr(self, name)
            if name in _OF_THE_WARD:
                step(*arguments)
                self._hear_pages()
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
            self._record.judge(self._now)
            self.roster.judge([alarm for alarm in self._alarms.values() if alarm.open], self._now)

    def lag(self, seconds):
        self.shift.lag_s = self.oracle.lag_s = seconds

    def skew(self, seconds):
        """The alerts host's clock is this far ahead of ingest's, from the start."""
        if not self.shift.beds:
            self.shift.skew_s = seconds
            self.oracle.skewed(self._now if seconds else None)
            self.wait(20)

    def clock(self, night):
        """From the start, the ward keeps hours, on a night in which the clocks may change."""
        if not self.shift.said:
            self.roster.clock, self.shift.now = night, float(CLOCKS[night][0])
            self._follow()

    def assign(self, bed, recipient):
        if self.shift.ask(commands.Assign, beds={bed: recipient}).accepted:
            self.roster.assigned[bed] = recipient

    def shadow(self, where):
        """The ward, one bed, or with (), nowhere."""
        self.roster.shadow = where
        for patient in self._in_bed.values():
            patient.changed_at = self._now
        self._follow()

    def leave(self, recipient):
        """They are taken out of the ward file, and whoever had been is put back."""
        self.roster.gone = recipient
        self._follow()

    def nurse(self, answers_after_s):
        """From now on every page is acknowledged this long after it, or with None, never."""
        self._answers_after_s = answers_after_s

    def restart(self, down_s):
        """Nothing notices a move while the alerts service is down."""

        def unnoticed():
            self._live()
            for patient in self._in_bed.values():
                if patient.from_bed and self._now < patient.arrived_at:
                    patient.arrived_at += 1

        self.shift.down(down_s, unnoticed)
        self.oracle.restarted(self._now)

    def edit(self, name):
        self._file = WARD_FILES[name]
        self._follow()
        for patient in self._in_bed.values():
            patient.changed_at = self._now
            if patient.waiting:
                continue
            offered = _offered(patient.preset, **self._file)
            for key, value in ((offered or {}) and offered | patient.own).items():
                if value is True:
                    patient.given[key] = True
            self._compare_limits(patient)

    def connect(self, who):
        """The leads go on before anybody admits them."""
        if (before := self._patients.get(who)) is None or before.left_at is not None:
            bed = self._free_beds()[0]
            if bed not in self._in_bed and bed not in self._vacant:
                self.shift.stream(bed)
                patient = self._arrive(who, bed, "adult", _offered("adult"))
                patient.waiting, patient.discharged_at = True, self._now
                self.wait(20)

    def admit(self, who, preset, same_patient=None):
        patient, given = self._patients.get(who), _offered(preset, **self._file)
        if given is None or (patient and patient.left_at is None and not patient.waiting):
            return
        if connected := patient is not None and patient.waiting:
            patient.preset, patient.given, patient.changed_at = preset, given, self._now
            patient.waiting, patient.discharged_at, patient.arrived_at = False, None, self._now
            patient.moved_at, patient.paused_until, patient.standby_until = self._now, NEVER, NEVER
        else:
            patient = self._arrive(who, self._free_beds()[0], preset, given)
        stamp, said = self.shift.beds.get(patient.bed), same_patient and connected
        stamp = stamp and stamp.stream.admission
        patient.admission = self.shift.admit(
            patient.bed, preset=preset, same_patient=said
        ).stream.admission
        if connected:
            self.oracle.admitted(patient)
        if said and patient.steady_s >= 40:
            self._record.expect_joined(stamp, patient, self._now)

    def heart(self, patient, bpm):
        patient.bpm = RESTING_BPM[patient.preset] if bpm == "resting" else bpm
        patient.pauses, patient.quiet, patient.ventricular = None, False, None

    def flat(self, patient):
        self.heart(patient, 0)
        patient.quiet = True

    def ventricular(self, patient, rhythm):
        self.heart(patient, 0)
        patient.ventricular = rhythm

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

    def wire(self, patient, sensors, outlasts_ecg):
        patient.sensors, patient.outlasts_ecg = dict.fromkeys(sensors, "on"), outlasts_ecg

    def sensor(self, patient, name, state):
        patient.sensors[name] = state

    def remove(self, patient, name):
        """It is taken off on purpose, and staff say so."""
        if name in patient.sensors and self._now > patient.afresh_at + 5:
            patient.sensors[name] = "off"
            self.wait(4)
            channel = {"belt": "belt", "probe": "spo2"}[name]
            if patient.left_at is None and self._ask(
                commands.RemoveSensor, patient, channel=channel
            ):
                self.oracle.removed(patient, name)

    def apnoeas(self, patient, seconds, every_s):
        patient.apnoeas = (seconds, every_s)

    def falls(self, patient, percent, seconds=1, every_s=1):
        patient.falls = (percent, seconds, every_s)

    def marker(self, patient, kind):
        """While the leads are being moved, nobody could say whose it is."""
        if self._now > patient.arrived_at:
            patient.markers.append(kind)

    def acknowledge(self, patient):
        """Everything that the screen shows at their bed."""
        for alarm in self.shift.status().alarms:
            if alarm.bed == patient.bed and alarm.acknowledged_at is None:
                self._acknowledge(patient, alarm)

    def decline(self, patient):
        pages = [page for page in self.shift.pages if page.alarm.bed == patient.bed]
        for page in pages[-1:]:
            alarm_id = page.alarm.alarm_id
            self.roster.declined(self._alarms[alarm_id], page.recipient, self._now)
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

    def transfer(self, patient, leaving, after_s=0):
        """The leads are moved `after_s` later, or when one comes off.

        Their old bed then shows `off`, `silent`, or in a while amplifier noise that passes for
        `still`. Were that to come at once, it would be their own asystole for all that shows.
        """
        if patient.discharged_at is not None or patient.to_bed or self._now < patient.arrived_at:
            return
        if not (free := self._free_beds()):
            return
        new = free[-1]
        self.shift.beds.get(new) or self.shift.stream(new)
        if self._vacant.get(new, ("off",))[0] == "still":  # handling its leads shows them to be off
            self._vacant[new] = ("off", self._now)
            self.wait(2)
        settled = patient.steady_s >= 40 and new not in self._in_bed
        self._vacate(new)
        assert self._ask(commands.Transfer, patient, to_bed=new)
        patient.to_bed, self._vacant[new] = new, ("off", self._now)
        self._moves[patient] = (self._now + after_s, leaving)
        if not (after_s and settled):
            self._move(patient)

    def discharge(self, patient):
        """They stay until their leads are off."""
        just_back = patient.lead == "on" and self.oracle.is_on_its_way(patient, self._now)
        if patient.discharged_at is None and self._now >= patient.arrived_at and not just_back:
            if self._moves.pop(patient, None):  # they go home from the bed that they never left
                patient.to_bed = None
            assert self._ask(commands.Discharge, patient)
            patient.discharged_at, patient.standby_until = self._now, NEVER
            self.oracle.released(patient)

    @property
    def _now(self):
        return self.shift.now

    def _is_leaving_shadow(self, bed):
        patient = self.oracle.patient_at(bed, self._now)
        return patient is not None and not self.roster.in_shadow(patient.to_bed or patient.bed)

    def _follow(self):
        self.shift.follow(_text(self.roster, **self._file))

    def _ask(self, kind, patient, **fields):
        return self.shift.ask(kind, bed=patient.to_bed or patient.bed, **fields).accepted

    def _arrive(self, who, bed, preset, given):
        if last := self._in_bed.get(bed):  # a shorter break is not told from one patient's own
            self.wait(
                max(0, round(last.left_at + (12 if last.lead == "silent" else 5) - self._now))
            )
        self._vacate(bed)
        patient = Patient(bed, preset, given, RESTING_BPM[preset])
        patient.moved_at = patient.arrived_at = self._now
        self._patients[who] = self._in_bed[bed] = patient
        self.oracle.meet(patient)
        return patient

    def _move(self, patient):
        _, leaving = self._moves.pop(patient)
        old, new = patient.bed, patient.to_bed
        self._in_bed[new] = self._in_bed.pop(old)
        self._vacant[old] = (leaving, self._now)
        del self._vacant[new]
        patient.bed, patient.from_bed, patient.to_bed = new, old, None
        patient.moved_at = patient.changed_at = self._now
        patient.arrived_at = self._now + MOVING_S
        patient.moved_unseen = self.oracle.may_be_arresting(patient, self._now)
        if patient in self._detecting:  # the detector at the new bed never saw it start
            self._detecting.remove(patient)
            patient.seizure_until = NEVER

    def _free_beds(self):
        here = [patient for patient in self._in_bed.values() if patient.left_at is None]
        taken = {bed for patient in here for bed in (patient.bed, patient.to_bed)}
        taken |= {patient.from_bed for patient in here if self._now < patient.arrived_at}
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
        for patient, (at, _) in list(self._moves.items()):
            if now >= at or _shows(patient, now) in ("off", "flat", "silent"):
                self._move(patient)
        showing = {
            name: "off" if shows == "still" and now < at + MOVING_S else shows
            for name, (shows, at) in self._vacant.items()
        }
        for name, patient in self._in_bed.items():
            showing[name] = patient.shows = _shows(patient, now)
            patient.steady_s = patient.steady_s + 1 if patient.shows == "beats" else 0
            self._follow_move(patient, now)
            self._record.observe(patient, shift.beds[name].stream.admission, now)
            leaving = patient.discharged_at is not None and not patient.waiting
            if leaving and patient.shows in ("off", "silent"):
                patient.left_at, patient.lead = patient.left_at or now, patient.shows
            if patient.lead != "on":
                patient.convulsion_until = min(patient.convulsion_until, now)
                patient.seizure_until = min(patient.seizure_until, now)
            bed = shift.beds[name]
            bed.bpm = patient.bpm
            self._follow_beside(patient, bed.beside, now + 1)
            shaking = patient.shows == "convulsion"
            bed.convulsing_from_s = patient.shaking_seen_from if shaking else None
            if (now < patient.seizure_until) != (patient in self._detecting):
                self._detecting ^= {patient}
                shift.detections.setdefault(name, []).append(patient in self._detecting)
        for name in self._vacant:
            shift.beds[name].convulsing_from_s, shift.beds[name].beside = None, Beside()
        for name, shows in showing.items():
            shift.shows[name] = (shows, shift.shows.get(name, ("",))[0])
        self.oracle.observe(now + 1)

    def _follow_beside(self, patient, beside, now):
        markers, patient.markers = patient.markers, []
        beside.belt = beside.probe = None
        if patient.sends and patient.sensors:
            beside.belt, beside.probe = (_SENSOR[patient.reads(n)] for n in ("belt", "probe"))
            beside.breath_every_s = 4 * patient.breathes_at(now)
            beside.percent = patient.percent_at(now)
        if patient.sends and patient.left_at is None and now > patient.arrived_at:
            beside.markers = markers
            for kind in markers:
                self.oracle.told_of(patient, kind, now)

    def _follow_move(self, patient, now):
        patient.contact_s = patient.contact_s + 1
        if patient.shows in ("off", "flat", "silent"):
            patient.contact_s = 0
        if patient.moved_unseen and patient.from_bed in self._vacant:
            patient.arrived_at = max(patient.arrived_at, now + MOVING_S - patient.contact_s)
            self._vacant[patient.from_bed] = (self._vacant[patient.from_bed][0], now)
        patient.moved_unseen &= patient.contact_s < 8 or now < patient.moved_at + 10

    def _hear_pages(self):
        said, self._said_seen = self.shift.said[self._said_seen :], len(self.shift.said)
        for message in (envelope.payload for envelope in said):
            if isinstance(message, Alarm):
                self._alarms[message.alarm_id] = message
            elif isinstance(message, Delivery) and message.shadow:
                alarm = self._alarms[message.alarm_id]
                self.roster.would_have_paged(alarm, message.recipient, message.at)
                self.oracle.would_have_paged(alarm, message.at)
        while self._pages_seen < len(self.shift.pages):
            page = self.shift.pages[self._pages_seen]
            self._pages_seen += 1
            self.oracle.paged(page, hurried=self.roster.paged(page, self._is_leaving_shadow))
            self._record.paged(page, self.oracle.patient_at)
            for alarm in (page.alarm, *page.others) if self._answers_after_s else ():
                answer = (
                    self._now + self._answers_after_s,
                    self.oracle.patient_at(alarm.bed, self._now),
                    alarm,
                )
                self._answers = sorted([*self._answers, answer], key=lambda each: each[0])

    def _acknowledge(self, patient, alarm):
        seen = {"alarm_id": alarm.alarm_id, "seen_revision": alarm.revision}
        reply = self.shift.ask(commands.Acknowledge, **seen)
        if reply.accepted:
            self.roster.acknowledged(alarm)
        if patient and reply.accepted and reply.changed:
            self.oracle.acknowledged(patient, alarm, self._now)


def _shows(patient, now):
    lead = patient.lead
    if isinstance(lead, tuple):
        lead = "off" if now % lead[1] < lead[0] else "on"
    if lead != "on":
        return lead
    if now < patient.convulsion_until:
        return "convulsion"
    if patient.ventricular:
        return patient.ventricular
    if not patient.bpm or (patient.pauses and now % patient.pauses[1] < patient.pauses[0]):
        return "flat" if patient.quiet else "still"
    return "beats"
