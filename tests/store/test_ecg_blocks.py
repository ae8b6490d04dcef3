import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec.structs import replace

from emuwatch.messages.channels import ChannelRun
from emuwatch.store.ecg_blocks import FINEST_STEP_MV, blocks, pack, unpack, without_repeats
from tests.support.database import wave


def runs(start_s, end_s, rate=256):
    starts = np.arange(start_s * rate, end_s * rate, 64) / rate
    return [ChannelRun.of("ecg", rate, wave(at_s, 64, rate), at_s) for at_s in starts]


@given(arrays(np.float32, st.integers(1, 50), elements=st.floats(width=32)))
def test_any_sample_comes_back_within_half_a_step_or_as_missing(samples):
    offset, step, packed = pack(samples, FINEST_STEP_MV)
    back, present = unpack(offset, step, packed), np.isfinite(samples)
    assert np.array_equal(np.isfinite(back), present)
    assert np.all(np.abs(back[present].astype(float) - samples[present]) <= step / 2)


def test_a_sample_rounds_the_same_in_any_block():
    samples = wave(0, 1000) * 3 + 300
    whole = unpack(*pack(samples, FINEST_STEP_MV))
    assert np.array_equal(whole[:17], unpack(*pack(samples[:17], FINEST_STEP_MV)))


@given(st.lists(st.tuples(st.integers(0, 3000), st.integers(1, 3000)), min_size=1, max_size=8))
def test_overlapping_chunks_in_any_order_keep_each_sample_once(spans):
    stored, taken = [], []
    for batch in (spans[::2], spans[1::2], spans):
        sent = [ChannelRun.of("ecg", 200, np.arange(at, at + n), at / 200) for at, n in batch]
        for block, through_s in blocks(without_repeats(sent, stored)):
            assert round(block.offset_s * 200) == block.values[0]
            assert through_s - block.offset_s < 10
            stored.append((block.offset_s, through_s))
            taken += block.values.tolist()
    assert sorted(taken) == sorted({n for at, count in spans for n in range(at, at + count)})


@given(st.lists(st.floats(-0.49, 0.49), min_size=48, max_size=48), st.integers(0, 47))
def test_jitter_costs_no_sample_and_no_extra_block_even_in_a_replay(jitter, resumed):
    sent = [
        replace(chunk, offset_s=chunk.offset_s + off / 256)
        for chunk, off in zip(runs(0, 12), jitter, strict=True)
    ]
    made = list(blocks(without_repeats(sent, [])))
    assert [len(block.values) for block, _ in made] == [1280, 1280, 512]
    assert without_repeats(sent[resumed:], [(block.offset_s, end_s) for block, end_s in made]) == []


def test_a_gap_or_a_new_rate_starts_a_block():
    made = blocks([*runs(0, 1), *runs(2, 3), *runs(3, 4, rate=128)])
    assert [(block.offset_s, end_s) for block, end_s in made] == [(0, 1), (2, 3), (3, 4)]
