"""No heart rate spans ventricular waves: on a tile, in a page, or in what is stored."""

import pytest

from emuwatch.alarms.stage import AlarmStage
from emuwatch.hrv.stage import FeatureStage
from emuwatch.messages.analysis import FeatureRow
from emuwatch.messages.envelope import Envelope
from emuwatch_services.station.live.signal import BedSignal
from tests.alarms.tapes import STREAM, resting


def rates(tape):
    tile, alarms, features = BedSignal(STREAM), AlarmStage(STREAM), FeatureStage(["ictal"])
    for message in tape.beats():
        tile.take(Envelope(message, STREAM), 0.0)
        alarms.process(message)
        rows = [row for each in features.process(message) for row in each.items]
        stored = [row.values.get("heart_rate_bpm") for row in rows if isinstance(row, FeatureRow)]
        yield message.through_s, [tile.heart_rate_bpm, alarms.heart_rate_bpm, *stored]


@pytest.mark.parametrize("stray_beats", [False, True])
def test_fibrillation_has_no_rate_and_lowers_none_after_it(stray_beats):
    tape = resting()
    for _ in range(15):
        if stray_beats:
            tape.fibrillating(1).ventricular(1, bpm=60, fibrillation=1.0, found=True)
        else:
            tape.fibrillating(2)
    found = list(rates(tape.beating(65, 20)))
    assert {rate for at_s, each in found if 63 < at_s <= 90 for rate in each} == {None}
    after = [rate for at_s, each in found if at_s > 90 for rate in each if rate is not None]
    assert 60 < min(after) <= max(after) < 70


def test_a_true_pause_still_counts():
    found = rates(resting().silent(3).beating(65, 10))
    assert min(tile for at_s, (tile, *_) in found if at_s > 63 and tile) < 50
