"""Judges the pages against what really happened, by the promises of docs/alarms.md.

It shares no code and no table with the policy, and never looks at the ward's alarms or status.
"""

import math
from collections import defaultdict
from typing import NamedTuple

from tests.alarms.histories.chart import Chart
from tests.alarms.histories.truth import NEVER
from tests.alarms.shift import START

_SLACK_S = 2
_SPACING_S = 60
_GATHERED_S = 2
"""A page about a silent bed or a fault waits this long for others, and can be overtaken."""
_SETTLING_S = 12
"""After an admission or a transfer, before a missing signal counts."""
_LINGERS_S = 125
"""A page may follow its cause by this: the time for the alarm to end, and then its turn."""
_GRAVEST_FIRST = (
    "asystole",
    "ventricular_fibrillation",
    "ventricular_tachycardia",
    "flat line",
    "prolonged_seizure",
    "apnoea",
    "desaturation",
    "extreme_tachycardia",
    "convulsion",
    "bradycardia",
    "seizure",
    "eeg_seizure",
    "button",
    "tachycardia",
    "lead_off",
    "no_data",
    "system",
    "sensor_off under watch",
    "poor_signal",
    "sensor_off",
)
_VENTRICULAR = ("ventricular_fibrillation", "ventricular_tachycardia")
_HEART = ("asystole", *_VENTRICULAR, "bradycardia", "tachycardia", "extreme_tachycardia")
_SIGNAL = ("lead_off", "no_data", "poor_signal")
_BREATHING = ("apnoea", "desaturation")
_MARKERS = {"button": 30, "eeg_seizure": 300}
"""For how long an answer to each covers the next."""
_LATCHING = ("asystole", *_VENTRICULAR, "seizure", "prolonged_seizure", *_MARKERS)


class Promise(NamedTuple):
    answered_by: tuple[str, ...]
    """The pages that tell of this danger. It takes its turn as the first of them."""
    within_s: float
    remind_s: float
    unanswered_s: float
    """The longest wait between pages that nobody acknowledges."""
    group_s: float = 0
    repeat_s: float = 0
    """How long a repeat within `group_s` must last to page."""
    pause_holds: bool = False
    beats: int = 0
    """It takes this many beats more than `within_s` to see."""


PROMISES = {
    "asystole": Promise(("asystole",), 4, 120, 300, 120, 10),
    "fibrillation": Promise(("ventricular_fibrillation",), 4, 120, 300, 120, 10),
    "wide run": Promise(_VENTRICULAR[::-1], 10, 120, 300, 120, 10),
    "flat line": Promise(("flat line", "asystole"), 4, 120, 300, 900, 10),
    "prolonged": Promise(("prolonged_seizure",), 0, 300, 300, math.inf, math.inf),
    "extreme": Promise(("extreme_tachycardia",), 10, 300, 300, 300, 30, beats=9),
    "convulsion": Promise(("convulsion",), 0, math.inf, 300),
    "bradycardia": Promise(("bradycardia",), 0, 600, 300, 600, 60, True, beats=9),
    "seizure": Promise(("seizure",), 0, math.inf, 300, pause_holds=True),
    "tachycardia": Promise(
        ("tachycardia", "extreme_tachycardia"), 30, 1800, 900, 1800, 300, True, beats=9
    ),
    "lead off": Promise(("lead_off", "asystole"), 15, 900, 900, 900, 60, True),
    "no data": Promise(("no_data",), 10, 900, 900, 900, 30, True),
    "unwatched": Promise(
        ("poor_signal", "lead_off", "no_data", "asystole", "prolonged_seizure", *_VENTRICULAR),
        *(320, 900, 900, 900, 300, True),
    ),
    "conflict": Promise(("system",), 0, math.inf, 900),
    "apnoea": Promise(("apnoea",), 60, 120, 300, 600, 0, True),
    "apnoea with a fall": Promise(("apnoea",), 20, 120, 300, 600, 40, True),
    "watched apnoea": Promise(("apnoea",), 20, 120, 300, 600, 0, True),
    "fall": Promise(("desaturation",), 120, 900, 300, 3600, 780, True),
    "deep fall": Promise(("desaturation",), 10, 900, 300, 3600, 890, True),
    "deeper fall": Promise(("desaturation",), 10, 900, 300, 3600, 890, True),
    "watched fall": Promise(("desaturation",), 10, 900, 300, 3600, 0, True),
    "lost sensor": Promise(("sensor_off",), 312, 1800, 900, 1800, 0, True),
    "watched loss": Promise(("sensor_off",), 16, 1800, 900, 1800, 0, True),
}
_REMIND_S = {p.answered_by[0]: p.remind_s for p in PROMISES.values() if p.remind_s < math.inf}


