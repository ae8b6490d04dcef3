"""What the detectors are worth, in the words that users are shown. `make evaluate` measures it."""

HIGH_SENSITIVITY_COST = (
    "High sensitivity pages about twice as many focal seizures, for about 5 false pages a day "
    "instead of 1, and 10 in a young adult who stays in bed."
)
"""Shown wherever `high` can be chosen."""

ADVISORY_WORTH = {
    "csi": "Caught 4 of 8 test seizures, after their onset, with about 50 false warnings a day.",
    "mspc": "No better than chance on 8 test seizures, with about 20 false warnings a day.",
    "svm": "No better than chance on 8 test seizures, with about 3 false warnings a day.",
    "cardioresp": "Caught 3 of 8 test seizures, minutes late, with about 4 false warnings a day.",
}
"""Shown beside each advisory detector's scores."""
