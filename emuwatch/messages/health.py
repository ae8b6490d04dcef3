"""How the services tell the alerts service that they are alive, or in trouble."""

from msgspec import Struct

DATABASE = "database"
RECORD = "the record"
WARD_FILE = "the ward file"
CLOCK = "its clock"
OUTSIDE_HEARTBEAT = "the outside heartbeat"
NOTICE_PARTS = (DATABASE, RECORD, WARD_FILE, CLOCK, OUTSIDE_HEARTBEAT)
"""A problem with one of these costs no monitoring."""


class Heartbeat(Struct, tag="heartbeat", frozen=True, kw_only=True):
    """Sent every two seconds by each worker that is doing its job, or knows why it cannot."""

    service: str
    worker: str
    at: float
    lag_s: float = 0.0
    """How long the messages it is now handling waited for it."""
    problems: dict[str, str] = {}
    """What is wrong, by the part at fault, such as `database`."""
    dead_letters: int = 0
    severities: dict[str, float] = {}
    """How bad each problem is, 1 unless given. One that grows by a quarter pages again."""
    beds: tuple[str, ...] = ()
    """Those whose signal this worker stamps with its clock."""
    ward_file: str = ""
    """A digest of the ward file that this worker follows, if it follows one."""
    late_beds: tuple[str, ...] = ()
    """Those whose signal is `lag_s` behind, because the link to Kafka does not keep up."""
    stepped_s: float = 0.0
    """The sum of the steps of its host's clock, for a worker that stamps signal."""


class Fault(Struct, tag="fault", frozen=True):
    """A stage raised an exception on one bed's message. The envelope names the bed."""

    service: str
    reason: str
