"""The built-in limits for each age. Healthy children's day-long recordings set the rates."""

from emuwatch.config.limits import ADULT, Limits
from emuwatch.messages.detectors import AgeBand


def _preset(age_band: AgeBand, slow_bpm: int, beats: int, fast_bpm: int, apnoea_s: int) -> Limits:
    """A young heart drops by a third after every sigh, so a slow rate must last about 10 s.

    The smaller the child, the sooner its oxygen runs out, so the sooner breathing pages.
    """
    return ADULT.changed(
        {
            "bradycardia": {"below_bpm": slow_bpm, "beats": beats, "sudden_fall": False},
            "tachycardia": {"above_bpm": fast_bpm},
            "extreme_tachycardia": {"above_bpm": fast_bpm + 20},
            "apnoea": {"page_after_s": apnoea_s},
            "desaturation": {"page_after_s": 2 * apnoea_s},
            "seizure": {"age_band": age_band},
        }
    )


CHILD = _preset("child", slow_bpm=45, beats=8, fast_bpm=190, apnoea_s=45)
PRESETS = {
    "infant": _preset("infant", slow_bpm=70, beats=12, fast_bpm=210, apnoea_s=20),
    "toddler": _preset("toddler", slow_bpm=55, beats=10, fast_bpm=210, apnoea_s=30),
    "child": CHILD,
    "adolescent": _preset("adolescent", slow_bpm=38, beats=7, fast_bpm=180, apnoea_s=60),
    "adult": ADULT,
}
RESERVED = ("adult", "child")
"""A ward's own table of one of these names changes that preset. Any other starts from the adult's
unless it says otherwise, since ward files had such names before the presets did."""
