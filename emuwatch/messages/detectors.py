"""The seizure detectors by name, without the cost of importing them."""

from collections.abc import Iterable
from typing import Literal

from emuwatch.errors import InputError

AgeBand = Literal["infant", "toddler", "child", "adolescent", "adult"]
Sensitivity = Literal["standard", "high"]

PAGING_DETECTOR = "ictal"
"""The one that raises `seizure`. The others are advisory."""
STAFF = "staff"
"""Stands among an alarm's detectors for the person who marked the seizure."""

STATISTICS = {
    PAGING_DETECTOR: ("surge_bpm", "plateau_percent", "convulsion_s"),
    "csi": ("csi_50", "modified_csi_100", "modified_csi_slope_100"),
    "mspc": ("t2", "q"),
    "svm": ("decision",),
    "cardioresp": ("self_entropy",),
}
"""What each detector scores and holds to a limit, which a clinician can override."""

DETECTORS = tuple(STATISTICS)


def choose(names: Iterable[str]) -> tuple[str, ...]:
    """Check the names, and put them in the order in which they run."""
    wanted = {name.strip().lower() for name in names} - {""}
    if unknown := sorted(wanted.difference(DETECTORS)):
        raise InputError(
            f"no detector is called {unknown[0]!r}; choose from {', '.join(DETECTORS)}"
        )
    if not wanted:
        raise InputError(f"no detector was named; choose from {', '.join(DETECTORS)}")
    return tuple(name for name in DETECTORS if name in wanted)
