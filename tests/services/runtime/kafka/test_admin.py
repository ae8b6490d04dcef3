from contextlib import nullcontext

import pytest

from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch_services.runtime.kafka import admin
from emuwatch_services.runtime.kafka.topics import Topic

SETTINGS = Settings(kafka="127.0.0.1:9", replication=3)


class ThreeBrokers:
    """A mock of what a cluster says of the topics, if it reports only these settings."""

    def __init__(self, reported):
        self.configs = {key: {"value": value} for key, value in reported.items()}
        self.topics = {topic.on(SETTINGS): topic.partitions(SETTINGS) for topic in Topic}

    def list_topics(self):
        return list(self.topics)

    def describe_configs(self, resources, config_filter):
        return {"topic": dict.fromkeys(self.topics, self.configs)}

    def describe_topics(self, names):
        partition = {"replica_nodes": [1, 2, 3]}
        return [{"name": name, "partitions": [partition] * self.topics[name]} for name in names]


def check(monkeypatch, reported):
    monkeypatch.setattr(admin, "admin_client", lambda _: nullcontext(ThreeBrokers(reported)))
    return admin.check_topics(SETTINGS)


@pytest.mark.parametrize(
    "reported", [{"segment.ms": "60000"}, {"retention.ms": "1"}, {"min.insync.replicas": None}]
)
def test_a_broker_passes_without_the_settings_that_it_does_not_have(monkeypatch, reported):
    assert check(monkeypatch, reported).endswith("copies of each: 3")


def test_one_that_reports_a_single_copy_in_sync_does_not(monkeypatch):
    with pytest.raises(InputError, match=r"needs min.insync.replicas=2; run"):
        check(monkeypatch, {"min.insync.replicas": "1", "segment.ms": "60000"})
