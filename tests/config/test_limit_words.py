from emuwatch.config.limit_words import in_words
from emuwatch.config.limits import ADULT


def test_every_limit_has_words():
    for kind, keys in ADULT.model_dump().items():
        for key in keys:
            assert not {"=", "_", ","} & set(in_words({kind: {key: 1}}))


def test_limits_are_said_in_the_order_given():
    own = {"bradycardia": {"below_bpm": 35.0, "priority": "high"}, "lead_off": {"page": False}}
    assert in_words(own) == (
        "bradycardia below 35 bpm, bradycardia at high priority, lead off not paged"
    )
    assert in_words({}) == ""
