import subprocess
import sys

from tests.services.alerts.receivers import HttpReceiver

FIRST_PAGE = """
import asyncio, sys
from emuwatch_services.alerts.routes.endpoint import Endpoint, warm_up

async def page():
    endpoint = Endpoint(sys.argv[1], "routes.pager.url")
    await warm_up()
    loaded = set(sys.modules)
    await endpoint.request("POST", b"page")
    print([name for name in set(sys.modules) - loaded if not name.startswith("encodings.")])

asyncio.run(page())
"""


def test_the_first_page_waits_for_no_code_to_load():
    with HttpReceiver() as receiver:
        command = [sys.executable, "-c", FIRST_PAGE, receiver.url]
        assert subprocess.check_output(command, text=True) == "[]\n"
    assert [request.body for request in receiver.requests] == [b"page"]
