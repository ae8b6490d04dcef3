"""Checking and carrying out what people ask of the ward."""

import math
import re
from collections.abc import Callable

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import ListedAlarm
from emuwatch.alarms.paging.chain import Paging
from emuwatch.alarms.patients.census import Census
from emuwatch.alarms.patients.marks import Marks
from emuwatch.alarms.patients.patient import Patient, StaffMark, StandbyState
from emuwatch.alarms.patients.presence import Presence
from emuwatch.alarms.rules.sensors import unwatched_kinds
from emuwatch.alarms.staff.admitting import Admitting, check_name
from emuwatch.alarms.staff.assigning import Assigning
from emuwatch.alarms.staff.drills import Drills, PendingTest
from emuwatch.alarms.streams.leads import Leads
from emuwatch.alarms.streams.streams import Streams
from emuwatch.config.limit_words import STATISTIC_WORDS
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.channels import ChannelName, Sensor
from emuwatch.messages.commands import (
    Acknowledge,
    Admit,
    AnyCommand,
    Assign,
    CannotAttend,
    Discharge,
    LabelEvent,
    MarkSeizure,
    OverrideLimit,
    Pause,
    Recalibrate,
    RemoveSensor,
    Reply,
    SendTestPage,
    SetLimits,
    SetSensitivity,
    Standby,
    StartDrill,
    Transfer,
    WithdrawMark,
)
from emuwatch.messages.detectors import STATISTICS
from emuwatch.messages.envelope import Envelope

_KEPT_REPLIES = 500


class CommandsState(Struct):
    replies: dict[str, Reply] = field(default_factory=dict)
    tests: dict[str, PendingTest] = field(default_factory=dict)


