"""Tachycardia: a fast heart that no seizure accounts for.

This is the one rule that needs both inputs, so it runs on their changes in time order, as far as
both have got.
"""

import math

from msgspec import Struct

from emuwatch.alarms.rules.conditions import Conditions
from emuwatch.alarms.rules.rhythm import FastEdge
from emuwatch.alarms.rules.seizures import SeizureEdge
from emuwatch.messages.ward import AlarmKind

_TACHYCARDIA = AlarmKind.TACHYCARDIA


class TachycardiaRule(Struct):
    """Holds a fast heart back for as long as a seizure accounts for it."""

    fast: FastEdge | None = None
    excused_until_s: float = -math.inf

    def settle(
        self,
        rates: list[FastEdge],
        seizures: list[SeizureEdge],
        before_s: float,
        conditions: Conditions,
    ) -> None:
        """Take from the two queues the changes that were known before this time."""
        while True:
            rate_s = rates[0].known_s if rates else math.inf
            seizure_s = seizures[0].known_s if seizures else math.inf
            self._raise_if_due(min(rate_s, seizure_s, before_s), conditions)
            if min(rate_s, seizure_s) >= before_s:
                return
            if rate_s < seizure_s:
                edge = rates.pop(0)
                self.fast = edge if edge.fast else None
                if not edge.fast:
                    conditions.end(_TACHYCARDIA, rate_s)
            elif seizures.pop(0).seizing:
                self.excused_until_s = math.inf
                conditions.end(_TACHYCARDIA, seizure_s)
            else:
                self.seizure_over(seizure_s, conditions)

    def seizure_over(self, known_s: float, conditions: Conditions) -> None:
        if self.excused_until_s == math.inf:
            self.excused_until_s = known_s + conditions.limits.tachycardia.sustained_s

    def _raise_if_due(self, before_s: float, conditions: Conditions) -> None:
        if self.fast is None or _TACHYCARDIA in conditions.open:
            return
        if (due_s := max(self.fast.known_s, self.excused_until_s)) < before_s:
            rule = conditions.limits.tachycardia
            reason = (
                f"Heart rate {self.fast.rate_bpm:.0f} bpm, over {rule.above_bpm:g} "
                f"for {rule.sustained_s:g} s."
                if due_s == self.fast.known_s
                else f"Heart rate still near or over {rule.above_bpm:g} bpm after a seizure."
            )
            conditions.begin(_TACHYCARDIA, self.fast.onset_s, due_s, reason)
