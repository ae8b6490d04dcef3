"""Checking and carrying out what people ask of the ward."""

import math
import re
from collections.abc import Callable

from msgspec import Struct, field
from msgspec.structs import replace

from emuwatch.alarms.admissions.census import Census
from emuwatch.alarms.admissions.marks import Marks
from emuwatch.alarms.admissions.presence import Presence
from emuwatch.alarms.admissions.state import AdmissionState, StandbyState
from emuwatch.alarms.admitting import Admitting, check_name
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.alarm_list import WatchdogCondition, alarm_for
from emuwatch.alarms.paging.dispatch import Attempt, PendingPage
from emuwatch.alarms.paging.escalation import Paging
from emuwatch.alarms.paging.pages import PageEvent
from emuwatch.alarms.streams import Streams
from emuwatch.config.limit_words import STATISTIC_WORDS
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.commands import (
    Acknowledge,
    Admit,
    AnyCommand,
    CannotAttend,
    Discharge,
    LabelEvent,
    MarkSeizure,
    OverrideLimit,
    Pause,
    Recalibrate,
    Reply,
    SendTestPage,
    SetLimits,
    Standby,
    Transfer,
)
from emuwatch.messages.detectors import STATISTICS
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.ward import Priority

_KEPT_REPLIES = 500
_STALE_TEST_S = 300.0


class _Test(Struct):
    reply: Reply
    results: list[str] = field(default_factory=list)


class CommandsState(Struct):
    replies: dict[str, Reply] = field(default_factory=dict)
    tests: dict[str, _Test] = field(default_factory=dict)
    """Test pages whose reply waits for the pagers, by alarm id."""


