"""An alerts worker on a host whose clock is ahead of every other."""

import time

from aiokafka.record.default_records import _DefaultRecordBatchBuilderPy

from emuwatch_services.alerts import service
from emuwatch_services.runtime.kafka import send_queue

AHEAD_S = 300.0

if __name__ == "__main__":
    true_time = time.time
    time.time = lambda: true_time() + AHEAD_S
    # The compiled one would stamp Kafka's records with the true time.
    send_queue.DefaultRecordBatchBuilder = _DefaultRecordBatchBuilderPy
    service.run()
