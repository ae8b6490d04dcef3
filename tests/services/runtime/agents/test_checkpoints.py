import pytest

from emuwatch_services.runtime.agents.checkpoints import Checkpoint
from emuwatch_services.runtime.kafka.topics import MAX_CHECKPOINT_BYTES


@pytest.mark.parametrize(("share", "compressed"), [(0.49, False), (0.5, True), (1.2, True)])
def test_samples_are_compressed_only_once_room_is_short(share, compressed):
    checkpoint = Checkpoint(7, bytes(round(share * MAX_CHECKPOINT_BYTES)), 1e9)
    record = checkpoint.encode(of_samples=True)
    assert (len(record) < len(checkpoint.state)) == compressed
    assert len(record) < MAX_CHECKPOINT_BYTES / 2
    assert Checkpoint.decode(record) == checkpoint
