import pytest

from emuwatch.detectors.ictal_limits import tuning_for
from emuwatch.detectors.replay import episodes_of, measure, replay
from emuwatch.detectors.stage import PredictorStage
from emuwatch.messages.signal import Quality
from tests.support.heartbeats import STREAM, beats_of, features_of, raised, rise, sinus_times


@pytest.mark.parametrize("sensitivity", ["standard", "high"])
def test_a_replay_pages_when_the_live_detector_would(sensitivity):
    arousals = [rise(at_s, by_bpm=14, for_s=5) for at_s in range(100, 2400, 200)]
    later = [rise(2600, 29), rise(3200, 60), rise(3900, 24, for_s=120)]
    convulsion = dict.fromkeys(range(4400, 4460), (Quality.UNUSABLE, 8.0, 0.8))
    beats = beats_of(sinus_times(4600, *arousals, *later), odd_seconds=convulsion)
    features = features_of(beats, ["ictal"])
    (live,) = PredictorStage(["ictal"], STREAM, sensitivity=sensitivity).process(features)
    replayed = episodes_of(replay(measure([features]), tuning_for("adult", sensitivity)))
    assert [paged_s for paged_s, _ in replayed] == [one.known_s for one in raised(live)]
    assert len(replayed) >= 2