class Commands:
    """Checks each command, has it carried out, and answers it."""

    def __init__(
        self,
        config: WardConfig,
        state: CommandsState,
        census: Census,
        leads: Leads,
        streams: Streams,
        paging: Paging,
        admitting: Admitting,
        presence: Presence,
        marks: Marks,
        send: Callable[[Envelope], None],
    ) -> None:
        self._config = config
        self._state = state
        self._census = census
        self._leads = leads
        self._streams = streams
        self._paging = paging
        self._admitting = admitting
        self._presence = presence
        self._marks = marks
        self._send = send
        self._assigning = Assigning(config, admitting, paging.rota)
        self.drills = Drills(config, state.tests, paging, self._answer)

    def take(self, command: AnyCommand, now: float) -> Reply | None:
        """Answer it. One that comes again gets the same answer, and nothing more is done.

        A test page is answered later, once the pagers have been tried.
        """
        if (known := self._state.replies.get(command.command_id)) is not None:
            self._send(Envelope(known))
            return known
        action, bed = str(command.__struct_config__.tag), getattr(command, "bed", None)
        if isinstance(command, MarkSeizure) and command.ended:
            action = "end_seizure"
        reply = Reply(command.command_id, command.user[:200], action, now, True)
        reply = replace(reply, bed=bed and bed[:64], issued_at=command.issued_at)
        try:
            _check_text("the user's name", command.user, 200)
            if isinstance(command, SendTestPage):
                self.drills.test(command, reply, now)
                return None
            reply = self._carry_out(command, reply, now)
        except InputError as refusal:
            reply = replace(reply, accepted=False, detail=str(refusal)[:1000])
        reply = replace(reply, detail=" WARNING: ".join((reply.detail, *reply.warnings)))
        self._answer(reply)
        return reply

    def _answer(self, reply: Reply) -> None:
        replies = self._state.replies
        replies[reply.command_id] = reply
        while len(replies) > _KEPT_REPLIES:
            del replies[next(iter(replies))]
        self._send(Envelope(reply))

    def _carry_out(self, command: AnyCommand, reply: Reply, now: float) -> Reply:
        admitting = self._admitting
        match command:
            case Admit():
                return admitting.admit(command, reply, now)
            case Acknowledge() | CannotAttend():
                return self._respond(command, reply, now)
            case LabelEvent():
                return replace(reply, detail=self._label(command, now), admission=command.admission)
            case Assign():
                return self._assigning.assign(command, reply, now)
            case StartDrill():
                admitting.check_known(command.bed)
                return self.drills.drill(command, reply, now)
            case SendTestPage() | SetSensitivity():
                raise InputError("this release does not know that command")
        of_admission = isinstance(command, Transfer | Discharge | SetLimits)
        patient = admitting.occupant(command.bed, admitted=of_admission)
        reply = replace(reply, admission=patient.admission_id)
        match command:
            case Transfer():
                return admitting.transfer(command, reply, patient, now)
            case Discharge():
                return admitting.discharge(command, reply, patient, now)
            case SetLimits():
                return admitting.set_limits(command, reply, patient)
            case Pause():
                return self._pause(command, _with_span(reply, command), patient, now)
            case Standby():
                return self._standby(command, _with_span(reply, command), patient, now)
            case RemoveSensor():
                return self._remove_sensor(command, reply, patient, now)
            case MarkSeizure():
                return self._mark(command, reply, patient, now)
            case WithdrawMark():
                return self._withdraw(command, reply, patient, now)
            case Recalibrate() | OverrideLimit():
                return self._tune(command, replace(reply, detector=command.detector), patient, now)

    def _respond(self, command: Acknowledge | CannotAttend, reply: Reply, now: float) -> Reply:
        """The reply may be shown to whoever holds a page, so it says nothing of the patient."""
        if (listed := self._paging.alarm_list.alarms.get(command.alarm_id)) is None:
            raise InputError(f"no open alarm has the id {command.alarm_id[:64]!r}")
        if command.seen_revision is not None and command.seen_revision < listed.round_revision:
            raise InputError("this alarm has paged again since that page; answer the newest one")
        alarm = listed.shown
        reply = replace(reply, bed=alarm.bed, admission=alarm.admission, alarm_id=alarm.alarm_id)
        kind = "the drill" if alarm.drill else alarm.kind.replace("_", " ")
        what = f"{kind} at bed {alarm.bed}" if alarm.bed else kind
        if alarm.acknowledged_at is not None:
            detail = f"{alarm.acknowledged_by} has already acknowledged {what}."
            return replace(reply, detail=detail, changed=False)
        if isinstance(command, Acknowledge):
            self._paging.alarm_list.acknowledge(listed, command.user, now)
            return replace(reply, detail=f"Acknowledged {what}.")
        recipient = command.recipient[:64]
        if command.unreached:
            self._paging.dispatch.unreached.add(recipient)
        elif recipient in self._config.everyone:
            declined = alarm.declined | {recipient: alarm.revision}
            self._paging.alarm_list.revise(listed, now, declined=declined)
        paged = self._paging.escalation.pass_on(listed, recipient, now)
        detail = f"{recipient} cannot attend {what}. {_what_follows(listed, recipient, paged)}"
        return replace(reply, detail=detail, recipient=recipient, unreached=command.unreached)

    def _mark(self, command: MarkSeizure, reply: Reply, patient: Patient, now: float) -> Reply:
        bed, limits = command.bed, self._census.limits.of(patient)
        if (mark := patient.mark) is None or not command.ended:
            mark, answered = self._marks.begin(command, patient, now)
            detail = (
                f"Marked a seizure at bed {bed}{', and acknowledged its alarm' if answered else ''}"
            )
            if mark.late_s:
                onset = "the mark that was ended" if mark.resumed else "the detector's onset"
                detail += f". It is timed from {onset}, {mark.late_s:.0f} s ago"
            start = replace(reply, action="mark_seizure", changed=not mark.resumed)
            if not command.ended:
                minutes = limits.prolonged_seizure.after_s / 60
                detail += f". Mark its end, or it pages as prolonged after {minutes:g} min in all."
                return _about(mark, patient, start, detail)
            start = replace(start, command_id=f"{reply.command_id}-onset")
            self._answer(_about(mark, patient, start, f"{detail}."))
        self._marks.end(command, patient, limits, now)
        detail = (
            f"Marked the end of the seizure at bed {bed}, after "
            f"{max(0, patient.marked_end_at - mark.at):.0f} s. The postictal watch goes on."
        )
        return _about(mark, patient, reply, detail)

    def _withdraw(self, command: WithdrawMark, reply: Reply, patient: Patient, now: float) -> Reply:
        mark = self._marks.withdraw(command, patient, now)
        watch = "goes on, for another seizure or alarm" if patient.watch_left_s else "is over"
        detail = f"Withdrew the seizure mark at bed {command.bed}. The postictal watch {watch}."
        return _about(mark, patient, reply, detail)

    def _standby(self, command: Standby, reply: Reply, patient: Patient, now: float) -> Reply:
        until_at = _end_of(command, self._config.longest_standby_s, now)
        if not command.duration_s:
            patient.standby = None
            return replace(reply, detail=f"Bed {command.bed} is out of standby, and pages again.")
        if patient.mark is not None:
            raise InputError(f"a seizure is marked at bed {command.bed}; mark its end first")
        standby = StandbyState(now, until_at, command.user, command.reason)
        self._presence.begin_standby(patient, standby, now)
        detail = (
            f"Bed {command.bed} is in standby for {_length(command)}, and is NOT watched. "
            "It ends when a heartbeat returns."
        )
        if standby.leads_off_at == math.inf:
            minutes = policy.LEADS_OFF_WITHIN_S / 60
            detail += (
                f" Take the leads off within {minutes:g} min: until then the heart still pages."
            )
        warnings: tuple[str, ...] = ()
        if patient.watch_left_s:
            warnings = ("The patient is under postictal watch. Stay with them.",)
        elif self._presence.answered_asystole(patient):
            warnings = ("An asystole alarm is open, and will NOT page again.",)
        return replace(reply, detail=detail, warnings=warnings)

    def _remove_sensor(
        self, command: RemoveSensor, reply: Reply, patient: Patient, now: float
    ) -> Reply:
        known = [name.value for name in ChannelName if name.declared.reading]
        if command.channel not in known:
            raise InputError(
                f"no sensor is called {command.channel[:64]!r}; choose from {', '.join(known)}"
            )
        declared = ChannelName(command.channel).declared
        reply = replace(reply, channel=command.channel)
        sensor = self._streams.sensors(patient).get(command.channel)
        if sensor is None:
            detail = f"No {declared.sensor} is expected at bed {command.bed}."
            return replace(reply, detail=detail, changed=False)
        self._streams.forget_sensor(patient, command.channel, now)
        detail = (
            f"The {declared.sensor} at bed {command.bed} is taken to be off, and its alarms have "
            f"ended. {declared.reading} is NOT watched until it works again."
        )
        warnings: tuple[str, ...] = ()
        if sensor is Sensor.GOOD:
            warnings += (f"The {declared.sensor} seemed to be still on. Look at the patient.",)
        if patient.watch_left_s:
            warnings += ("The patient is under postictal watch. Stay with them.",)
        return replace(reply, detail=detail, warnings=warnings)

    def _pause(self, command: Pause, reply: Reply, patient: Patient, now: float) -> Reply:
        patient.paused_until_at = _end_of(command, self._config.longest_pause_s, now)
        patient.paused_by, patient.pause_reason = command.user, command.reason
        if not command.duration_s:
            return replace(reply, detail=f"Bed {command.bed} pages again.")
        held = policy.paused_in_words(
            postictal=patient.watch_left_s > 0, unwatched=unwatched_kinds(patient.sensors)
        )
        return replace(reply, detail=f"Paused bed {command.bed} for {_length(command)}. {held}")

    def _tune(
        self, command: Recalibrate | OverrideLimit, reply: Reply, patient: Patient, now: float
    ) -> Reply:
        enabled = self._config.detectors.enabled
        if command.detector is not None and command.detector not in enabled:
            raise InputError(
                f"no detector called {command.detector!r} is on; choose from {', '.join(enabled)}"
            )
        if patient.stream is None:
            raise InputError(f"no signal has come from bed {command.bed} yet")
        if isinstance(command, Recalibrate):
            self._leads.forward(command, patient, now)
            detail = f"Bed {command.bed}: {command.detector or 'every detector'} learns afresh."
            return replace(reply, detail=detail)
        if command.statistic not in (known := STATISTICS[command.detector]):
            raise InputError(
                f"{command.detector} has no statistic called {command.statistic!r}; "
                f"choose from {', '.join(known)}"
            )
        if command.limit is not None and not math.isfinite(command.limit):
            raise InputError("a limit must be a finite number")
        self._leads.forward(command, patient, now)
        limit = "its learnt limit" if command.limit is None else f"{command.limit:g}"
        statistic = STATISTIC_WORDS.get(command.statistic, command.statistic)
        detail = f"Bed {command.bed}: {command.detector} holds {statistic} to {limit}."
        return replace(reply, detail=detail, statistic=command.statistic, limit=command.limit)

    def _label(self, command: LabelEvent, now: float) -> str:
        check_name("an admission id", command.admission)
        if not -math.inf < command.onset_at <= command.offset_at < math.inf:
            raise InputError("an event cannot end before it starts")
        patient = self._census.patient_of(command.admission)
        current = patient and patient.present and patient.admission_id == command.admission
        if patient and current and self._leads.forward(command, patient, now):
            return f"Labelled {command.verdict}, and passed on to the detectors."
        return f"Labelled {command.verdict}. No detector is now running for this admission."


