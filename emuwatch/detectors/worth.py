"""What the detectors are worth, in the words that users are shown. `make evaluate` measures it."""

HIGH_SENSITIVITY_COST = (
    "High sensitivity paged 17 of 56 focal test seizures instead of 9 at its starting limits, and "
    "9 instead of 4 at learnt ones, for about 7 false pages a day in adults instead of 1, 23 in "
    "adults who stay in bed, and 4 to 8 in children."
)
"""Shown at the station wherever `high` can be chosen."""

ADVISORY_WORTH = {
    "csi": "Caught 4 of 8 test seizures, after their onset, with about 55 false warnings a day.",
    "mspc": "No better than chance on 8 test seizures, with about 20 false warnings a day.",
    "svm": "No better than chance on 8 test seizures, with about 3 false warnings a day.",
    "cardioresp": "Caught 3 of 8 test seizures, minutes late, with about 4 false warnings a day.",
}
"""Shown beside each advisory detector's scores."""
