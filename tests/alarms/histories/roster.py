"""Judges who each page goes to, by docs/pagers.md. It shares no code with the ward's rota."""

from collections import defaultdict

from tests.alarms.histories.oracle import Breach

CLOCKS = {
    "winter": (1_800_060_300, 0, 0),
    "spring": (1_806_194_700, 0, 60),
    "autumn": (1_824_943_500, 60, 0),
}
"""00:45 UTC on a night of 2027, and London's offset in minutes before and after 01:00 UTC."""
_HOURS = {"nurse": (19 * 60, 65), "ann": (65, 110), "bob": (105, 125), "charge": (115, 55)}
"""From and until, in minutes after midnight."""
_AT_ONCE_S = 3
"""A page about a silent bed or a fault still waits for others."""
_ITS_TURN_S = 63


class Roster:
    def __init__(self):
        self.clock = None
        """With one, the ward file has hours, a bed with its own order, and a rule."""
        self.assigned, self.shadow, self.gone = {}, (), None
        self._told = defaultdict(dict)
        self._owed, self._may_hurry, self._answered = [], set(), set()

    def ward_file(self):
        """Its top, and its recipients."""
        top, text = f"shadow = {str(self.shadow == 'ward').lower()}\n", ""
        for name in self._names():
            text += f'[recipients.{name}]\nroutes = ["pager"]\n'
            if self.clock and name in _HOURS:
                start, end = (f"{minute // 60}:{minute % 60:02}" for minute in _HOURS[name])
                text += f'hours = "{start}-{end}"\n'
        text += '[escalation]\norder = ["nurse", "charge", "doctor"]\n'
        if self.clock:
            top += 'timezone = "Europe/London"\n'
            text += '[[escalation.rules]]\nkinds = ["lead_off"]\norder = ["nurse", "charge"]\n'
        for bed in "123":
            text += f"[beds.{bed}]\n" + "shadow = true\n" * (self.shadow == bed)
            text += 'escalation = ["ann", "charge"]\n' * bool(self.clock and bed == "3")
        return top, text

    def in_shadow(self, bed):
        return self.shadow in ("ward", bed)

    def order(self, alarm, now):
        def present(*names):
            return [name for name in names if self._is_on_duty(name, now)]

        first = present(self.assigned.get(alarm.bed))
        own = present("ann", "charge") if self.clock and alarm.bed == "3" else []
        order = first + (own or present("nurse", "charge", "doctor"))
        loose_lead = self.clock and alarm.kind == "lead_off" and not alarm.grave
        if loose_lead and present("nurse", "charge"):
            order = (first or own[:1]) + present("nurse", "charge")
        return list(dict.fromkeys(order))

    def paged(self, page, is_moving):
        """Return whether it may come within a minute of their last."""
        hurried = False
        for alarm in page.alarm, *page.others:
            under_way = self._told[alarm.alarm_id] and alarm.alarm_id not in self._answered
            if self.in_shadow(alarm.bed) and not (under_way or is_moving(alarm.bed)):
                raise Breach("a nurse is paged in shadow mode", page.at, alarm.bed)
            self._check(alarm, page.recipient, page.at)
            told = self._told[alarm.alarm_id]
            newcomer = page.event == "escalated" and page.recipient == self.order(alarm, page.at)[0]
            hurried |= newcomer or alarm.alarm_id in self._may_hurry
            told[page.recipient] = page.at
            self._answered.discard(alarm.alarm_id)
        return hurried

    def acknowledged(self, alarm):
        self._answered.add(alarm.alarm_id)

    def would_have_paged(self, alarm, recipient, now):
        if not self.in_shadow(alarm.bed):
            raise Breach("a page is kept in shadow at a live bed", now, alarm.bed)
        self._check(alarm, recipient, now)
        self._may_hurry.add(alarm.alarm_id)

    def declined(self, alarm, recipient, now):
        """`alarm` is as the screens show it, and theirs was its latest page."""
        self._may_hurry.add(alarm.alarm_id)
        order, told = self.order(alarm, now), self._told[alarm.alarm_id]
        following = [name for name in order if name not in told]
        if recipient == order[0] and len(told) == 1 and following and _calls(alarm):
            self._owed.append((now, alarm, following[0], "a decline is not passed on"))

    def judge(self, alarms, now):
        """Whoever is first for a bed has been paged about all that still calls for somebody."""
        calling = {alarm.alarm_id: alarm for alarm in alarms if _calls(alarm)}
        owed, self._owed = self._owed, []
        for since_at, alarm, name, rule in owed:
            told, current = self._told[alarm.alarm_id], calling.get(alarm.alarm_id)
            if name in told or not current or name not in self.order(current, now):
                continue
            if now > since_at + _AT_ONCE_S:
                raise Breach(rule, now, alarm.bed, f"{alarm.kind} has not gone to {name}.")
            self._owed.append((since_at, alarm, name, rule))
        for alarm_id, alarm in calling.items():
            told, first = self._told[alarm_id], self.order(alarm, now)[0]
            # A reminder starts from the top, and takes its turn like any new page.
            escalating = told and alarm.first_acknowledged_at is None and not alarm.renewals
            if escalating and first not in told:
                self._owed.append((now, alarm, first, "whoever answers for a bed is not told"))

    def _check(self, alarm, recipient, now):
        if recipient not in self.order(alarm, now):
            detail = f"{alarm.kind} went to {recipient}, not {self.order(alarm, now)}."
            raise Breach("a page goes to somebody who does not answer", now, alarm.bed, detail)
        first, told = self.order(alarm, now)[0], self._told[alarm.alarm_id]
        if recipient != first and first not in told and not self.in_shadow(alarm.bed):
            rule = "a page passes over whoever answers"
            self._owed.append((now + _ITS_TURN_S, alarm, first, rule))

    def _names(self):
        return [n for n in ("nurse", "charge", "doctor", "ann", "bob") if n != self.gone]

    def _is_on_duty(self, name, now):
        if name not in self._names():
            return False
        if not self.clock or name not in _HOURS:
            return True
        start_at, before, after = CLOCKS[self.clock]
        minute = now % 86_400 // 60 + (before if now < start_at + 900 else after)
        start, end = _HOURS[name]
        return start <= minute < end if start < end else not end <= minute < start


def _calls(alarm):
    unanswered = alarm.paged and alarm.acknowledged_at is None
    return unanswered and alarm.count == 1 and not (alarm.withheld or alarm.shadow)
