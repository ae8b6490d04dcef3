"""The seizure detectors by name, without the cost of importing them."""

from collections.abc import Iterable

from emuwatch.errors import InputError

DETECTORS = ("ictal", "csi", "mspc", "svm", "cardioresp")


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
