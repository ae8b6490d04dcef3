"""Apache Kafka as one KRaft node on loopback, from the jars that `make kafka` resolves."""

import os
import subprocess
from pathlib import Path

from emuwatch_services.demo.embedded import Server
from emuwatch_services.demo.processes import LOOPBACK, Child, free_port

JARS = Path(os.environ.get("EMUWATCH_TEST_KAFKA_JARS", Path(__file__).parents[2] / ".cache/kafka"))


class ApacheKafka(Server):
    """It keeps its log in `folder`, so it can be stopped and started again."""

    def __init__(self, folder, protocol="PLAINTEXT", properties=None, scram_users=None):
        if not any(JARS.glob("kafka_*.jar")):
            raise RuntimeError(f"no Kafka in {JARS}; run `make kafka`")
        self.port = free_port()
        self.address = f"{LOOPBACK}:{self.port}"
        internal, controller = (f"{LOOPBACK}:{free_port()}" for _ in range(2))
        settings = {
            "process.roles": "broker,controller",
            "node.id": 1,
            "controller.quorum.voters": f"1@{controller}",
            "controller.listener.names": "CONTROLLER",
            "inter.broker.listener.name": "INTERNAL",
            "listeners": f"WARD://{self.address},INTERNAL://{internal},CONTROLLER://{controller}",
            "advertised.listeners": f"WARD://{self.address},INTERNAL://{internal}",
            "listener.security.protocol.map": (
                f"WARD:{protocol},INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT"
            ),
            "log.dirs": folder / "kafka",
            "auto.create.topics.enable": "false",
            "offsets.topic.replication.factor": 1,
            "offsets.topic.num.partitions": 1,
            "transaction.state.log.replication.factor": 1,
            "transaction.state.log.min.isr": 1,
            "group.initial.rebalance.delay.ms": 0,
            "num.network.threads": 2,
            "num.io.threads": 2,
            **(properties or {}),
        }
        folder.mkdir(parents=True, exist_ok=True)
        config = folder / "kafka.properties"
        config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        java = ["java", "-Xmx512m", "-XX:+UseSerialGC", "-XX:TieredStopAtLevel=1"]
        java += ["-Dorg.slf4j.simpleLogger.defaultLogLevel=warn", "-cp", f"{JARS}/*"]
        storage = ["kafka.tools.StorageTool", "format", "-t", "ZW11d2F0Y2gtdGVzdHMtMQ"]
        for name, password in (scram_users or {}).items():
            storage += ["--add-scram", f"SCRAM-SHA-512=[name={name},password={password}]"]
        subprocess.run([*java, *storage, "-c", config], check=True, capture_output=True)
        self.child = Child("Kafka", [*java, "kafka.Kafka", config], folder / "logs" / "kafka.log")
