"""A ward on three brokers with TLS left out and ACLs as the docs advise, and ways to hurt it."""

import os
import signal
import sys
from contextlib import contextmanager

from kafka.admin import (
    ACL,
    ACLFilter,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from emuwatch_services.demo.launcher import LocalWard, Service
from tests.support import late_features
from tests.support.apache_kafka import KafkaCluster

_PASSWORD = "correct-horse"
_SECURED = {
    "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
    "super.users": "User:ANONYMOUS",  # the brokers themselves, and `KafkaCluster.admin`
    "listener.name.ward.sasl.enabled.mechanisms": "SCRAM-SHA-512",
    "listener.name.ward.scram-sha-512.sasl.jaas.config": (
        "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    ),
}


class _PermittingCluster(KafkaCluster):
    def start(self):
        super().start()
        prefixed = ACLResourcePatternType.PREFIXED
        places = [
            ResourcePattern(ResourceType[k], "emuwatch.", prefixed) for k in ("TOPIC", "GROUP")
        ]
        with self.admin() as admin:
            admin.create_acls(
                [
                    ACL("User:ward", "*", ACLOperation.ALL, ACLPermissionType.ALLOW, p)
                    for p in places
                ]
            )


def cluster_ward(folder, config, properties=None, **settings):
    """A `LocalWard` whose user may touch only the topics and groups with its prefix."""
    properties = _SECURED | (properties or {})
    cluster = _PermittingCluster(folder, "SASL_PLAINTEXT", properties, {"ward": _PASSWORD})
    return LocalWard(
        folder,
        config,
        broker=cluster,
        replication=3,
        kafka_security="SASL_PLAINTEXT",
        kafka_username="ward",
        kafka_password=_PASSWORD,
        **settings,
    )


@contextmanager
def denied(cluster, operation, *topics):
    rules = [
        (
            "User:ward",
            "*",
            operation,
            ACLPermissionType.DENY,
            ResourcePattern(ResourceType.TOPIC, t),
        )
        for t in topics
    ]
    with cluster.admin() as admin:
        admin.create_acls([ACL(*rule) for rule in rules])
    try:
        yield
    finally:
        with cluster.admin() as admin:
            admin.delete_acls([ACLFilter(*rule) for rule in rules])


@contextmanager
def frozen(child):
    """As a host that hangs: its sockets stay open, and nothing answers."""
    os.kill(child.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(child.pid, signal.SIGCONT)


@contextmanager
def killed(child):
    child.kill()
    try:
        yield
    finally:
        child.start()


@contextmanager
def lost(cluster, partition):
    """As when every broker with a copy is down: it has no leader, and the other partitions work."""
    node = next(each for each in cluster.nodes.values() if each is not cluster.controller())

    def keep_on(brokers):
        with cluster.admin() as admin:
            admin.alter_partition_reassignments({partition: brokers})
            cluster.child.wait_until(lambda: not admin.list_partition_reassignments())

    keep_on([node.node])
    node.child.stop()
    try:
        yield
    finally:
        node.child.start()
        cluster.wait_whole()
        keep_on(list(cluster.nodes))


class _LateFeatures(Service):
    def __init__(self, ward):
        super().__init__("features", "late-features", ward.folder, ward.variables)
        self._command = [sys.executable, "-P", late_features.__file__]


@contextmanager
def features_behind(ward):
    """Put a worker that cannot keep up in the place of the ward's own."""
    late = _LateFeatures(ward)
    late.start()
    ward.services["features"].stop()
    try:
        late.wait_ready()
        yield late
    finally:
        late.stop()
        ward.services["features"].start()


def workers(ward, service):
    return [each for name, each in ward.services.items() if name.partition("-")[0] == service]


def metric(worker, name):
    """None if the worker does not answer, or has no such series."""
    lines = (worker.probe("/metrics") or "").splitlines()
    return next((float(line.split()[1]) for line in lines if line.startswith(f"{name} ")), None)


def holders(ward, service):
    return [each for each in workers(ward, service) if metric(each, "emuwatch_partitions")]
