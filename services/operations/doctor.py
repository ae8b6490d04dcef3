"""`emuwatch doctor`: looks at each part of a deployment and changes nothing."""

import asyncio
import socket
import ssl
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from urllib.parse import urlsplit

from emuwatch.alarms.paging.links import TEST_TITLE, Links
from emuwatch.compiling import is_compiled
from emuwatch.config.routes import AnyRouteSettings, Apprise, Escalation, Hl7, LinkSettings, Webhook
from emuwatch.config.secrets import reveal
from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch.errors import InputError
from emuwatch.messages.detectors import PAGING_DETECTOR
from emuwatch.messages.health import WARD_FILE, Heartbeat
from emuwatch.store.migrate import check_schema

from ..alerts.routes import open_routes
from ..alerts.routes.endpoint import Endpoint, RefusedError
from ..alerts.routes.route import NotDeliveredError
from ..alerts.routes.webhook import STANDARD_PREFIX
from ..runtime.agents.link import HEARTBEAT_S
from ..runtime.kafka.admin import check_topics
from ..runtime.kafka.observer import Observer
from ..runtime.kafka.survey import on_sound_brokers
from ..runtime.kafka.topics import Topic
from ..runtime.process.ward_watch import WardWatch
from .bed_checks import check_beds
from .check import Check
from .cover_checks import check_cover
from .record_checks import check_record
from .timescale import check_timescale

_LINK_S = 5.0
_WITHOUT_WARD_FILE = ("recorder", "bridge")


def run(settings: Settings) -> Iterator[Check]:
    try:
        ward_file = WardWatch(settings.config_path)
    except InputError as error:
        ward_file = WardWatch(None)
        yield Check("FAILED", "configuration", str(error))
    else:
        yield from _ward(settings, ward_file.config)
    if not is_compiled():
        advice = "a worker that restarts may watch no bed for a minute; run `emuwatch compile`"
        yield Check("warning", "compiled code", f"none is found here, so {advice}")
    yield (database := _check("database", lambda: _database(settings)))
    yield (kafka := _check("Kafka", lambda: check_topics(settings)))
    if kafka.verdict == "ok":
        yield from _services(settings, ward_file.config, ward_file.digest)
    if kafka.verdict == database.verdict == "ok":
        yield from check_record(on_sound_brokers(settings))


def _check(part: str, look: Callable[[], str]) -> Check:
    try:
        return Check("ok", part, look())
    except InputError as error:
        return Check("FAILED", part, " ".join(str(error).split()))


def _database(settings: Settings) -> str:
    check_timescale(url := settings.require("database_url"))
    return check_schema(url)


def _ward(settings: Settings, config: WardConfig) -> Iterator[Check]:
    if settings.config is None:
        yield Check("FAILED", "configuration", "set EMUWATCH_CONFIG to the ward's TOML file")
    else:
        yield Check("ok", "configuration", f"{settings.config}, beds: {len(config.beds)}")
    yield _check("models", partial(_models, config))
    if PAGING_DETECTOR not in config.detectors.enabled:
        yield Check("warning", "detectors", "seizures page only with ictal in detectors.enabled")
    yield from check_cover(config)
    for name, route in config.routes.items():
        yield (check := _check(f"pager route {name}", partial(_route, config, name)))
        if check.verdict == "ok" and isinstance(route, Webhook):
            yield from _webhook_secret(route, name)
    if config.escalation.link is not None:
        yield check_link(config.escalation.link)
    if config.watchdogs.heartbeat_url is None:
        advice = "nobody would notice if alerts died; set watchdogs.heartbeat_url"
        yield Check("warning", "outside heartbeat", advice)


def _models(config: WardConfig) -> str:
    config.check_models()
    where = config.detectors.models or "the starter models"
    own = [f"bed {name} with {bed.models}" for name, bed in config.beds.items() if bed.models]
    return "; ".join([f"{', '.join(config.detectors.enabled)}, with {where}", *own])


def _route(config: WardConfig, name: str) -> str:
    route = config.routes[name]
    open_routes(config.model_copy(update={"routes": {name: route}, "escalation": Escalation()}))
    advice = "`emuwatch test-page` sends a real page"
    if (address := _address(route, f"routes.{name}")) is None:
        return f"Apprise accepts its address; {advice}"
    host, port, tls = address
    try:
        with socket.create_connection((host, port), route.timeout_s) as connection:
            if tls is not None:
                tls.wrap_socket(connection, server_hostname=host).close()
    except ssl.SSLCertVerificationError as error:
        raise InputError(f"{host}:{port}: {error.verify_message}; set routes.{name}.ca") from None
    except OSError as error:
        raise InputError(
            f"cannot connect to {host}:{port} ({error.strerror or error}); "
            f"check routes.{name} and the firewall"
        ) from None
    return f"{host}:{port} takes connections; {advice}"