def _what_follows(listed: ListedAlarm, recipient: str, paged: tuple[str, ...]) -> str:
    alarm = listed.alarm
    if alarm.nobody_coming:
        again = "Everyone is paged again now." if paged else "Find somebody who can go."
        return f"NOBODY IS COMING. {again}"
    if paged:
        return f"{paged[0]} is paged now."
    awaited = [name for name in listed.awaited if name != recipient]
    if awaited and alarm.open and not listed.held:
        return f"{awaited[0]} has been paged already."
    return "Nobody further is paged for that."


def _end_of(command: Pause | Standby, longest_s: float, now: float) -> float:
    """Counted from when it was asked for: one that waited out an outage must not start afresh."""
    if not 0 <= command.duration_s <= longest_s:
        what = command.__struct_config__.tag
        raise InputError(f"a {what} can last from 0 to {longest_s / 60:g} minutes")
    if command.reason:
        _check_text("the reason", command.reason, 200)
    return min(now, command.issued_at) + command.duration_s


def _about(mark: StaffMark, patient: Patient, reply: Reply, detail: str) -> Reply:
    admission = patient.filed_under(mark.admission)
    return replace(reply, detail=detail, admission=admission, marked_at=mark.at)


def _with_span(reply: Reply, command: Pause | Standby) -> Reply:
    return replace(reply, duration_s=command.duration_s, reason=command.reason)


def _length(command: Pause | Standby) -> str:
    return f"{command.duration_s / 60:g} min" + (f" ({command.reason})" if command.reason else "")


def _check_text(what: str, text: str, longest: int) -> None:
    if not text.strip() or len(text) > longest or re.search(r"[\x00-\x1f\x7f]", text):
        raise InputError(f"{what} must be one line of 1 to {longest} characters")
