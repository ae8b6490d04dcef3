"""What a nurse who never left one bedside would know: what is wrong, and since when."""

import math
from collections import defaultdict, deque
from dataclasses import dataclass

from tests.alarms.histories.bedside import Bedside
from tests.alarms.histories.truth import NEVER, RECOGNISED_S

WATCH_S = 900
_UNSEEN = ("flat", "off", "noise", "silent")


@dataclass
class Spell:
    """One danger, from when it began until the patient is clearly over it."""

    began_at: float
    repeat_after_s: float
    """How long before that it had last been there."""
    unbroken_from: float = NEVER
    last_at: float = NEVER
    clear_s: int = 0
    cleared_at: float = NEVER
    worst: float = 0.0
    latest: float = 0.0
    no_worse_at: float = NEVER
    """A marked worsening that lasts 9 beats is a new spell."""
    worse_from: float = math.inf
    """That spell began when the heart got worse, though a lead may have been off since."""


class Chart:
    def __init__(self, patient):
        self.patient = patient
        self.spells = {}
        self.present = []
        """The dangers that are there now."""
        self.cause_at = defaultdict(lambda: NEVER)
        """When there was last anything that could be taken for each kind of alarm."""
        self.worsened_at = defaultdict(lambda: NEVER)
        self.seizing_at = self.beating_at = self.beatless_at = self._detected_at = NEVER
        self.limits_lost = False
        """Whether they were discharged and taken to have left, which ends limits and a pause."""
        self.leads_off = False
        """Whether a lead has seemed off, or the data have stopped, since the last heartbeat."""
        self.taken_for_gone = False
        """Whether they were discharged on a line that seemed off, and no heart has shown since."""
        self._standby_over_at = self._shaken_at = self._shaking_from = self._still_from = NEVER
        self._resumed_at, self._lead = NEVER, patient.lead
        self._beats = self._lost_s = self._silent_s = 0
        self._before, self._flat_from_beats, self._bpm = "", False, patient.bpm
        self._rates_bpm = deque([patient.bpm], 8)
        """A new limit applies to the last few beats too."""
        self.bedside = Bedside(self)

    def observe(self, now):
        patient = self.patient
        shows, bpm = patient.shows, patient.bpm
        beating = shows == "beats"
        if shows == "flat" and self._before != "flat":
            self._flat_from_beats = self._before == "beats" and self._beats >= 2
        self._flat_from_beats &= patient.afresh_at < now - 1  # a new stage never saw it go flat
        self._follow_standby(now)
        self.limits_lost |= patient.discharged_at is not None and self.may_be_empty(now)
        self.limits_lost |= patient.waiting
        shaking = self._follow_seizures(now)
        mostly_off = isinstance(patient.lead, tuple) and 2 * patient.lead[0] > patient.lead[1]
        prolonged = (shaking and now - self._shaking_from >= 300) or (
            patient.marked_at is not None and now - patient.marked_at >= 300
        )
        detected = patient.seizure_at < now <= patient.seizure_until
        sustained = beating and self._beats >= 5
        self.present = []
        note = self.note
        note(now, "asystole", shows == "still", sustained, 3)
        for rhythm in "fibrillation", "wide run":
            note(now, rhythm, shows == rhythm, shows in ("beats", "still"), 6)
        note(now, "flat line", shows == "flat" and self._flat_from_beats, sustained, 10)
        note(now, "prolonged", prolonged, not prolonged and now - self._shaken_at > 110, 1)
        note(now, "convulsion", shaking, shows != "convulsion", 35)
        note(now, "seizure", detected and patient.seizure_at > self._still_from + 35, True, 1)
        slow_bpm = patient.slow_bpm
        slow, well = beating and bpm < slow_bpm, sustained and bpm > 1.15 * slow_bpm
        note(now, "bradycardia", slow, well, 20, 1 / (bpm or 1))
        for name, limit in ("tachycardia", patient.fast_bpm), ("extreme", patient.extreme_bpm):
            worst = bpm * (name == "extreme")
            note(now, name, beating and bpm > limit, beating and bpm < 0.85 * limit, 25, worst)
        note(now, "lead off", shows in ("off", "flat"), sustained, 10)
        note(now, "no data", shows == "silent", shows != "silent", 5)
        note(now, "unwatched", shows in _UNSEEN or mostly_off, sustained, 60)
        changed, self._lead = patient.lead != self._lead, patient.lead
        if changed and "unwatched" in self.present and patient.lead not in ("off", "silent"):
            self.spells["unwatched"].unbroken_from = now  # noise and a loose lead take their time
        note(now, "conflict", patient.conflict_at is not None, False, 1)
        self._note_causes(now)
        if patient.sensors:
            self.bedside.observe(now)
        self._before = shows

    def began_at(self, name, told_as):
        """A few beats do not end an arrest, so a flat line after them is nothing new."""
        began_at = self.spells[name].began_at
        unseen = self.patient.from_bed and self.beating_at < self.patient.moved_at
        if unseen and name in ("flat line", "lead off"):
            # The old bed's flat line lasts until a heart is seen.
            began_at = min(began_at, self.patient.moved_at)
        arrest = self.spells.get("asystole" if told_as == "asystole" else "lead off")
        if name == "flat line" and arrest and not arrest.clear_s:
            return min(began_at, arrest.began_at)
        if (
            name == "wide run"
            and (before := self.spells.get("fibrillation"))
            and not before.clear_s
        ):
            return min(began_at, before.began_at)  # that alarm goes on while the waves are wide
        if name == "asystole":  # it may have been raised under waves or shaking, with no beat since
            return min(began_at, self._resumed_at + 1)
        if name in ("lost sensor", "watched loss"):  # shaking may have raised it before
            return min(began_at, self.bedside.unread_from)
        whole = {"apnoea with a fall": "apnoea", "watched apnoea": "apnoea", "watched fall": "fall"}
        if name in whole:  # one that has paged already is no news
            return self.spells[whole[name]].began_at
        pause = self.spells.get("asystole")  # its slow mean may have been paged, and not ended
        if name == "bradycardia" and pause and pause.began_at < began_at < pause.last_at + 20:
            return pause.began_at
        return began_at

    def told_of(self, kind, now):
        """The EEG system has sent a marker."""
        self.cause_at[kind] = now
        if kind == "eeg_seizure":
            self._detected_at, self._silent_s = now, 0

    def is_watched(self, now):
        """Whether they are surely under postictal watch."""
        return now < max(self.seizing_at, self._detected_at) + WATCH_S - 10

    def may_be_watched(self, now):
        """The watch runs on signal time, so it stands still while no data come."""
        return now < max(self.seizing_at, self._detected_at) + WATCH_S + 60 + self._silent_s

    def may_be_empty(self, now):
        """Whether their bed, were nobody admitted to it, could be taken for empty."""
        unseen = self.leads_off or now > self.beating_at + 890
        return self.taken_for_gone or (unseen and not self.is_watched(now))

    def may_be_on_standby(self, now):
        patient = self.patient
        return now <= patient.standby_until and self._standby_over_at <= patient.standby_at

    def may_be_recovering(self, now):
        """Sensors are given a minute after a standby, and after a heart shows in an empty bed."""
        patient = self.patient
        over_at = min(patient.standby_until, max(self._standby_over_at, patient.standby_at))
        if self.may_be_on_standby(now) or now < over_at + 62:
            return True
        return patient.discharged_at is not None or now < patient.moved_at + 62

    def note(self, now, name, there, clear, clears_in_s, badness=0.0):
        spell = self.spells.get(name)
        if not there:
            if spell and spell.clear_s < clears_in_s:
                spell.clear_s = spell.clear_s + 1 if clear else 0
                spell.cleared_at = now
            return
        if spell is None:
            spell = Spell(now, math.inf)
        elif spell.clear_s >= clears_in_s:
            spell = Spell(now, now - spell.cleared_at)
        if spell.last_at < now - 1 or self.patient.afresh_at >= now - 1:
            spell.unbroken_from = spell.no_worse_at = now
        if badness < spell.latest:  # a brief worsening may have been seen, and is then no news
            spell.worst = max(spell.worst, spell.latest)
        spell.latest = badness
        if not spell.worst or badness <= 1.3 * spell.worst:
            spell.worst, spell.no_worse_at = max(spell.worst, badness), now
            spell.worse_from = now
        elif (now - spell.no_worse_at) * self.patient.bpm / 60 >= 9:
            spell = Spell(spell.worse_from, math.inf, spell.no_worse_at, worst=badness)
            spell.worse_from = now
        spell.last_at, spell.clear_s = now, 0
        self.spells[name] = spell
        self.present.append(name)

    def _follow_seizures(self, now):
        patient = self.patient
        convulsing = patient.shows == "convulsion"
        shaking = convulsing and now >= patient.shaking_seen_from + RECOGNISED_S
        if now - 1 <= patient.seizure_at or self._shaken_at == NEVER:
            self._still_from = self._shaken_at
        if shaking:
            if patient.convulsion_at - self._shaken_at > 105:
                self._shaking_from = patient.shaking_seen_from
            self._shaken_at = self.worsened_at["seizure"] = now
        if shaking or now <= patient.seizure_until or patient.marked_at is not None:
            self.seizing_at, self._silent_s = now, 0
        self._silent_s += patient.shows == "silent"
        return shaking

    def _follow_standby(self, now):
        patient = self.patient
        if patient.shows == "beats":
            self._beats += patient.bpm / 60
        else:
            self._beats = 0
        if patient.from_bed is not None and now == patient.moved_at + 1:
            self.leads_off, self._beats = True, 0  # however quickly they were moved
        if patient.shows in ("flat", "off", "silent"):
            self.leads_off = True
            self._lost_s = self._lost_s + 1 if now > patient.standby_at else 0
        unresumed = self.beatless_at == now - 1 and self._beats < 4
        if unresumed or patient.shows in ("convulsion", "fibrillation", "wide run", "flat"):
            self.beatless_at = now
        if self._beats >= 4:
            self._resumed_at = now
        if self._beats >= 11:
            if now - patient.standby_at > (60 if self._lost_s >= 60 else 305):
                self._standby_over_at = now
            self.leads_off, self._lost_s, self.beating_at = False, 0, now
            self.taken_for_gone = False

    def _note_causes(self, now):
        patient, cause_at = self.patient, self.cause_at
        shows, bpm = patient.shows, patient.bpm
        if bpm and bpm != self._bpm:
            kind = "bradycardia" if bpm < self._bpm else "extreme_tachycardia"
            self.worsened_at[kind], self._bpm = now, bpm
        if now <= patient.arrived_at and patient.from_bed and cause_at["bradycardia"] > now - 30:
            cause_at["lead_off"] = now  # a lead that comes off a slow heart may be that heart
        if patient.from_bed and shows != "beats" and self.beating_at < patient.moved_at:
            cause_at["lead_off"] = now  # the old bed's lasts until a heart is seen in the new
        if patient.conflict_at is not None:
            cause_at["system"] = now
        if self.seizing_at == now:
            cause_at["seizure"] = cause_at["prolonged_seizure"] = now
        if shows == "beats":
            self._rates_bpm.append(bpm)
            for kind, there in (
                ("bradycardia", min(self._rates_bpm) < 1.1 * patient.slow_bpm),
                ("tachycardia", bpm > 0.9 * patient.fast_bpm),
                ("extreme_tachycardia", bpm > 0.9 * patient.extreme_bpm),
            ):
                if there or self.limits_lost:
                    cause_at[kind] = now
            return
        unended = ("tachycardia", "extreme_tachycardia", "prolonged_seizure") * (shows == "silent")
        ventricular = ("ventricular_fibrillation", "ventricular_tachycardia")
        for kind in "asystole", "bradycardia", "lead_off", "poor_signal", *unended, *ventricular:
            if cause_at[kind] >= now - 45:  # it lasts until the heart is seen to be over it
                cause_at[kind] = now
        for kind in {
            "still": ("asystole", "bradycardia"),
            "flat": ("lead_off", "poor_signal", "asystole"),
            "fibrillation": (ventricular[0], "asystole", "bradycardia"),
            "wide run": (ventricular[1], "asystole", "bradycardia"),
            "off": ("lead_off", "poor_signal"),
            "silent": ("no_data", "poor_signal"),
        }.get(shows, ("poor_signal",)):
            cause_at[kind] = now
