"""The ward's Kafka topics."""

from enum import StrEnum
from functools import lru_cache

from aiokafka.partitioner import murmur2

from emuwatch.config.settings import Settings

MAX_CHECKPOINT_BYTES = 8_000_000
_HOUR_MS = 3_600_000
_DAY_MS = 24 * _HOUR_MS


class Topic(StrEnum):
    """A Kafka topic, without the ward's prefix."""

    ECG = "ecg"
    BEATS = "beats"
    FEATURES = "features"
    """Also carries the commands for a bed's predictor, so that they fall in order with its data."""
    FINDINGS = "findings"
    """All that alerts reads: beats, findings, faults, heartbeats and commands, in one order."""
    ALARMS = "alarms"
    """All that alerts says: alarms, deliveries, admissions, replies and the ward's status."""
    OCCUPANCY = "occupancy"
    """Whose signal each bed carries, for the publishers."""
    INGEST_CLAIMS = "ingest-claims"
    """Which ingest worker reads which bed."""
    DEAD_LETTERS = "dead-letters"
    RPEAK_STATE = "rpeak-state"
    FEATURES_STATE = "features-state"
    PREDICTOR_STATE = "predictor-state"
    ALERTS_STATE = "alerts-state"

    def on(self, settings: Settings) -> str:
        """Its name on the broker."""
        return f"{settings.topic_prefix}.{self}"

    def partitions(self, settings: Settings) -> int:
        return settings.partitions if self in _SPLIT_BY_BED else 1

    @property
    def config(self) -> dict[str, str]:
        if self in STATE_OF.values():
            return {
                "cleanup.policy": "compact",
                "segment.ms": "600000",
                "max.message.bytes": str(MAX_CHECKPOINT_BYTES),
            }
        # Kafka deletes and compacts only closed segments, and by default closes one a week.
        hourly = {"segment.ms": str(_HOUR_MS)}
        if self is Topic.OCCUPANCY:
            return {"cleanup.policy": "compact", **hourly}
        if self is Topic.INGEST_CLAIMS:
            return {"retention.ms": str(_HOUR_MS), **hourly}
        # Long enough for the database to be away over a weekend.
        return {"retention.ms": str((30 if self is Topic.DEAD_LETTERS else 3) * _DAY_MS), **hourly}


STATE_OF = {
    Topic.ECG: Topic.RPEAK_STATE,
    Topic.BEATS: Topic.FEATURES_STATE,
    Topic.FEATURES: Topic.PREDICTOR_STATE,
    Topic.FINDINGS: Topic.ALERTS_STATE,
}
"""Where the agent that reads a topic keeps its checkpoints, partition for partition."""

_SPLIT_BY_BED = {
    topic for read in (Topic.ECG, Topic.BEATS, Topic.FEATURES) for topic in (read, STATE_OF[read])
}


@lru_cache(maxsize=4096)
def partition_of(key: bytes | None, count: int) -> int:
    """As Kafka's own clients choose it."""
    return 0 if key is None or count == 1 else int(murmur2(key) & 0x7FFFFFFF) % count


def group(service: str, settings: Settings) -> str:
    """A service's consumer group."""
    return f"{settings.topic_prefix}.{service}"
