"""The part of a chart that is about breathing, the sensors and the markers."""

import math

SENSORS = ("belt", "probe")
_WORKED_S = 16


class Bedside:
    """A danger is noted only while it can surely be seen, and a cause while it may still seem."""

    def __init__(self, chart):
        self._chart, self._patient = chart, chart.patient
        self.worked_s = dict.fromkeys(SENSORS, 0)
        self._ever = set()
        self._from = dict.fromkeys(("apnoea", "fall", *SENSORS), math.inf)
        """Since when each may have seemed to be wrong."""
        self._well_s = dict.fromkeys(self._from, 0)
        self._lost_s, self._percent, self._was_deep = 0, 100, False

    def observe(self, now):
        chart, patient = self._chart, self._patient
        seen = patient.sends and now > patient.afresh_at + 1
        reads = {name: patient.reads(name) for name in SENSORS}
        good = {name: seen and reads[name] == "on" for name in SENSORS}
        breathes, percent = patient.breathes_at(now), patient.percent_at(now)
        gone = patient.discharged_at is not None and (not seen or chart.may_be_empty(now))
        for name in SENSORS:
            works = good[name] and (breathes or name != "belt")
            self.worked_s[name] = 0 if gone else self.worked_s[name] + works
            self._ever |= {name} if reads[name] == "on" else set()
        worked = {name: self.worked_s[name] >= _WORKED_S for name in SENSORS}
        limit = patient.given.get("desaturation.below_percent", 90)
        still = good["belt"] and worked["belt"] and not breathes
        breathing = good["belt"] and breathes
        low, well = good["probe"] and percent < limit, good["probe"] and percent >= 90
        lost = seen and any(worked[name] and reads[name] in ("off", "silent") for name in SENSORS)
        back = all(good[name] for name in self._ever)
        watched, note = chart.is_watched(now), chart.note
        note(now, "apnoea", still, breathing, 14)
        note(now, "apnoea with a fall", still and low, breathing, 14)
        note(now, "watched apnoea", still and watched, breathing, 14)
        note(now, "fall", low, well, 4)
        note(now, "deep fall", low and percent < 80, well, 4)
        note(now, "deeper fall", low and percent < 65, well, 4)
        note(now, "watched fall", low and watched, well, 4)
        note(now, "lost sensor", lost, back, 12)
        note(now, "watched loss", lost and watched, back, 12)

        self._follow("apnoea", now, reads["belt"] == "on" and not breathes, breathing, 14)
        seems_low = reads["probe"] == "on" and percent < (90 if chart.limits_lost else limit)
        self._follow("fall", now, seems_low, good["probe"] and not seems_low, 4)
        for name in self._ever:
            self._follow(name, now, not good[name], good[name], 12)
        self._note_causes(now, percent if seems_low else 100)

    @property
    def unread_from(self):
        return min(self._from[name] for name in SENSORS)

    def remove(self, name):
        self.worked_s[name] = 0
        if self._patient.reads(name) != "on" and self._patient.sends:
            self._ever.discard(name)
            self._from[name] = self._from["apnoea" if name == "belt" else "fall"] = math.inf

    def _follow(self, name, now, wrong, well, well_in_s):
        self._well_s[name] = self._well_s[name] + 1 if well else 0
        if wrong:
            self._from[name] = min(self._from[name], now)
        elif self._well_s[name] >= well_in_s:
            self._from[name] = math.inf

    def _note_causes(self, now, percent):
        """Nothing pages before its time."""
        chart = self._chart
        cause_at, watched = chart.cause_at, chart.may_be_watched(now)
        apnoea_s, fall_s, *lost_s = (now - from_at for from_at in self._from.values())
        self._was_deep = fall_s >= 0 and (self._was_deep or percent < 80)
        hearts = ("bradycardia", "asystole", "ventricular_fibrillation")
        joined = fall_s >= 0 or max(cause_at[kind] for kind in hearts) > now - 45
        self._lost_s += max(lost_s) >= 0
        if apnoea_s >= (14 if watched or joined else 54):
            cause_at["apnoea"] = now
        if fall_s >= (8 if watched or self._was_deep else 118):
            cause_at["desaturation"] = now
        if max(lost_s) >= 0 and (watched or self._lost_s >= 290):
            cause_at["sensor_off"] = now
        if percent < self._percent:
            chart.worsened_at["desaturation"] = now
        self._percent = percent
