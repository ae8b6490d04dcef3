import contextlib

from emuwatch_services.ingest.sending.occupancy import Occupants, unadmitted
from tests.services.ingest.rig import announce


def test_a_replay_keeps_its_own_admission_until_a_change_after_its_start(settings):
    announce(settings, "a", (100.0, "before"), (300.0, "after"))
    with contextlib.closing(Occupants(settings)) as occupants:
        occupants.catch_up()
    assert [occupants.admission("a", at, None) for at in (99, 250, 300)] == [
        None,
        "before",
        "after",
    ]
    assert [occupants.admission("a", at, since=200) for at in (250, 300)] == [None, "after"]


def test_long_bed_names_that_differ_only_at_the_end_stay_apart():
    assert unadmitted("b" * 63 + "1") != unadmitted("b" * 63 + "2")
