"""Makes a history from a seed, and cuts one that breaks a promise down to what matters."""

import random
from contextlib import suppress

from tests.alarms.histories.oracle import Breach
from tests.alarms.histories.roster import CLOCKS
from tests.alarms.histories.scene import RESTING_BPM, WARD_FILES, Scene

_WAITS_S = (1, 3, 7, 12, 20, 20, 40, 40, 70, 70, 130, 200, 340, 650, 1000)
_LENGTH_S = 2400, 2000
"""With only an ECG, and with sensors, whose seconds cost a fifth more."""
_STEPS = {
    "heart": [("resting",)] * 5 + [(bpm,) for bpm in (0, 0, 17, 29, 38, 58, 165, 205, 275)],
    "flat": [()],
    "ventricular": [("fibrillation",), ("wide run",)],
    "pauses": [(6, 20), (6, 70), (12, 45)],
    "lead": [("on",)] * 6
    + [(state,) for state in ("off", "off", "noise", "silent", (5, 15), (10, 18))],
    "seize": [(20,), (90,), (400,)],
    "convulse": [(40,), (70,), (200,), (900,)],
    "acknowledge": [()],
    "decline": [()],
    "pause": [(0,), (120,), (900,)],
    "standby": [(0,), (600,), (3600,)],
    "mark": [(False,), (True,), (True,)],
    "limit": [
        ("bradycardia.below_bpm", 35),
        ("bradycardia.below_bpm", 65),
        ("tachycardia.above_bpm", 175),
        *[(f"{kind}.page", on) for kind in ("bradycardia", "lead_off") for on in (False, True)],
    ],
    "preset": [(preset,) for preset in RESTING_BPM],
    "transfer": [(how, after_s) for how in ("off", "silent", "still") for after_s in (0, 15, 90)],
    "discharge": [()],
    "connect": [()],
    "admit": [(preset, said) for preset in RESTING_BPM for said in (True, None)],
}
_WARD_STEPS = {
    "nurse": [(None,), (5,), (5,), (40,), (100,)],
    "restart": [(0,), (8,), (25,)],
    "edit": [(name,) for name in WARD_FILES],
    "assign": [(bed, name) for bed in "113" for name in ("ann", "bob", "charge", None)],
    "shadow": [("ward",), ("1",), ("3",), *[((),)] * 5],
    "leave": [("bob",), (None,)],
}
_BESIDE_STEPS = {
    "sensor": [(n, state) for n in ("belt", "probe") for state in ("on",) * 3 + ("off", "silent")],
    "remove": [("belt",), ("probe",)],
    "apnoeas": [(0, 1)] * 3 + [(1, 1), (1, 1), (30, 70), (80, 200)],
    "falls": [(97,)] * 4 + [(86,), (78,), (60,), (86, 30, 90), (78, 20, 60)],
    "marker": [("button",), ("button",), ("eeg_seizure",)],
    "limit": [*_STEPS["limit"], *[("desaturation.below_percent", each) for each in (85, 90)]],
}
_WIRINGS = (("belt", "probe"), ("belt", "probe"), ("belt",), ("probe",))
_WEIGHTS = {"heart": 6, "lead": 5, "convulse": 2, "admit": 2, "discharge": 0.7, "assign": 2}
_WEIGHTS |= {"sensor": 6, "apnoeas": 6, "falls": 7, "marker": 5}


def history(seed):
    """Each leaves out some kinds of step, so that the rest meet each other more often.

    The patients of an even seed have only an ECG.
    """
    chance, of_patient = random.Random(seed), _STEPS | (_BESIDE_STEPS if seed % 2 else {})
    names = [name for name in of_patient | _WARD_STEPS if name == "heart" or chance.random() < 0.6]
    weights = [_WEIGHTS.get(name, 1) for name in names]
    steps = [("clock", night) for night in [chance.choice((None, *CLOCKS))] if night]
    steps += [("lag", chance.choice((0, 2))), ("nurse", chance.choice((None, 5, 5, 40)))]
    steps.append(("skew", chance.choice((0, 0, 0, 0, 10, 45, 300, -45))))
    patients = chance.choice(((0,), (0,), (0, 0, 1)))
    for who in sorted(set(patients)):
        if "admit" in names and chance.random() < 0.4:
            steps.append(("connect", who))
        else:
            steps.append(("admit", who, chance.choice(list(RESTING_BPM))))
        if seed % 2:
            steps.append(("wire", who, chance.choice(_WIRINGS), chance.random() < 0.5))
    steps.append(("wait", 20))
    longest, lasted_s = chance.choice((9, 12, len(_WAITS_S), len(_WAITS_S))), 0
    while lasted_s < _LENGTH_S[seed % 2] and len(steps) < 100:
        (name,) = chance.choices(names, weights)
        if name in _WARD_STEPS:
            steps.append((name, *chance.choice(_WARD_STEPS[name])))
        else:
            steps.append((name, chance.choice(patients), *chance.choice(of_patient[name])))
        steps.append(("wait", chance.choice(_WAITS_S[:longest])))
        lasted_s += steps[-1][1]
    return steps


def breach(steps):
    try:
        Scene().play(steps)
    except Breach as found:
        return found
    return None


def shrink(steps, rule):
    """Drop and shorten steps for as long as the same rule is broken."""
    played = []

    def still_breaks(fewer):
        return getattr(breach(fewer), "rule", None) == rule

    with suppress(Breach):
        Scene().play(played.append(step) or step for step in steps)
    steps, size = played, len(played) // 2
    while size:
        before = steps
        for start in reversed(range(0, len(steps), size)):
            if still_breaks(fewer := steps[:start] + steps[start + size :]):
                steps = fewer
        size = size // 2 if size > 1 else int(steps != before)
    for index, (name, seconds, *_) in enumerate(steps):
        for wait_s in sorted({1, 20, 70, 340}) if name == "wait" else ():
            shorter = [*steps[:index], ("wait", wait_s), *steps[index + 1 :]]
            if wait_s < seconds and still_breaks(shorter):
                steps = shorter
                break
    return steps
