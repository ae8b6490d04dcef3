"""A real station and alerts service, with the signal stages played by the test."""

import time
import uuid
from contextlib import ExitStack, closing

import httpx
from kafka import KafkaProducer

from emuwatch.messages.envelope import Envelope, encode
from emuwatch.messages.signal import Beat, Beats, Quality, Second
from emuwatch.messages.stream import Origin, Stream
from emuwatch.store.access import accounts, credentials
from emuwatch.store.access.accounts import Role
from emuwatch.store.access.audit import search_audit
from emuwatch.store.database import transaction
from emuwatch_services.demo.processes import free_port
from emuwatch_services.runtime.kafka.clients import connection
from emuwatch_services.runtime.kafka.topics import Topic

PASSWORD = "correct horse battery"
PROXY_SECRET = "s3cret-" * 6
SAME_SITE = {"X-Requested-With": "test"}


def eventually(check, timeout_s=30.0):
    deadline = time.monotonic() + timeout_s
    while not (result := check()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return result


def beats(start_s, end_s, rr_s=1.0, quality=Quality.GOOD):
    """An even rhythm, or none if `rr_s` is None."""
    items = []
    for second in range(start_s, end_s):
        if rr_s is not None:
            times = (index * rr_s + 0.125 for index in range(round(end_s / rr_s) + 1))
            items += [Beat(at_s, at_s) for at_s in times if second <= at_s < second + 1]
        items.append(Second(second, second + 1.0, quality, 1.0, 0.0))
    return Beats(float(end_s), items)


class Desk(ExitStack):
    """People at a `LocalWard`'s station. Leaving closes their connections."""

    def __init__(self, ward):
        super().__init__()
        self.ward = ward
        self.url = f"http://{ward.settings.station}"

    def database(self):
        return transaction(self.ward.database.url())

    def client(self, url=None, verify=False, **options):
        options["headers"] = {**SAME_SITE, **options.get("headers", {})}
        made = httpx.Client(
            base_url=url or self.url, trust_env=False, timeout=60, verify=verify, **options
        )
        self.callback(made.close)
        return made

    def user(self, role, password=None):
        name = f"{role}-{uuid.uuid4().hex[:6]}"
        with self.database() as opened:
            accounts.add_user(opened, name, Role(role), password)
        return name

    def with_token(self, role, url=None):
        with self.database() as opened:
            _, secret = credentials.create_token(opened, self.user(role), "test", 1)
        return self.client(url, headers={"Authorization": f"Bearer {secret}"})

    def signed_in(self, name):
        client = self.client()
        assert sign_in(client, name).status_code == 204
        return client

    def second_worker(self, **variables):
        """Start another station with a state folder of its own, and return it with its address."""
        usual, address = self.ward.variables, f"127.0.0.1:{free_port()}"
        self.ward.variables = usual | {
            "EMUWATCH_STATION": address,
            "EMUWATCH_STATION_STATE": str(self.ward.folder / uuid.uuid4().hex),
            **variables,
        }
        (worker,) = self.ward.start("station")
        self.ward.variables = usual
        return worker, address

    def audit(self, **wanted):
        with self.database() as opened:
            return search_audit(opened, **wanted)

    def raise_asystole(self, client, bed):
        """Stop a new patient's heart, and return the alarm once the station shows it."""
        stream = Stream(bed, uuid.uuid4().hex, Origin.SIMULATED, time.time() - 40)
        settings = self.ward.settings
        with closing(KafkaProducer(**connection(settings), enable_idempotence=False)) as producer:
            for rhythm in (beats(0, 30), beats(30, 40, None)):
                record = encode(Envelope(rhythm, stream, time.time()))
                producer.send(Topic.FINDINGS.on(settings), record, partition=0).get(30)
        return eventually(lambda: open_alarm(client, bed))


def sign_in(client, name, password=PASSWORD):
    return client.post("/screen/sign-in", json={"username": name, "password": password})


def ward_view(client):
    return client.get("/api/v1/ward").raise_for_status().json()


def open_alarm(client, bed):
    alarms = ward_view(client)["alarms"]
    return next((a for a in alarms if (a["bed"], a["kind"]) == (bed, "asystole")), None)
