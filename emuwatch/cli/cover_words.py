"""Who answers for a bed, as `status`, `assign` and `doctor` say it."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emuwatch.messages.ward import BedStatus

_FALLBACKS = {
    "off_duty": "{} is off duty",
    "gone": "{} is no longer in the ward file",
    "nobody_on_duty": "nobody is on duty, so hours are ignored",
}


def who_is_paged(bed: "BedStatus") -> str:
    if (cover := bed.cover) is None:
        return "unknown until alerts is upgraded"
    names = [f"{name} (assigned)" if name == cover.assigned else name for name in cover.order]
    words = ", then ".join(names) or "NOBODY"
    if cover.fallback is not None:
        words += f"; FALLBACK: {_FALLBACKS[cover.fallback].format(cover.passed_over)}"
    if bed.shadow:
        return "nobody, in SHADOW" + (f"; it would be {words}" if names else "")
    return words
