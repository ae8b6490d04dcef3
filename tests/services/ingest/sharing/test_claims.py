import pytest
from msgspec import msgpack

from emuwatch_services.ingest.sharing.claims import TAKEOVER_S, Claim, Claims


class Ward:
    """Workers that take turns at one log, twice a second."""

    def __init__(self):
        self.now, self.log, self.read = 1000.0, [], {}

    def worker(self, name, skew_s=0.0):
        claims = Claims(name)
        claims.want(["live", "replay"], ["replay"])
        claims.skew_s, self.read[name] = skew_s, max(0, len(self.log) - 20)
        claims.epoch = 0.0
        return claims

    def run(self, seconds, *workers):
        for _ in range(round(2 * seconds)):
            self.now += 0.5
            for each in workers:
                now = self.now + each.skew_s
                first_s = {bed: hold.taken_at + 1 for bed, hold in each.holds.items()}
                self.log.append(msgpack.encode(each.claim(first_s, now, each.epoch)))
                news, self.read[each.worker] = self.log[self.read[each.worker] :], len(self.log)
                heard = [msgpack.decode(said, type=Claim) for said in news]
                each.hear(heard, self.now, now, each.epoch)


def pair(skew_s=0.0):
    ward = Ward()
    ward.run(5, first := ward.worker("z", skew_s))
    ward.run(5, first, spare := ward.worker("a"))
    assert (set(first.holds), spare.holds) == ({"live", "replay"}, {})
    return ward, first, spare


def test_the_spare_takes_live_beds_and_keeps_them_when_the_first_wakes():
    ward, first, spare = pair()
    ward.run(TAKEOVER_S, spare)
    assert set(spare.holds) == {"live"}
    from_s = ward.now + 1
    ward.run(60, spare)
    ward.run(0.5, first, spare)
    assert (set(first.holds), set(spare.holds)) == ({"replay"}, {"live"})
    assert not first.is_covered("live", from_s - 0.75, from_s - 0.5)
    assert first.is_covered("live", from_s - 0.25, from_s)  # their clocks differ
    assert first.is_covered("live", from_s - 0.1, from_s + 0.15)
    assert first.is_covered("live", ward.now, ward.now + 0.25)
    assert not spare.is_covered("live", from_s, from_s + 0.25)
    ward.run(TAKEOVER_S + 1, first)
    assert set(first.holds) == {"live", "replay"}


def test_an_outage_moves_no_bed_though_the_spare_is_back_first():
    ward, first, spare = pair()
    ward.run(600)
    spare.do_without_kafka(ward.now)
    ward.run(12, spare)
    ward.run(30, first, spare)
    assert (set(first.holds), spare.holds) == ({"live", "replay"}, {})


def test_two_that_start_together_settle_on_one():
    ward = Ward()
    one, other = ward.worker("a"), ward.worker("b")
    ward.run(1.5, one, other)
    assert sorted([len(one.holds), len(other.holds)]) == [0, 2]


def test_one_that_starts_in_an_outage_reads_and_then_yields_only_to_the_living():
    for holder_lives in (True, False):
        ward = Ward()
        ward.run(5, first := ward.worker("z"))
        ward.run(60)
        late = ward.worker("a")
        late.do_without_kafka(began := ward.now)
        ward.run(60)
        ward.run(1, late)
        assert "live" in late.holds
        assert late.contested
        ward.run(TAKEOVER_S, late, *[first] * holder_lives)
        assert not late.contested
        assert ("live" in late.holds) != holder_lives
        assert late.is_covered("live", began + 5, began + 6) == holder_lives


def test_a_dead_worker_whose_clock_was_fast_does_not_silence_the_spare():
    ward, _, spare = pair(skew_s=8)
    ward.run(TAKEOVER_S, spare)
    assert not spare.is_covered("live", ward.now, ward.now + 0.25)


@pytest.mark.parametrize("step_s", [3600, -3600])
@pytest.mark.parametrize("stepping", ["first", "spare"])
def test_a_step_of_either_clock_moves_no_bed_and_covers_only_what_was_sent(stepping, step_s):
    ward, first, spare = pair()
    each = first if stepping == "first" else spare
    each.skew_s = each.epoch = step_s
    ward.run(20, first, spare)
    assert (set(first.holds), spare.holds) == ({"live", "replay"}, {})
    last_at = ward.now
    ward.run(TAKEOVER_S, spare)
    assert spare.others_until["live"] == last_at + 2
    assert spare.is_covered("live", last_at - 1, last_at)
    assert not spare.is_covered("live", ward.now, ward.now + 0.25)
