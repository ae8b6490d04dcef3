"""Where the broker, the database and the ward configuration are, from the environment.

Each field is the variable of the same name in capitals after `EMUWATCH_`. Any of them may instead
be given as the path of a file that holds the value, with `_FILE` added to the name.
"""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

import msgspec
from msgspec import Meta, Struct

from emuwatch.errors import InputError

Address = Annotated[str, Meta(pattern=r"^[^\s/,]+:\d{1,5}$")]
_EXAMPLES = {
    "kafka": "host:9092, or several with commas between them",
    "database_url": "postgresql://user:password@host/emuwatch",
    "health": "127.0.0.1:9100",
    "station": "127.0.0.1:8080",
    "topic_prefix": "letters, digits, dots and hyphens",
    "kafka_security": "PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL",
    "kafka_mechanism": "PLAIN, SCRAM-SHA-256 or SCRAM-SHA-512",
    "log_level": "DEBUG, INFO, WARNING or ERROR",
}


class Settings(Struct, frozen=True, kw_only=True):
    """The `EMUWATCH_` variables, checked."""

    kafka: Annotated[str, Meta(pattern=r"^[^\s/,]+:\d{1,5}(,[^\s/,]+:\d{1,5})*$")] | None = None
    kafka_security: Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"] = "PLAINTEXT"
    kafka_ca: str | None = None
    """Path of the PEM certificates to trust, in place of the system's."""
    kafka_certificate: str | None = None
    """Path of a PEM client certificate."""
    kafka_key: str | None = None
    """Path of its PEM key, if the certificate's file does not hold it."""
    kafka_mechanism: Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"] = "SCRAM-SHA-512"
    kafka_username: str | None = None
    kafka_password: str | None = None
    topic_prefix: Annotated[str, Meta(pattern=r"^[A-Za-z0-9][A-Za-z0-9.-]{0,99}$")] = "emuwatch"
    """Starts every topic and consumer group, so that wards can share a cluster."""
    partitions: Annotated[int, Meta(ge=1, le=1000)] = 8
    replication: Annotated[int, Meta(ge=1, le=9)] = 1
    checkpoint_s: Annotated[float, Meta(ge=0.1, le=3600)] = 15.0
    database_url: str | None = None
    config: str | None = None
    """Path of the ward configuration."""
    spool: str | None = None
    """The folder in which ingest keeps ECG while Kafka is away."""
    spool_mb: Annotated[int, Meta(ge=1, le=1_000_000)] = 1024
    """The most that the spool holds."""
    health: Address | None = None
    """Where to serve /healthz, /readyz and /metrics."""
    station: Address = "127.0.0.1:8080"
    log_level: Literal["DEBUG", "INFO", "WARNING", "ERROR"] = "INFO"

    def __repr__(self) -> str:
        return "Settings(...)"  # holds passwords

    @classmethod
    def from_environment(cls, environment: Mapping[str, str] = os.environ) -> Self:
        values = {}
        for field in msgspec.structs.fields(cls):
            if (text := read_variable(variable(field.name), environment)) is None:
                continue
            try:
                values[field.name] = msgspec.convert(text, field.type, strict=False)
            except msgspec.ValidationError as error:
                wanted = f"write {_EXAMPLES[field.name]}" if field.name in _EXAMPLES else error
                raise InputError(f"{variable(field.name)} is {text!r}: {wanted}") from None
        return cls(**values)

    def require(self, name: str) -> str:
        """The value of a setting that the caller cannot do without."""
        if (value := getattr(self, name)) is None:
            hint = f"; set it to {_EXAMPLES[name]}" if name in _EXAMPLES else ""
            raise InputError(f"{variable(name)} is not set{hint}")
        return str(value)

    @property
    def config_path(self) -> Path | None:
        return None if self.config is None else Path(self.config)


def variable(setting: str) -> str:
    return f"EMUWATCH_{setting.upper()}"


def read_variable(name: str, environment: Mapping[str, str] = os.environ) -> str | None:
    """A variable's value, or that of the file named by `<name>_FILE`; None if neither is set."""
    if value := environment.get(name):
        return value
    if not (path := environment.get(f"{name}_FILE")):
        return None
    try:
        return Path(path).read_text(encoding="utf-8-sig").strip()
    except (OSError, UnicodeError) as error:
        raise InputError(f"{name}_FILE names {path}, which cannot be read: {error}") from None


def split_address(address: str) -> tuple[str, int]:
    host, _, port = address.rpartition(":")
    return host.strip("[]"), int(port)
