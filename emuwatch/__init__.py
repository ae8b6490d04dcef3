"""ECG seizure and cardiac monitoring for an epilepsy monitoring unit."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from emuwatch.ecg.detect import detect_beats

__all__ = ["detect_beats"]


def __getattr__(name: str) -> object:
    # Imported on first use, so that `import emuwatch` loads neither NumPy nor numba.
    if name == "detect_beats":
        from emuwatch.ecg.detect import detect_beats

        return detect_beats
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
