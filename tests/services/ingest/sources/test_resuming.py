import numpy as np
import pytest

from emuwatch.recordings.samples import Samples
from emuwatch_services.ingest.sending.timeline import Timeline
from emuwatch_services.ingest.sources.resuming import Resuming


def placed(arrivals):
    """Where each block of a quarter of a second ends up, given when it came."""
    timeline, chunks, now = Timeline(), [], 0.0
    resuming = Resuming(
        lambda block, age_s: chunks.extend(timeline.take(block, now, age_s)),
        lambda: chunks.extend(timeline.interrupt()),
    )
    due = list(enumerate(arrivals))
    for step in range(round(arrivals[-1] * 20) + 21):
        now = step / 20
        while due and due[0][1] <= now:
            resuming.take(Samples(due.pop(0)[0] / 4, 256, np.zeros(64, "f4")), now)
        resuming.tick(now)
    return [chunk.through_s for chunk in chunks]


ON_TIME = [1 + number / 4 for number in range(120)]


@pytest.mark.parametrize("stall_s", [0.5, 1.5, 8])
@pytest.mark.parametrize("speed", [5, 1000])
def test_a_stall_that_loses_nothing_leaves_no_gap(stall_s, speed):
    late = [max(at, 5 + stall_s + (at - 5) / speed) if at > 5 else at for at in ON_TIME]
    assert placed(late) == pytest.approx(ON_TIME, abs=0.01)


@pytest.mark.parametrize("pause_s", [1.5, 8, 600])
def test_a_pause_is_a_gap_of_its_own_length(pause_s):
    arrivals = [at + pause_s if at > 5 else at for at in ON_TIME]
    assert placed(arrivals) == pytest.approx(arrivals, abs=0.06)


def test_what_waited_for_the_connection_to_be_read_is_not_put_in_the_future():
    assert placed([max(at, 4) for at in ON_TIME]) == pytest.approx(ON_TIME, abs=0.06)
