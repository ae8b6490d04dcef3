import pytest

from emuwatch_services.ingest.sources.growth import Growth, Pace


def paces(length_at, seconds=120, in_doubt=False):
    """The verdict at each look, five a second."""
    growth = Growth(0, int(length_at(0)), 1, in_doubt=in_doubt)
    return [growth.look(n / 5, int(length_at(n / 5))) for n in range(1, 5 * seconds)]


@pytest.mark.parametrize("in_doubt", [False, True])
@pytest.mark.parametrize("every_s", [1, 5, 10, 30])
def test_a_recorder_is_live_however_it_batches_its_writes(every_s, in_doubt):
    found = paces(lambda t: 500 + (t + every_s - 0.5) // every_s * every_s, in_doubt=in_doubt)
    first = found.index(Pace.LIVE)
    assert first / 5 < 3 + every_s * in_doubt
    assert set(found[first:]) == {Pace.LIVE}


def test_a_share_that_stalls_and_catches_up_stays_live():
    assert set(paces(lambda t: 20 if 20 < t < 100 else t)[20:]) == {Pace.LIVE}


@pytest.mark.parametrize("speed", [4, 60, 3000])
def test_a_copy_is_never_live_even_once_it_has_finished(speed):
    found = paces(lambda t: min(t * speed, 300 if speed == 4 else 3240))
    assert Pace.LIVE not in found
    assert found[-1] is Pace.TOO_FAST


def test_the_last_seconds_of_a_finished_files_copy_are_not_live():
    assert set(paces(lambda t: 3230 + 10 * (t > 0), in_doubt=True)) == {Pace.UNPROVEN}


def test_a_live_file_that_leaps_is_refused_until_it_keeps_time_again():
    found = paces(lambda t: t + 3000 * (t >= 20))
    assert set(found[100:245]) == {Pace.TOO_FAST}
    assert found[-1] is Pace.LIVE