class Commands:
    """Checks each command, has it carried out, and answers it."""

    def __init__(
        self,
        config: WardConfig,
        state: CommandsState,
        census: Census,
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
        self._streams = streams
        self._paging = paging
        self._admitting = admitting
        self._presence = presence
        self._marks = marks
        self._send = send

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
                self._test(command, reply, now)
                return None
            detail, bed, admission = self._carry_out(command, now)
        except InputError as refusal:
            reply = replace(reply, accepted=False, detail=str(refusal)[:1000])
        else:
            reply = replace(reply, detail=detail, bed=bed, admission=admission)
        self._answer(reply)
        return reply

    def note_result(self, attempt: Attempt, error: str | None) -> None:
        if test := self._state.tests.get(attempt.page.alarm.alarm_id):
            outcome = "delivered" if error is None else f"FAILED, {error}"
            test.results.append(f"{attempt.page.recipient} by {attempt.route}: {outcome}")
            test.reply = replace(test.reply, accepted=test.reply.accepted and error is None)

    def tick(self) -> None:
        for alarm_id, test in list(self._state.tests.items()):
            if not any(
                alarm_id in e.alarm_ids for e in self._paging.dispatch.pending_pages.values()
            ):
                del self._state.tests[alarm_id]
                self._answer(replace(test.reply, detail="; ".join(sorted(test.results))))

    def _answer(self, reply: Reply) -> None:
        replies = self._state.replies
        replies[reply.command_id] = reply
        while len(replies) > _KEPT_REPLIES:
            del replies[next(iter(replies))]
        self._send(Envelope(reply))

    def _carry_out(self, command: AnyCommand, now: float) -> tuple[str, str | None, str | None]:
        """What was done, in words, with the bed and the admission that it was done to."""
        match command:
            case Admit():
                return self._admitting.admit(command, now), command.bed, command.admission
            case Acknowledge() | CannotAttend():
                return self._respond(command, now)
            case LabelEvent():
                return self._label(command, now), None, command.admission
            case Transfer():
                detail = self._admitting.transfer(
                    command, patient := self._admitting.admitted(command.bed), now
                )
            case Discharge():
                detail = self._admitting.discharge(
                    command, patient := self._admitting.admitted(command.bed), now
                )
            case SetLimits():
                detail = self._admitting.set_limits(
                    command, patient := self._admitting.admitted(command.bed)
                )
            case Pause():
                detail = self._pause(command, patient := self._admitting.occupant(command.bed), now)
            case Standby():
                patient = self._admitting.occupant(command.bed)
                detail = self._standby(command, patient, now)
            case MarkSeizure():
                patient = self._admitting.occupant(command.bed)
                limits = self._census.limits.of(patient)
                detail, admission = self._marks.take(command, patient, limits, now)
                return detail, command.bed, admission
            case Recalibrate() | OverrideLimit():
                detail = self._tune(command, patient := self._admitting.occupant(command.bed), now)
            case _:
                raise InputError("this release does not know that command")
        return detail, command.bed, patient.id

    def _respond(
        self, command: Acknowledge | CannotAttend, now: float
    ) -> tuple[str, str | None, str | None]:
        """The reply may be shown to whoever holds a page, so it says nothing of the patient."""
        if (listed := self._paging.alarm_list.alarms.get(command.alarm_id)) is None:
            raise InputError(f"no open alarm has the id {command.alarm_id[:64]!r}")
        if command.seen_revision is not None and command.seen_revision < listed.round_revision:
            raise InputError("this alarm has paged again since that page; answer the newest one")
        alarm = listed.alarm
        what = f"{alarm.kind}{f' at bed {alarm.bed}' if alarm.bed else ''}"
        if alarm.acknowledged_at is not None:
            detail = f"{alarm.acknowledged_by} has already acknowledged {what}."
        elif isinstance(command, Acknowledge):
            self._paging.alarm_list.acknowledge(listed, command.user, now)
            detail = f"Acknowledged {what}."
        else:
            following = self._paging.pass_on(listed, command.recipient, now)
            self._paging.consider(listed, now)
            outcome = "Nobody further is paged for that."
            if following is not None and alarm.open and not listed.held:
                outcome = f"{following} is paged now."
            detail = f"{command.recipient[:64]} cannot attend {what}. {outcome}"
        return detail, alarm.bed, alarm.admission

    def _standby(self, command: Standby, patient: AdmissionState, now: float) -> str:
        until_at = _end_of(command, self._config.longest_standby_s, now)
        if not command.duration_s:
            patient.standby = None
            return f"Bed {command.bed} is out of standby, and pages again."
        if patient.mark is not None:
            raise InputError(f"a seizure is marked at bed {command.bed}; mark its end first")
        standby = StandbyState(now, until_at, command.user, command.reason)
        self._presence.begin_standby(patient, standby, now)
        sentences = [
            f"Bed {command.bed} is in standby for {_length(command)}, and is NOT watched.",
            "It ends when a heartbeat returns.",
        ]
        if standby.leads_off_at == math.inf:
            minutes = policy.LEADS_OFF_WITHIN_S / 60
            sentences.append(
                f"Take the leads off within {minutes:g} min: until then the heart still pages."
            )
        if self._presence.has_answered_asystole(patient):
            sentences.append("WARNING: an asystole alarm is open, and will NOT page again.")
        if self._streams.postictal_left_s(patient):
            sentences.append("WARNING: the patient is under postictal watch. Stay with them.")
        return " ".join(sentences)

    def _pause(self, command: Pause, patient: AdmissionState, now: float) -> str:
        patient.paused_until_at = _end_of(command, self._config.longest_pause_s, now)
        patient.paused_by, patient.pause_reason = command.user, command.reason
        if not command.duration_s:
            return f"Bed {command.bed} pages again."
        held = policy.paused_in_words(postictal=self._streams.postictal_left_s(patient) > 0)
        return f"Paused bed {command.bed} for {_length(command)}. {held}"

    def _tune(
        self, command: Recalibrate | OverrideLimit, patient: AdmissionState, now: float
    ) -> str:
        enabled = self._config.detectors.enabled
        if command.detector is not None and command.detector not in enabled:
            raise InputError(
                f"no detector called {command.detector!r} is on; choose from {', '.join(enabled)}"
            )
        if self._streams.bed_stream(patient) is None:
            raise InputError(f"no signal has come from bed {command.bed} yet")
        if isinstance(command, Recalibrate):
            self._admitting.forward(command, patient, now)
            return f"Bed {command.bed}: {command.detector or 'every detector'} learns afresh."
        if command.statistic not in (known := STATISTICS[command.detector]):
            raise InputError(
                f"{command.detector} has no statistic called {command.statistic!r}; "
                f"choose from {', '.join(known)}"
            )
        if command.limit is not None and not math.isfinite(command.limit):
            raise InputError("a limit must be a finite number")
        self._admitting.forward(command, patient, now)
        limit = "its learnt limit" if command.limit is None else f"{command.limit:g}"
        statistic = STATISTIC_WORDS.get(command.statistic, command.statistic)
        return f"Bed {command.bed}: {command.detector} holds {statistic} to {limit}."

    def _label(self, command: LabelEvent, now: float) -> str:
        check_name("an admission id", command.admission)
        if not -math.inf < command.onset_at <= command.offset_at < math.inf:
            raise InputError("an event cannot end before it starts")
        patient = self._census.patients.get(command.admission)
        if (
            patient is None
            or not patient.present
            or not self._admitting.forward(command, patient, now)
        ):
            return f"Labelled {command.verdict}. No detector is now running for this admission."
        return f"Labelled {command.verdict}, and passed on to the detectors."

    def _test(self, command: SendTestPage, reply: Reply, now: float) -> None:
        everyone = self._config.everyone
        if not everyone:
            raise InputError("the ward configuration has no routes, so nobody can be paged")
        if command.recipient is not None and command.recipient not in everyone:
            raise InputError(
                f"no recipient is called {command.recipient!r}; choose from {', '.join(everyone)}"
            )
        if now - command.issued_at > _STALE_TEST_S:
            raise InputError("the test page was asked for over 5 minutes ago")
        if (alarm_id := identifier("test", command.command_id)) in self._state.tests:
            return
        condition = WatchdogCondition(f"Test page from {command.user}. Do nothing.", Priority.LOW)
        listed = self._paging.alarm_list.post(
            replace(alarm_for(condition, alarm_id, now), ended_s=now, paged=False), now, now
        )
        self._paging.alarm_list.revise(listed, now, paged=True)
        self._state.tests[alarm_id] = _Test(reply)
        for name in [command.recipient] if command.recipient else everyone:
            for route in everyone[name].routes:
                page_id = identifier(alarm_id, name, route)
                self._paging.dispatch.add(
                    PendingPage(page_id, PageEvent.TEST, name, [alarm_id], now, route)
                )


def _end_of(command: Pause | Standby, longest_s: float, now: float) -> float:
    """Counted from when it was asked for: one that waited out an outage must not start afresh."""
    if not 0 <= command.duration_s <= longest_s:
        what = command.__struct_config__.tag
        raise InputError(f"a {what} can last from 0 to {longest_s / 60:g} minutes")
    if command.reason:
        _check_text("the reason", command.reason, 200)
    return min(now, command.issued_at) + command.duration_s


def _length(command: Pause | Standby) -> str:
    return f"{command.duration_s / 60:g} min" + (f" ({command.reason})" if command.reason else "")


def _check_text(what: str, text: str, longest: int) -> None:
    if not text.strip() or len(text) > longest or re.search(r"[\x00-\x1f\x7f]", text):
        raise InputError(f"{what} must be one line of 1 to {longest} characters")
