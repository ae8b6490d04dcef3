"""Apache Kafka in KRaft mode on loopback, from the jars that `make kafka` resolves."""

import os
import subprocess
from contextlib import closing
from pathlib import Path

from kafka import KafkaAdminClient
from kafka.errors import KafkaError

from emuwatch_services.demo.embedded import Server
from emuwatch_services.demo.processes import LOOPBACK, Child, free_port

JARS = Path(os.environ.get("EMUWATCH_TEST_KAFKA_JARS", Path(__file__).parents[2] / ".cache/kafka"))


class ApacheKafka(Server):
    """One node. It keeps its log in `folder`, so it can be stopped and started again."""

    def __init__(
        self, folder, protocol="PLAINTEXT", properties=None, scram_users=None, node=1, voters=None
    ):
        if not any(JARS.glob("kafka_*.jar")):
            raise RuntimeError(f"no Kafka in {JARS}; run `make kafka`")
        self.node, self.port = node, free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        self.internal = internal = f"{LOOPBACK}:{free_port()}"
        name = "kafka" if voters is None else f"kafka-{node}"
        voters = voters or {node: f"{LOOPBACK}:{free_port()}"}
        self.data = folder / name
        settings = {
            "process.roles": "broker,controller",
            "node.id": node,
            "controller.quorum.voters": ",".join(f"{n}@{at}" for n, at in voters.items()),
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "INTERNAL",
            "listeners": f"WARD://{self.address},INTERNAL://{internal},CONTROLLER://{voters[node]}",
            "advertised.listeners": f"WARD://{self.address},INTERNAL://{internal}",
            "listener.security.protocol.map": (
                f"WARD:{protocol},INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT"
            ),
            "log.dirs": self.data,
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": len(voters),
            "offsets.topic.num.partitions": len(voters),
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "num.network.threads": 2,
            "num.io.threads": 2,
            **(properties or {}),
        }
        folder.mkdir(parents=True, exist_ok=True)
        config = folder / f"{name}.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        java = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{JARS}/*"]
        storage = ["kafka.tools.StorageTool", "format", "-t", "ZW11d2F0Y2gtdGVzdHMtMQ"]
        for user, password in (scram_users or {}).items():
            storage += ["--add-scram", f"SCRAM-SHA-512=[name={user},password={password}]"]
        subprocess.run([*java, *storage, "-c", config], check=True, capture_output=True)
        log = folder / "logs" / f"{name}.log"
        self.child = Child(name.capitalize(), [*java, "kafka.Kafka", config], log)


class KafkaCluster:
    """Three nodes, each a broker and a controller, with Kafka's own time-outs unless told.

    `admin` comes in by the brokers' own listener, which the ACLs do not restrict.
    """

    def __init__(self, folder, protocol="PLAINTEXT", properties=None, scram_users=None):
        voters = {node: f"{LOOPBACK}:{free_port()}" for node in (1, 2, 3)}
        properties = {"min.insync.replicas": 2, **(properties or {})}
        self.nodes = {
            node: ApacheKafka(folder, protocol, properties, scram_users, node, voters)
            for node in voters
        }
        self.address = ",".join(node.address for node in self.nodes.values())
        self.child = self.nodes[1].child

    def start(self):
        for node in self.nodes.values():
            node.child.start()
        try:
            for node in self.nodes.values():
                node.child.wait_until(node.ready)
            self.wait_whole()
        except BaseException:
            self.stop()
            raise

    def stop(self):
        for node in self.nodes.values():
            node.child.kill()

    def admin(self):
        servers = [node.internal for node in self.nodes.values()]
        return closing(KafkaAdminClient(bootstrap_servers=servers, request_timeout_ms=5000))

    def whole(self):
        """Whether every broker is in the cluster, and every copy is in step."""
        if not all(node.ready() for node in self.nodes.values()):
            return False
        try:
            with self.admin() as admin:
                partitions = [p for topic in admin.describe_topics() for p in topic["partitions"]]
                brokers = admin.describe_cluster()["brokers"]
        except KafkaError:
            return False
        return len(brokers) == 3 and all(
            len(p["isr_nodes"]) == len(p["replica_nodes"]) for p in partitions
        )

    def wait_whole(self):
        self.child.wait_until(self.whole)

    def leader(self, topic):
        with self.admin() as admin:
            return self.nodes[admin.describe_topics([topic])[0]["partitions"][0]["leader_id"]]

    def controller(self):
        with self.admin() as admin:
            quorum = admin.describe_metadata_quorum()
        return self.nodes[quorum["topics"][0]["partitions"][0]["leader_id"]]
