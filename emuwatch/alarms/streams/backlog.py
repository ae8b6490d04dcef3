"""After a long outage, a preview of the present runs ahead of a stream's own signal.

The preview is a stream like any other, and shows the patient until the original has caught up. The
original keeps the alarms that it had, and raises those that the preview did not see.
"""

from collections.abc import Collection, Iterable

from msgspec import Struct

from emuwatch.alarms.paging import policy
from emuwatch.alarms.paging.reports import Report
from emuwatch.messages.ward import Alarm

JUMP_S = 15.0
"""A stream that moves on by more than this has passed something over."""
_SAME_EVENT_S = 30.0
_STALLED_S = 120.0
"""Far longer than the preview's first minute keeps the backlog waiting."""
_PREVIEW_OVER_S = 60.0
_LOSS_REPORTED_S = 600.0


class Backlog(Struct):
    """What the original has yet to judge."""

    until_s: float
    """The signal time at which the preview began."""
    moved_s: float
    previewed_s: float
    """When the last of the backlog and of its preview came, on the watchdogs' clock."""

    def is_cut_short(self, from_s: float, to_s: float) -> bool:
        """Whether a leap passes the preview's start, whose originals must then have been lost.

        A gap in the signal itself ends no later than that start.
        """
        return from_s + JUMP_S < self.until_s < to_s - JUMP_S

    def was_previewed(self, alarm: Alarm, of_preview: Iterable[Alarm]) -> bool:
        if alarm.raised_s < self.until_s or not policy.holds(policy.Hold.PREVIEWED, alarm.kind):
            return False
        return any(
            other.kind is alarm.kind
            and other.grave >= alarm.grave
            and other.raised_s - _SAME_EVENT_S <= alarm.raised_s
            and (other.ended_s is None or alarm.raised_s <= other.ended_s)
            for other in of_preview
        )


def unjudged(backlogs: Collection[Backlog], lost_s: float, clock_s: float) -> dict[str, Report]:
    """For the ward as a whole, since one bed's backlog may wait its turn behind the others'."""
    found = {}
    if clock_s - lost_s < _LOSS_REPORTED_S:
        found["backlog lost"] = Report(
            "Some ECG from the outage will NOT be analysed: events in it may have been missed."
        )
    if backlogs:
        previewed_s = max(each.previewed_s for each in backlogs)
        waited_s = previewed_s - max(each.moved_s for each in backlogs)
        if waited_s > _STALLED_S and clock_s - previewed_s < _PREVIEW_OVER_S:
            found["backlog stalled"] = Report(
                "The ECG from the outage is NOT being analysed; alarms on new ECG still work."
            )
    return found
