import time
from itertools import count

from emuwatch_services.ingest.ward_watch import PlanWatch

WARD = 'version = 1\n[beds.1]\nsource = {type = "rda", host = "127.0.0.1", port = %d}\n'


def test_a_change_counts_once_it_is_steady_and_a_bad_one_never(tmp_path):
    (path := tmp_path / "ward.toml").write_text(WARD % 1)
    watch, clock = PlanWatch(path), count(time.monotonic() + 3, 3)

    def port_after_a_look():
        watch.look(next(clock))
        return watch.plan.sources["1"].port

    path.write_text(WARD % 2)
    assert [port_after_a_look(), port_after_a_look()] == [1, 2]
    path.write_text("version = ")
    assert [port_after_a_look(), port_after_a_look()] == [2, 2]
    assert "not valid TOML" in watch.problem
    path.write_text(WARD % 3)
    assert [port_after_a_look(), port_after_a_look(), watch.problem] == [2, 3, None]
