import sys

import pytest

from emuwatch_services.ingest.ward_watch import PlanWatch

SOURCES = {
    "rda": '{{type = "rda", host = "host-{}"}}',
    "lsl": '{{type = "lsl", name = "stream-{}"}}',
    "edf": '{{type = "edf", path = "share/{}"}}',
}


def calls_to_load(path, source, beds):
    """Every call counts, to Python or to C, so this is work and not time."""
    text = 'version = 1\nroutes.p = {type = "webhook", url = "http://127.0.0.1/"}\n'
    for at in range(beds):
        text += f'[recipients.n{at}]\nroutes = ["p"]\n'
        text += f'[beds.{at}]\nescalation = ["n{at}"]\nsource = {source.format(at)}\n'
    path.write_text(text)
    calls = 0

    def count(frame, event, argument):
        nonlocal calls
        calls += 1

    before = sys.getprofile()
    sys.setprofile(count)
    try:
        watch = PlanWatch(path)
    finally:
        sys.setprofile(before)
    assert len(watch.plan.sources) == beds
    return calls


@pytest.mark.parametrize("kind", SOURCES)
def test_ten_times_the_beds_take_ten_times_the_work(tmp_path, kind):
    _, few, many = (calls_to_load(tmp_path / "w.toml", SOURCES[kind], n) for n in (1, 32, 320))
    assert many < 10.5 * few
