import math

import pytest

from emuwatch.hrv.pauses import Pause, pauses_between
from emuwatch.messages.signal import Quality

LETTERS = dict(zip("gnuom", Quality, strict=True))
"""Good, noisy, unusable, off and missing. A space is a second of which nothing is stored."""


def found(seconds, *, ends=True, ventricular=()):
    """With a beat in the middle of the first second and, if it `ends`, of the last."""
    judged = [(n, LETTERS[letter]) for n, letter in enumerate(seconds) if letter != " "]
    return pauses_between(0.5, len(seconds) - 0.5 if ends else math.inf, judged, ventricular)


@pytest.mark.parametrize(
    ("seconds", "pauses"),
    [
        ("gggg", []),
        ("ggnng", [(0.5, 4.5, True)]),
        ("gggggguugggg", [(0.5, 11.5, True)]),
        ("ggggggoggggg", [(0.5, 11.5, True)]),
        ("gggggguug", [(0.5, 6, False)]),
        ("gggggguuugggggg", [(0.5, 6, False), (9, 14.5, False)]),
        ("uuuuuuggggggg", [(6, 12.5, False)]),
        ("gggggooooggggg", [(0.5, 5, False)]),
        ("guuuuuuuug", []),
        ("ggguggguggg", []),
        ("ggoooooooggggggg", []),
        ("ggmggggggg", []),
        ("gg     ggggggg", []),
    ],
)
def test_only_silence_in_which_a_beat_would_have_been_seen_is_a_pause(seconds, pauses):
    assert found(seconds) == pauses


def test_a_heart_that_never_beats_again_has_paused_for_as_long_as_it_was_seen():
    assert found("g" * 60, ends=False) == [Pause(0.5, 60, False)]


def test_fibrillation_is_no_pause_but_the_flat_line_after_it_is():
    assert found("g" + "n" * 20 + "g" * 10, ventricular=[(1, math.inf)]) == [(21, 30.5, False)]