class Breach(AssertionError):
    """A promise was broken. `rule` says which, and is the same wherever it recurs."""

    def __init__(self, rule, now, bed, detail=""):
        super().__init__(f"{rule}, at bed {bed} at {now - START:.0f} s. {detail}")
        self.rule = rule


class _Told:
    """What staff have been told of one patient, and what they have answered."""

    def __init__(self):
        self.paged_at = defaultdict(lambda: NEVER)
        self.answered_at = defaultdict(lambda: NEVER)
        self.worse_at = defaultdict(lambda: NEVER)
        self.unanswered, self.heard_of = set(), set()
        """The ids of alarms. `answered_at` is by id too."""
        self.excused_at = defaultdict(lambda: NEVER)
        self.pages, self.latest = [], {}
        self.owed_from = {}
        """By kind, the time of the first marker that nobody has been told of."""
        self.presumed = set()
        """The kinds that have paged only in shadow mode."""


def _name(alarm):
    if alarm.kind == "sensor_off" and alarm.priority == "medium":
        return "sensor_off under watch"
    graver = {"lead_off": "flat line", "seizure": "convulsion"}
    return graver[alarm.kind] if alarm.grave else str(alarm.kind)


class Oracle:
    def __init__(self, in_shadow):
        self._in_shadow = in_shadow
        self.lag_s = 0
        self.demands = set()
        """The dangers that lasted long enough to be owed a page."""
        self._charts, self._told = {}, {}
        self._about_bed = defaultdict(list)
        self._restarted_at = NEVER
        self._skewed_at, self._told_of_skew = None, False

    def skewed(self, now):
        self._skewed_at = now

    def patient_at(self, bed, now):
        """Just after their leads are moved, the old bed may still be taken for theirs."""
        here = [each for each in self._charts if each.bed == bed]
        moving = [each for each in self._charts if each.from_bed == bed and now <= each.arrived_at]
        return next(iter(here + moving), None)

    def is_on_its_way(self, patient, now):
        """Whether the ward may have yet to hear that their lead is back on."""
        spell = self._charts[patient].spells.get("lead off")
        return spell is not None and spell.last_at < now <= spell.last_at + self.lag_s + 1

    def may_be_arresting(self, patient, now):
        causes = ("asystole", "bradycardia", *_VENTRICULAR)
        chart = self._charts[patient]
        lately = max(chart.worsened_at["seizure"], *(chart.cause_at[kind] for kind in causes))
        return patient.quiet or lately > now - 45

    def admitted(self, patient):
        self._charts[patient].limits_lost = False

    def meet(self, patient):
        self._charts[patient], self._told[patient] = Chart(patient), _Told()

    def forget(self, patient):
        del self._charts[patient]

    def removed(self, patient, sensor):
        self._charts[patient].bedside.remove(sensor)

    def told_of(self, patient, kind, now):
        told = self._told[patient]
        self._charts[patient].told_of(kind, now)
        answered_at = told.answered_at[kind]
        if told.paged_at[kind] > answered_at or answered_at < now - _MARKERS[kind]:
            told.owed_from.setdefault(kind, now)

    def restarted(self, now):
        self._restarted_at = now

    def observe(self, now):
        for patient, chart in self._charts.items():
            chart.observe(now)
            if patient.is_witnessed(now):
                self._told[patient].answered_at["seizure"] = now

    def acknowledged(self, patient, alarm, now):
        told = self._told[patient]
        told.answered_at[alarm.alarm_id] = now
        told.unanswered.discard(alarm.alarm_id)
        if told.latest.get(alarm.kind, alarm).alarm_id in told.unanswered:
            return  # an answer to an earlier alarm is none to the one that is paging
        told.answered_at[_name(alarm)] = told.answered_at[str(alarm.kind)] = now
        if alarm.kind == "seizure":  # it may have become convulsive since the page
            told.answered_at["convulsion"] = now
        if alarm.kind == "lead_off" and told.paged_at["flat line"] > told.answered_at["flat line"]:
            told.answered_at["flat line"] = now

    def marked(self, patient, now):
        """Whoever marks a seizure, or its end, has answered for it."""
        told = self._told[patient]
        ended = ["prolonged_seizure"] * (patient.marked_at is None)
        for name in "seizure", "convulsion", *_MARKERS, *ended:
            told.answered_at[name] = now

    def released(self, patient):
        """A standby or a discharge over an acknowledged asystole says that the leads are loose."""
        chart = self._charts[patient]
        if patient.discharged_at is not None and "flat line" not in chart.present:
            chart.taken_for_gone |= "lead off" in chart.present
            patient.marked_at = None if chart.taken_for_gone else patient.marked_at
        if (spell := chart.spells.get("asystole")) and spell.clear_s < 3:
            told = self._told[patient]
            chart.leads_off |= told.answered_at["asystole"] > NEVER or "asystole" in told.presumed
            chart.limits_lost |= chart.leads_off and patient.discharged_at is not None

    def would_have_paged(self, alarm, now):
        """Shadow mode goes on as if it were answered at once. No nurse has heard of it."""
        if alarm.bed is None:
            self._told_of_skew = True
        elif patient := self.patient_at(alarm.bed, now):
            self._told[patient].presumed.add(str(alarm.kind))

    def paged(self, page, hurried):
        """Every page names a bed whose patient gave cause for it, and keeps its distance."""
        for alarm in page.alarm, *page.others:
            if alarm.bed is None and self._skewed_at is not None and "clock" in alarm.reason:
                self._told_of_skew = True
                continue
            if alarm.late:
                raise Breach(f"{alarm.kind} paged as late", page.at, alarm.bed)
            if (patient := self.patient_at(alarm.bed, page.at)) is None:
                raise Breach(f"{alarm.kind} paged for an empty bed", page.at, alarm.bed)
            chart, told = self._charts[patient], self._told[patient]
            fault = self._needless(chart, told, alarm, page.at)
            if alarm is page.alarm:
                fault = fault or (not hurried and self._too_soon(chart, told, page))
                told.pages.append(page)
                self._about_bed[alarm.bed].append(page)
            if fault:
                raise Breach(f"{alarm.kind} paged {fault}", page.at, alarm.bed, alarm.reason)
            told.paged_at[_name(alarm)] = told.paged_at[str(alarm.kind)] = page.at
            told.presumed.discard(str(alarm.kind))
            told.unanswered.add(alarm.alarm_id)
            told.heard_of.add(alarm.alarm_id)
            if alarm.raised_s >= told.latest.get(alarm.kind, alarm).raised_s:
                told.latest[alarm.kind] = alarm

    def judge(self, now):
        """No danger has outlasted its time without a page."""
        if self._skewed_at is not None and not self._told_of_skew and now > self._skewed_at + 20:
            raise Breach("no page for a clock that is wrong", now, None)
        for patient, chart in self._charts.items():
            told = self._told[patient]
            for name in chart.present if patient.left_at is None else ():
                if self._is_excused(chart, told, name, now):
                    told.excused_at[name] = now
                    continue
                due_at = self._due_at(chart, told, name)
                self._demand(patient, name, PROMISES[name].answered_by[0], due_at, now)
            for kind in list(told.owed_from):
                self._judge_marker(chart, told, kind, now)

    def _demand(self, patient, name, kind, due_at, now):
        if now > due_at and not self._waits_its_turn(patient, kind, due_at, now):
            detail = f"Due at {due_at - START:.0f} s."
            raise Breach(f"no page for {name}", now, patient.bed, detail)

    def _judge_marker(self, chart, told, kind, now):
        """It pages at once, or else joins an alarm that is still being paged."""
        patient, at = chart.patient, told.owed_from[kind]
        self.demands.add(kind)
        known = max(told.paged_at[kind], told.answered_at[kind]) >= at
        if kind == "eeg_seizure":
            known |= chart.seizing_at > at - 65
            if now <= patient.paused_until:
                told.excused_at[kind] = now
        if known or self._is_in_shadow(patient, now) or patient.left_at is not None:
            del told.owed_from[kind]
            return
        if told.paged_at[kind] > told.answered_at[kind]:
            at = max(at, told.paged_at[kind] + 300)
        due_at = max(at, told.excused_at[kind], self._restarted_at) + self.lag_s + _SLACK_S
        self._demand(patient, kind, kind, due_at, now)

    def _is_in_shadow(self, patient, now):
        moving_from = patient.from_bed if now <= patient.arrived_at else None
        return self._in_shadow(patient.bed) or self._in_shadow(moving_from)

    def _due_at(self, chart, told, name):
        promise, spell, patient = PROMISES[name], chart.spells[name], chart.patient
        seen_at = spell.unbroken_from + promise.within_s + promise.beats * 60 / (patient.bpm or 60)
        if name in ("no data", "unwatched"):
            seen_at = max(seen_at, patient.arrived_at + _SETTLING_S + promise.within_s)
        if name == "no data":  # the service does not blame a bed for its own downtime
            seen_at = max(seen_at, self._restarted_at + _SETTLING_S + promise.within_s)
        if name in ("tachycardia", "unwatched") and chart.seizing_at > spell.unbroken_from - 65:
            seen_at += 300
        if spell.last_at >= seen_at:
            self.demands.add(name)
        due_at = seen_at
        # A loose lead's repeats are all short, and its reminder waits for the next of them.
        loose_s = patient.lead[1] if name == "unwatched" and isinstance(patient.lead, tuple) else 0
        for kind in promise.answered_by:
            paged_at, answered_at = told.paged_at[kind], told.answered_at[kind]
            next_at = answered_at + promise.remind_s if answered_at > NEVER else NEVER
            if paged_at > answered_at:
                next_at = paged_at + promise.unanswered_s
            if max(paged_at, answered_at) < chart.began_at(name, told_as=kind):
                after_s = spell.repeat_after_s
                if name == "asystole":  # the last may have been raised under waves or shaking
                    after_s = min(after_s, spell.began_at - chart.beatless_at)
                if after_s > promise.group_s:
                    next_at = NEVER
                elif paged_at <= answered_at and kind in _BREATHING:  # it reminds only if unbroken
                    next_at = seen_at + promise.repeat_s
                elif paged_at <= answered_at and not loose_s:
                    next_at = min(next_at, seen_at + promise.repeat_s)
            due_at = max(due_at, next_at + loose_s)
        if name == "flat line" and told.paged_at[name] > NEVER:
            off = chart.spells["lead off"]  # it repeats a lead-off that may have been the heart
            repeat = off.repeat_after_s <= promise.group_s or off.began_at < spell.began_at
            repeat |= patient.moved_at <= told.paged_at[name] <= patient.arrived_at
            due_at = max(due_at, seen_at + promise.repeat_s * repeat)
        if name == "convulsion" and told.paged_at["seizure"] > max(
            told.answered_at["seizure"], spell.began_at - 80
        ):  # the same alarm, which is still escalating
            due_at = max(due_at, told.paged_at["seizure"] + promise.unanswered_s)
        return max(due_at, told.excused_at[name], self._restarted_at) + self.lag_s + _SLACK_S

    def _is_excused(self, chart, told, name, now):
        patient, kind = chart.patient, PROMISES[name].answered_by[0]
        watched = chart.is_watched(now) and kind in _HEART + _SIGNAL + _BREATHING
        if self._is_in_shadow(patient, now):
            return True
        if name in ("bradycardia", "lead off") and not patient.given[f"{kind}.page"]:
            return True
        unpaged = not patient.given["lead_off.page"] and chart.cause_at["lead_off"] >= now - 45
        if name == "unwatched" and unpaged:
            return True
        if chart.limits_lost and name in ("bradycardia", "tachycardia", "extreme", "unwatched"):
            return True
        if name in ("fibrillation", "wide run"):
            return False
        ventricular = max(chart.cause_at[each] for each in _VENTRICULAR) > now - 10
        if name == "seizure" and ventricular and now < chart.spells[name].began_at + 120:
            return True
        if kind == "sensor_off" and chart.may_be_recovering(now):
            return True
        if name == "conflict":
            return patient.discharged_at is not None
        if PROMISES[name].pause_holds and now <= patient.paused_until and not watched:
            return True
        if patient.discharged_at is not None and (kind in _SIGNAL or chart.may_be_empty(now)):
            began_at = chart.spells[name].began_at
            unseen = chart.beating_at < patient.discharged_at - _SLACK_S
            if (
                name != "flat line"
                or unseen
                or max(told.answered_at[name], patient.discharged_at) > began_at
            ):
                return True
        if not chart.may_be_on_standby(now) or name in ("prolonged", "convulsion"):
            return False
        return kind in (*_SIGNAL, "flat line") or (chart.leads_off and not watched)

    def _waits_its_turn(self, patient, kind, due_at, now):
        rank = _GRAVEST_FIRST.index(kind)
        return now <= due_at + _SPACING_S and any(
            now <= page.at + _SPACING_S + _SLACK_S
            and _GRAVEST_FIRST.index(_name(page.alarm)) <= rank
            for page in self._told[patient].pages[-12:] + self._about_bed[patient.bed][-12:]
        )

    def _needless(self, chart, told, alarm, now):
        patient, kind = chart.patient, str(alarm.kind)
        cause_at, escalating = chart.cause_at[kind], alarm.alarm_id in told.unanswered
        if _name(alarm) == "seizure" and patient.is_witnessed(now):
            return "to staff who had marked it"
        if kind in _LATCHING:
            answered_at = told.answered_at[kind]
            if alarm.alarm_id not in told.heard_of and answered_at >= patient.paused_until > NEVER:
                answered_at = min(answered_at, alarm.announced_at)  # it waited out a pause
            if not escalating and cause_at < max(answered_at - _LINGERS_S, START):
                return "without cause"
        elif cause_at < now - _LINGERS_S:
            return "without cause"
        if escalating:
            return None
        if not patient.given.get(f"{kind}.page", True) and not (alarm.grave or chart.limits_lost):
            return "though it is switched off"
        held = kind in ("bradycardia", "tachycardia", *_SIGNAL, *_BREATHING) and not alarm.grave
        paused = now < patient.paused_until and not chart.limits_lost
        if held and paused and not chart.may_be_watched(now):
            return "during a pause"
        if paused and kind in ("sensor_off", "eeg_seizure"):
            return "during a pause"
        if patient.left_at is not None and kind in _SIGNAL and not told.unanswered:
            expected = patient.left_at < patient.discharged_at + 890
            if expected and not chart.may_be_watched(patient.left_at) and not alarm.grave:
                return "for a patient who has gone home"
        promise = next((p for p in PROMISES.values() if p.answered_by[0] == kind), None)
        # No beat is seen while a lead is off either, so that makes a short pause a long one.
        unseen_s = patient.lead[0] if isinstance(patient.lead, tuple) else 0
        lasting = kind == "asystole" and patient.pauses and patient.pauses[0] + unseen_s >= 9
        lasting = lasting or (kind in _VENTRICULAR and unseen_s)  # each return is a long repeat
        lasting = lasting or (
            kind == "lead_off"
            and unseen_s
            and (patient.pauses or told.paged_at["flat line"] > NEVER)
        )
        lasting = lasting or (kind == "apnoea" and patient.apnoeas[1] > patient.apnoeas[0] >= 55)
        lasting = lasting or (kind in (*_BREATHING, "sensor_off") and chart.may_be_watched(now))
        answered_at = told.answered_at[alarm.alarm_id if alarm.alarm_id in told.heard_of else kind]
        if (
            not lasting
            and kind not in told.presumed
            and now < answered_at + _REMIND_S.get(_name(alarm), 0) - _SLACK_S
        ):
            ends_at = (patient.seizure_until, patient.convulsion_until)
            ends_at += (patient.standby_until, patient.paused_until)
            settled_at = max(patient.changed_at, *(at for at in ends_at if at <= now), NEVER)
            repeat_s = 0 if kind == "desaturation" else promise.repeat_s  # each is like the last
            if now > settled_at + promise.within_s + repeat_s + _LINGERS_S:
                return "again before its reminder, with nothing changed"
        return None

    def _too_soon(self, chart, told, page):
        kind, rank = str(page.alarm.kind), _GRAVEST_FIRST.index(_name(page.alarm))
        lately = [
            earlier
            for earlier in told.pages[-24:]
            if earlier.recipient == page.recipient
            and earlier.alarm.bed == page.alarm.bed
            and page.at - earlier.at < _SPACING_S
            # One that fell due as they were being moved took its turn at the old bed.
            and not chart.patient.moved_at < earlier.at <= chart.patient.arrived_at
        ]
        same = [earlier for earlier in lately if _name(earlier.alarm) == _name(page.alarm)]
        if all(rank < _GRAVEST_FIRST.index(_name(earlier.alarm)) for earlier in lately[-1:]):
            return None
        if kind in ("no_data", "system") and page.at - lately[0].at <= _GATHERED_S:
            return None
        if same and chart.worsened_at[kind] > same[-1].at - 30:
            return None
        # A loose lead may have hidden a worsening until now.
        if same and (
            chart.worsened_at[kind] > told.worse_at[kind] or told.worse_at[kind] == page.at
        ):
            told.worse_at[kind] = page.at
            return None
        of_this_repeat = [each for each in same if each.alarm.count == page.alarm.count]
        if same and page.alarm.count > 1 and len(of_this_repeat) <= 1:  # it lasts, so it is graver
            return None
        if chart.may_be_watched(page.at) and any(
            alarm.kind in (*_HEART, *_SIGNAL, *_BREATHING, "sensor_off")
            and alarm.alarm_id not in told.heard_of
            for alarm in (page.alarm, *page.others)
        ):
            return None
        return "within a minute of one as grave"
