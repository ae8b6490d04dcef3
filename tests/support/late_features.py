"""A features worker in which each message waits for its turn, as when the cores are full.

The wait is fixed, because any share of a core that keeps a worker in its group is enough for a few
beds on a fast machine.
"""

import asyncio

from emuwatch_services.features import service
from emuwatch_services.runtime.agents.beds import Beds

WAIT_S = 6.0

if __name__ == "__main__":
    handle = Beds.handle
    Beds.handle = lambda *given: asyncio.get_running_loop().call_later(WAIT_S, handle, *given)
    service.run()
