"""The built-in limits for each age. Healthy children's day-long recordings set the rates."""

from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.detectors import AgeBand


def _preset(age_band: AgeBand, slow_bpm: int, beats: int, fast_bpm: int) -> Limits:
    """A young heart drops by a third after every sigh, so a slow rate must last about 10 s."""
    return ADULT.changed(
        {
            "bradycardia": {"below_bpm": slow_bpm, "beats": beats, "sudden_fall": False},
            "tachycardia": {"above_bpm": fast_bpm},
            "extreme_tachycardia": {"above_bpm": fast_bpm + 20},
            "seizure": {"age_band": age_band},
        }
    )


CHILD = _preset("child", slow_bpm=45, beats=8, fast_bpm=190)
PRESETS = {
    "infant": _preset("infant", slow_bpm=70, beats=12, fast_bpm=210),
    "toddler": _preset("toddler", slow_bpm=55, beats=10, fast_bpm=210),
    "child": CHILD,
    "adolescent": _preset("adolescent", slow_bpm=38, beats=7, fast_bpm=180),
    "adult": ADULT,
}
RESERVED = ("adult", "child")
"""A ward's own table of one of these names changes that preset. Any other starts from the adult's
unless it says otherwise, since ward files had such names before the presets did."""
