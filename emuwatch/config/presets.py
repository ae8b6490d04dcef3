"""The built-in limits for each age."""

from emuwatch.config.limits import ADULT

CHILD = ADULT.changed({"bradycardia": {"below_bpm": 50}, "tachycardia": {"above_bpm": 180}})
PRESETS = {"adult": ADULT, "child": CHILD}
