import os
from types import SimpleNamespace

from emuwatch.evaluation.workers import for_each, jobs_for


def describe(case, suffix, on_progress):
    return f"{case.duration_s}{suffix}", os.getpid()


def test_work_in_other_processes_comes_back_in_order_and_is_counted():
    done_s, tasks = [], [(SimpleNamespace(duration_s=seconds), " s") for seconds in (3, 1, 2)]
    texts, processes = zip(*for_each(describe, tasks, 2, done_s.append), strict=True)
    assert (texts, done_s) == (("3 s", "1 s", "2 s"), [3, 1, 2])
    assert os.getpid() not in processes


def test_a_little_signal_is_not_worth_a_process():
    assert jobs_for([SimpleNamespace(duration_s=300)] * 10) == 1
