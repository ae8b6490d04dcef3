"""Who is on each bed's leads, as patients are admitted, moved and discharged."""

import math
from collections.abc import Callable

from msgspec.structs import replace

from emuwatch.alarms.health.watchdogs import Watchdogs
from emuwatch.alarms.identifiers import identifier
from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.chain import Paging
from emuwatch.alarms.patients.census import Census
from emuwatch.alarms.patients.patient import Patient
from emuwatch.alarms.patients.presence import Presence
from emuwatch.alarms.streams.streams import Streams
from emuwatch.messages.commands import AnyCommand, Transfer
from emuwatch.messages.envelope import Envelope
from emuwatch.messages.kinds import CLINICAL
from emuwatch.messages.stream import UNADMITTED
from emuwatch.messages.ward import Admission, AlarmKind, Stay

_QUIET_S = 2
_CONTACT_S = 5
_HEARD_S = 10.0


class Leads:
    """A bed's signal changes hands only here."""

    def __init__(
        self,
        census: Census,
        streams: Streams,
        paging: Paging,
        watchdogs: Watchdogs,
        presence: Presence,
        send: Callable[[Envelope], None],
    ) -> None:
        self._census = census
        self._streams = streams
        self._paging, self._alarm_list = paging, paging.alarm_list
        self._watchdogs = watchdogs
        self._presence = presence
        self._send = send

    def follow(self, patient: Patient, now: float) -> None:
        """Notice that they have reached their new bed, or have left one that was not theirs."""
        if patient.moving_from is not None:
            for other in self._newcomers(patient):  # two hearts at once are two people
                other.is_another = (
                    self._watchdogs.clock_s - min(patient.heartbeat_s, other.heartbeat_s) < 1
                )
            if self._has_moved(patient, now):
                self.finish_move(patient, now)
        elif not (patient.admission.admitted or patient.empty or self._is_watched(patient)):
            off = self._presence.has_come_off(patient, now, if_answered=True)
            unseen = self._watchdogs.unexplained_s(patient, patient.alive_s) > policy.EMPTY_AFTER_S
            gone = (off and self.is_leaving(patient, now)) or unseen
            if gone and not self._presence.awaits_an_answer(patient):
                patient.connected_at = None
                self._leave(patient, now)
                self._vacate(patient.bed, patient, now)

    def is_leaving(self, patient: Patient, now: float) -> bool:
        """Whether their leads are expected to come off."""
        if patient.admission.admitted:
            return patient.moving_from is not None
        vacated_at = self._census.vacated_at.get(patient.bed, -math.inf)
        return now - vacated_at < policy.LEAVING_S and not patient.watch_left_s

    def stranger(self, bed: str) -> Patient | None:
        """Whoever is on the bed's leads without having been admitted to it by name."""
        for other in reversed(self._census.present(bed)):
            if not other.named and (not other.empty or self._presence.dangers(other)):
                return other
        return None

    def same_heart(self, bed: str, said: bool | None) -> Patient | None:
        """The stranger, if they are to be taken for a patient who comes to that bed.

        Unless staff say, they are; but not the bed's last patient, unless they are in danger.
        """
        if (other := self.stranger(bed)) is None or said is False:
            return None
        in_danger = any(
            each.alarm.ended_s is None or each.alarm.admission == other.admission_id
            for each in self._presence.dangers(other)
        )
        vacated_at = self._census.vacated_at.get(bed, -math.inf)
        lingered = self._first_seen_at(other, math.inf) - vacated_at < policy.LEAVING_S
        if said or (in_danger and self.are_on(other)):
            return other
        return None if other.discharged or (lingered and not self.are_on(other)) else other

    def are_on(self, patient: Patient) -> bool:
        """Whether their signal is coming, or only a service keeps it, and shows no lead off."""
        lost = patient.off_s >= _QUIET_S or self._presence.has(patient, AlarmKind.NO_DATA)
        silent = self._watchdogs.is_silent(patient, _HEARD_S)
        return patient.stream is not None and not (lost or silent)

    def admit(self, admission: Admission, said: bool | None, now: float) -> Patient:
        bed = admission.stays[-1].bed
        if moving := self._census.moving_from(bed):
            self.finish_move(moving, now)
        patient = self._clear(bed, self.same_heart(bed, said), now)
        if patient is None:
            self._census.add(patient := Patient(admission.admission, admission), now)
        else:
            if said and not patient.admission.admitted:
                stay = Stay(bed, self._first_seen_at(patient, now))
                admission = replace(admission, stays=(stay,), includes=(patient.admission_id,))
            self._census.refile(patient, admission, now)
            patient.paused_until_at, patient.standby = -math.inf, None
        patient.named, patient.discharged = True, False
        self._hand_over(patient, now)
        return patient

    def transfer(self, patient: Patient, bed: str, said: bool | None, now: float) -> None:
        """The old bed's signal stays theirs until they are seen to have left it."""
        patient.named, patient.moving_from, patient.same_patient = True, patient.leads_bed, said
        if bed != patient.bed:
            self._census.enter(patient, bed, now)
        if patient.moving_from == bed:
            patient.moving_from = None
            return
        last = None if self.same_heart(bed, said) else self.stranger(bed)
        if last and not (self.are_on(last) or self._presence.may_have_arrested(last)):
            self._dismiss(last, now)  # the next heart on these leads is not theirs
            self._vacate(bed, last, now)
        there = any(self._shows_life(other) for other in self._newcomers(patient))
        free = self._census.moving_from(bed) is None
        if said or (free and (there or not self.are_on(patient))) or self._has_moved(patient, now):
            self.finish_move(patient, now)

    def finish_move(self, patient: Patient, now: float) -> None:
        old, bed, said = patient.leads_bed, patient.bed, patient.same_patient
        command_id = identifier(patient.admission_id, len(patient.admission.stays))
        moved = Transfer(command_id=command_id, user="alerts", issued_at=now, bed=old, to_bed=bed)
        self.forward(moved, patient, now)
        self._vacate(old, patient, now)
        self._census.vacated_at[old], patient.moving_from, patient.stream = now, None, None
        if moving := self._census.moving_from(bed):  # two patients have changed places
            self.finish_move(moving, now)
        if before := self._clear(bed, self.same_heart(bed, said), now):
            if said and not before.admission.admitted:
                includes = (*patient.admission.includes, before.admission_id)
                self._census.revise(patient, now, includes=includes)
            dangers = self._presence.dangers(before)
            for listed in self._alarm_list.of(before.id):
                if listed not in dangers:
                    self._alarm_list.dismiss(listed, now)
            self._census.join(before, patient, now)
            self._alarm_list.give(before.id, patient.id)
            self._streams.stages.reload(patient)
        for key in self._streams.stages.keys(patient):
            if key.is_of(patient.admission_id, bed):  # they have been here before
                self._streams.stages.reset(patient, key)
        for listed in self._alarm_list.of(patient.id):
            of_watchdog = isinstance(listed.source, str) and listed.alarm.kind not in CLINICAL
            if of_watchdog or listed.held is policy.Hold.LEAVING:  # these were about the old bed
                self._alarm_list.dismiss(listed, now)
        self._paging.move(patient.id, bed, now)
        self._hand_over(patient, now)

    def discharge(self, patient: Patient, now: float) -> bool:
        """Say whether they are still connected. Then all that is theirs goes on, unadmitted."""
        bed, standby, watched = patient.leads_bed, patient.standby, patient.watch_left_s > 0
        answered = self._presence.answered_asystole(patient)
        off = answered or (standby is not None and standby.leads_off_at < math.inf)
        connected = self.are_on(patient) and patient.connected_at is not None and not off
        if watched and patient.stream and not self._watchdogs.is_silent(patient, _HEARD_S):
            flat = any(each.alarm.grave for each in self._alarm_list.ongoing(patient.id))
            connected = flat or patient.off_s < _QUIET_S  # a flat line may be their heart
        self._clear(bed, patient if connected else None, now)
        if not connected and patient.present:
            self._dismiss(patient, now)
        unadmitted, self._census.vacated_at[bed] = self._vacate(bed, patient, now), now
        patient.moving_from = None
        if connected:
            stays = (Stay(bed, now),)
            record = replace(patient.admission, stays=stays, admitted=False, includes=())
            self._census.refile(patient, replace(record, admission=unadmitted), now)
            patient.named, patient.discharged, patient.standby = False, True, None
            patient.connected_at, patient.limits_notice = now, ""
            if not watched:  # they are about to come off, and count again only if they work
                patient.sensors = {}
            self._expect_signal(patient)
            if answered:  # under watch, that is not taken for loose leads
                self._paging.renew(answered, now)
        return connected

    def forward(self, command: AnyCommand, patient: Patient, now: float) -> bool:
        """Pass a command on to the patient's predictor, and say whether they have one."""
        if (original := self._streams.original(patient)) is not None:
            self._send(Envelope(command, original.stamped, now))
        return original is not None

    def _is_watched(self, patient: Patient) -> bool:
        silent_s = max(0.0, self._watchdogs.clock_s - patient.heard_s)
        return patient.mark is not None or patient.watch_left_s > silent_s

    def _has_moved(self, patient: Patient, now: float) -> bool:
        """The less that their old bed shows, the less the new one needs to.

        A heart that cannot be seen has moved if the new leads went on as the old ones came off.
        """
        if self._streams.comes_from(patient, patient.bed):
            return True
        if other := self._census.moving_from(patient.bed):  # its signal is not yet free
            both = (
                self._presence.has_come_off(p, now, if_answered=False) for p in (patient, other)
            )
            return all(both)
        lost_s = max(patient.off_s, self._watchdogs.clock_s - patient.heard_s)
        beating = lost_s < _QUIET_S and self._streams.has_rhythm(patient)
        return self._presence.has_come_off(patient, now, if_answered=False) or any(
            (not beating and self._shows_life(other))
            or (lost_s >= _QUIET_S and self._streams.has_rhythm(other))
            or (lost_s >= _HEARD_S and _CONTACT_S <= other.on_s <= lost_s + _HEARD_S)
            for other in self._newcomers(patient)
        )

    def _newcomers(self, patient: Patient) -> list[Patient]:
        """The streams from their new bed that have a lead on, and are not known to be another's."""
        return [
            other
            for other in self._census.present(patient.bed)
            if not (other.named or other.discharged or other.is_another or other.off_s)
            and patient.same_patient is not False
            and self._watchdogs.clock_s - other.heard_s < _HEARD_S
        ]

    def _shows_life(self, patient: Patient) -> bool:
        in_danger = any(each.alarm.ended_s is None for each in self._presence.dangers(patient))
        return in_danger or self._watchdogs.clock_s - patient.heartbeat_s < _HEARD_S

    def _first_seen_at(self, patient: Patient, now: float) -> float:
        alarms = (each.alarm for each in self._presence.dangers(patient))
        onsets_at = [alarm.epoch + alarm.onset_s for alarm in alarms]
        first_at = min(patient.connected_at or now, now, *onsets_at)
        return max(first_at, patient.admission.stays[-1].from_at)

    def _clear(self, bed: str, but: Patient | None, now: float) -> Patient | None:
        """Nobody else who is or was on that bed's leads is paged about any more."""
        for other in list(self._census.patients.values()):
            coming = other.present and other.named and other.bed == bed
            if other.leads_bed == bed and other is not but and not (coming or other.dismissed):
                self._dismiss(other, now)
        if but is not None:
            self._census.stamps.note_leaving(bed, but.admission_id, now)
        return but

    def _dismiss(self, patient: Patient, now: float) -> None:
        patient.dismissed = True
        if patient.present:
            self._leave(patient, now)
        for listed in self._alarm_list.of(patient.id):
            self._alarm_list.dismiss(listed, now)

    def _leave(self, patient: Patient, now: float) -> None:
        self._census.stamps.note_leaving(patient.leads_bed, patient.admission_id, now)
        self._streams.break_off(patient, now)
        self._watchdogs.forget(patient.id)
        self._census.close(patient, now)

    def _vacate(self, bed: str, patient: Patient, now: float) -> str:
        """Each new id stands for one person at most."""
        unadmitted = UNADMITTED + identifier(
            patient.admission_id, bed, len(patient.admission.stays)
        )
        self._census.stamps.note_leaving(bed, patient.admission_id, now)
        self._census.stamps.hand_over(bed, unadmitted, now)
        return unadmitted

    def _hand_over(self, patient: Patient, now: float) -> None:
        self._census.stamps.hand_over(patient.bed, patient.admission_id, now)
        self._expect_signal(patient)
        for listed in self._alarm_list.of(patient.id):
            if listed.alarm.withheld != policy.Hold.EMPTY_BED:
                admission = patient.filed_under(listed.alarm.admission or "")
                self._alarm_list.revise(listed, now, admission=admission)

    def _expect_signal(self, patient: Patient) -> None:
        self._watchdogs.forget(patient.id)
        expected_s = self._watchdogs.clock_s + policy.longest_s(policy.Hold.ARRIVING)
        patient.heard_s = patient.findings_heard_s = expected_s
        patient.alive_s, patient.off_s = self._watchdogs.clock_s, 0
