import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from emuwatch_services.ingest.sources.simulator import Simulator


def test_a_bed_that_fails_or_waits_holds_up_no_other():
    simulator, stop, played = Simulator(), threading.Event(), []

    def failing():
        yield 0.0
        raise ValueError("bad step")

    def sound():
        for number in range(3):
            yield time.monotonic()
            played.append(number)

    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(simulator.play, iter([time.monotonic() + 3600]), stop)
        with pytest.raises(ValueError, match="bad step"):
            simulator.play(failing(), stop)
        simulator.play(sound(), stop)
        assert (played, waiting.done()) == ([0, 1, 2], False)
        stop.set()


def test_beds_that_play_their_history_go_one_at_a_time_between_the_others_steps():
    simulator, stop, order = Simulator(), threading.Event(), []

    def steps(name, due):
        while name == "history" or order.count("level") < 20:
            yield due()
            order.append(name)

    with ThreadPoolExecutor(11) as pool:
        for _ in range(10):
            pool.submit(simulator.play, steps("history", lambda: -math.inf), stop)
        simulator.play(steps("level", lambda: time.monotonic() - 1), stop)
        stop.set()
    last = len(order) - order[::-1].index("level")
    assert order[order.index("level") : last].count("history") <= 20