def _webhook_secret(route: Webhook, name: str) -> Iterator[Check]:
    key = f"routes.{name}.secret"
    if route.secret is not None and not route.secret.read(key).startswith(STANDARD_PREFIX):
        advice = (
            f"Standard Webhooks libraries reject its signatures; give {key} and the receiver "
            f"a new one, from `echo {STANDARD_PREFIX}$(openssl rand -base64 32)`"
        )
        yield Check("warning", f"secret of route {name}", advice)


def check_link(settings: LinkSettings) -> Check:
    """Opens a test link, which shows that the station has the same secret."""
    part, station = "links in pages", settings.station
    try:
        endpoint = Endpoint(Links(settings).test_url(time.time()), "escalation.link.station")
        page = asyncio.run(asyncio.wait_for(endpoint.request("GET", read=True), _LINK_S))
    except InputError as error:
        return Check("FAILED", part, str(error))
    except RefusedError as error:
        advice = "give the station the same escalation.link, and let any proxy pass /answer/"
        return Check("FAILED", part, f"{station} answers a link with {error}; {advice}")
    except (NotDeliveredError, TimeoutError) as error:  # phones may reach what this host cannot
        advice = "open the link of `emuwatch test-page` on a phone"
        return Check(
            "warning", part, f"{station}, from here: {str(error) or 'no answer'}; {advice}"
        )
    if TEST_TITLE.encode() not in page:
        return Check("FAILED", part, f"{station} shows another page; let any proxy pass /answer/")
    return Check("ok", part, f"{station} accepts them")


def _address(route: AnyRouteSettings, key: str) -> tuple[str, int, ssl.SSLContext | None] | None:
    if isinstance(route, Apprise):
        return None
    if isinstance(route, Hl7):
        host, port, secure = route.host, route.port, route.tls
    else:
        url = urlsplit(reveal(route.url, f"{key}.url"))
        secure = url.scheme == "https"
        host, port = str(url.hostname), url.port or (443 if secure else 80)
    return host, port, ssl.create_default_context(cafile=route.ca) if secure else None


def _services(settings: Settings, config: WardConfig, digest: str) -> Iterator[Check]:
    topics = [Topic.FINDINGS, Topic.ECG]
    with Observer(on_sound_brokers(settings), also=topics, from_now=True) as observer:
        envelopes, now, status = observer.listen(2.5 * HEARTBEAT_S), time.time(), observer.status
    said = [envelope.payload for envelope in envelopes]
    heard = {(beat.service, beat.worker): beat for beat in said if isinstance(beat, Heartbeat)}
    for service in (*config.watchdogs.services, "alerts"):
        workers = [beat for (name, _), beat in heard.items() if name == service]
        yield _service(service, workers, config.watchdogs.lag_s)
    if digest:
        yield from check_versions(digest, heard.values())
        yield from check_beds(config, status, envelopes, now)
    for alarm in status.alarms if status else ():
        if alarm.kind in ("system", "no_data") and not alarm.drill:
            yield Check("warning", f"open alarm, {alarm.bed or 'ward'}", alarm.reason)


def check_versions(digest: str, heard: Iterable[Heartbeat]) -> Iterator[Check]:
    """Names each worker, standbys and stations too, whose ward file is not the one read here."""
    workers = [beat for beat in heard if beat.service not in _WITHOUT_WARD_FILE]
    for beat in workers:
        part = f"ward file of {beat.service} on {beat.worker}"
        if not beat.ward_file:
            advice = "it names none; set its EMUWATCH_CONFIG, or upgrade it"
            yield Check("FAILED" if beat.service.startswith("alerts") else "warning", part, advice)
        elif beat.ward_file != digest:
            why = beat.problems.get(WARD_FILE, "its copy differs, or has only just changed")
            yield Check("FAILED", part, f"holds version {beat.ward_file}, not {digest}: {why}")
    if workers and all(beat.ward_file == digest for beat in workers):
        yield Check("ok", "ward file", f"every worker holds version {digest}")


def _service(name: str, workers: list[Heartbeat], most_lag_s: float) -> Check:
    if not workers:
        return Check("FAILED", name, f"no heartbeat; start `emuwatch run {name}` or read its log")
    for worker in workers:
        for part, problem in worker.problems.items():
            return Check("FAILED", name, f"{part}: {problem}")
    if (lag_s := max(worker.lag_s for worker in workers)) > most_lag_s:
        return Check("FAILED", name, f"{lag_s:.0f} s behind; give it more CPU or another worker")
    if letters := sum(worker.dead_letters for worker in workers):
        return Check("warning", name, f"set {letters} messages aside; see the dead-letters topic")
    return Check("ok", name, f"workers: {len(workers)}, lag {lag_s:.1f} s")
