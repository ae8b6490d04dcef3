import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from msgspec.structs import replace

from emuwatch.messages.signal import EcgChunk
from emuwatch.store.ecg_blocks import FINEST_STEP_MV, blocks, pack, unpack, without_repeats
from tests.support.database import chunks, wave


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
        sent = [EcgChunk.of(at / 200, 200, np.arange(at, at + count)) for at, count in batch]
        for block, through_s in blocks(without_repeats(sent, stored)):
            assert round(block.start_s * 200) == block.ecg_mv[0]
            assert through_s - block.start_s < 10
            stored.append((block.start_s, through_s))
            taken += block.ecg_mv.tolist()
    assert sorted(taken) == sorted({n for at, count in spans for n in range(at, at + count)})


@given(st.lists(st.floats(-0.49, 0.49), min_size=48, max_size=48), st.integers(0, 47))
def test_jitter_costs_no_sample_and_no_extra_block_even_in_a_replay(jitter, resumed):
    sent = [
        replace(chunk, start_s=chunk.start_s + off / 256)
        for chunk, off in zip(chunks(0, 12), jitter, strict=True)
    ]
    made = list(blocks(without_repeats(sent, [])))
    assert [len(block.ecg_mv) for block, _ in made] == [1280, 1280, 512]
    assert without_repeats(sent[resumed:], [(block.start_s, end_s) for block, end_s in made]) == []


def test_a_gap_a_new_rate_or_a_belt_starts_a_block():
    belted = EcgChunk.of(4, 128, np.zeros(128), np.ones(128))
    made = blocks([*chunks(0, 1), *chunks(2, 3), *chunks(3, 4, rate=128), belted])
    assert [(block.start_s, end_s) for block, end_s in made] == [(0, 1), (2, 3), (3, 4), (4, 5)]
