import subprocess
import sys
import time

import psutil
import pytest

from emuwatch_services.demo.processes import Child, ChildFailedError

PARENT = """
import pathlib, sys, time
from emuwatch_services.demo.processes import Child
child = Child("sleeper", ["sleep", "60"], pathlib.Path(sys.argv[1]))
child.start()
print(child.pid, flush=True)
time.sleep(60)
"""


def test_a_child_that_dies_is_reported_with_the_end_of_its_log(tmp_path):
    child = Child("rpeak", [sys.executable, "-c", "exit('no such model')"], tmp_path / "log")
    child.start()
    with pytest.raises(ChildFailedError, match=r"rpeak stopped with exit code 1.*\nno such model"):
        child.wait_until(lambda: False)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can signal a parent's death")
def test_a_child_does_not_outlive_a_parent_that_is_killed(tmp_path):
    command = [sys.executable, "-c", PARENT, tmp_path / "log"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as parent:
        child = psutil.Process(int(parent.stdout.readline()))
        parent.kill()

    def gone():
        try:
            return child.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    deadline = time.monotonic() + 10
    while not gone() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert gone()
