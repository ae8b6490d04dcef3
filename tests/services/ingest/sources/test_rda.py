import struct

import numpy as np
import pytest

from tests.services.ingest.rig import wait_for
from tests.services.ingest.sources import senders
from tests.services.ingest.sources.senders import rda_block, rda_message, rda_start

CHANNELS = senders.montage(np.arange(500), np.zeros(500))


def numbered(number, dtype="<f4"):
    return rda_block((2**32 - 2 + number) % 2**32, CHANNELS[number * 50 :][:50], dtype)


@pytest.mark.parametrize("dtype", ["<f4", "<i2"])
def test_block_numbers_show_repeats_and_losses_however_tcp_cuts_them(follow, dtype):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    blocks = [numbered(number, dtype) for number in (0, 1, 1, 2, 5, 6)]
    stream = b"".join([rda_message(10_000), rda_start(250), *blocks, rda_message(3)])
    sender.serve(stream[at : at + 17] for at in range(0, len(stream), 17))
    wait_for(lambda: len(got.samples_uv()) == 250)
    assert got.samples_uv() == [*range(150), *range(250, 350)]
    assert (got.gaps_s(), got.faults) == ([0.4], [])


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([b"HTTP/1.1 400 Bad Request\r\n\r\n"], "not BrainVision RDA"),
        ([senders.RDA_GUID + struct.pack("<II", 2**31, 4)], "the limit is 16 MiB"),
        ([rda_start(50)], "50 Hz"),
        ([rda_start(250, ["Fp1", "Fp2"])], "with `channel` from 'Fp1', 'Fp2'"),
        ([rda_message(1, struct.pack("<Id", 5000, 4000))], "5000 channels"),
        ([rda_message(1, b"\0")], "shorter than its type needs"),
        ([rda_start(250), rda_message(4, struct.pack("<III", 1, 99, 0))], "claims 99 samples"),
    ],
)
def test_what_cannot_be_read_is_reported_as_the_beds_fault(follow, messages, cause):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    sender.serve([b"".join(messages)])
    assert cause in wait_for(lambda: got.faults)[0]


@pytest.mark.parametrize("marked", [False, True])
def test_the_transient_after_a_reset_is_a_gap(follow, marked):
    sender = senders.RdaSender(None)
    got = follow(**sender.source)
    blocks = [numbered(number) for number in range(8)]
    if marked:
        blocks[2] = blocks[2].replace(b"Stimulus\0S 1\0", b"DC Correction\0")
        blocks[2] = rda_message(4, blocks[2][24:])
    else:
        blocks.insert(2, rda_message(5, struct.pack("<i", 1)))
    sender.serve([rda_start(100), *blocks, rda_message(3)])
    wait_for(lambda: got.samples_uv() == [*range(100), *range(300, 400)])
    assert (len(got.gaps_s()), got.faults) == (1, [])
