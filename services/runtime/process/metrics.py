"""The Prometheus series that every consuming service keeps."""

from prometheus_client import Counter, Gauge

MESSAGES = Counter("emuwatch_messages", "Messages read from Kafka")
DEAD_LETTERS = Counter("emuwatch_dead_letters", "Messages set aside as undecodable or harmful")
DROPPED = Counter("emuwatch_dropped_messages", "Messages that Kafka would not take, given up")
SHED = Counter("emuwatch_shed_messages", "Messages handled without their advisory features")
FAULTS = Counter("emuwatch_bed_faults", "Exceptions raised by one bed's stage")
CHECKPOINTS = Counter("emuwatch_checkpoints", "Checkpoints written")
LAG = Gauge("emuwatch_lag_seconds", "How long the messages now being handled waited")
PARTITIONS = Gauge("emuwatch_partitions", "Partitions that this worker holds")
