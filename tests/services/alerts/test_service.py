import json
import time

import pytest

from emuwatch.messages.commands import SendTestPage, StartDrill
from emuwatch_services.demo.launcher import Service
from emuwatch_services.runtime.commands import submit
from emuwatch_services.runtime.kafka.observer import Observer
from tests.services.alerts.gateway import Gateway
from tests.services.alerts.receivers import HttpReceiver, closed_port

pytestmark = pytest.mark.live


def alerts(folder, config, kafka, **more):
    (folder / "ward.toml").write_text(f"version = 1\n{config}")
    variables = {"EMUWATCH_KAFKA": kafka, "EMUWATCH_CONFIG": str(folder / "ward.toml")}
    service = Service("alerts", "alerts", folder, variables | more)
    service.start()
    return service


def test_starting_with_no_kafka_is_paged_directly_past_a_route_that_hangs(tmp_path):
    with closed_port() as holder, HttpReceiver() as dead, HttpReceiver() as pager:
        dead.status = None
        config = f"""
            watchdogs = {{kafka_s = 2, heartbeat_url = "{pager.url}/alive"}}
            routes.dead = {{type = "webhook", url = "{dead.url}", timeout_s = 30}}
            routes.pager = {{type = "webhook", url = "{pager.url}/page"}}
            recipients = {{nurse.routes = ["dead"], it.routes = ["pager"]}}
            escalation.technical = ["it"]
        """
        service = alerts(tmp_path, config, f"127.0.0.1:{holder.getsockname()[1]}")
        try:
            service.wait_until(lambda: pager.requests and dead.requests)
            assert 'outcome="failed"' not in service.probe("/metrics")
        finally:
            service.kill()
    (request,) = pager.requests
    page = json.loads(request.body)
    assert (page["kind"], page["priority"], page["bed"]) == ("system", "high", None)
    assert "Kafka does not answer" in page["text"]


def test_it_polls_for_answers_and_publishes_them(tmp_path, kafka_settings):
    with Gateway() as gateway, Observer(kafka_settings) as observer:
        config = f"""
            watchdogs.services = []
            routes.r = {{type = "wctp", url = "{gateway.url}", replies = true, poll_s = 0.2}}
            recipients.nurse = {{routes = ["r"], addresses.r = "101"}}
        """
        topics = {"EMUWATCH_TOPIC_PREFIX": kafka_settings.topic_prefix, "EMUWATCH_PARTITIONS": "2"}
        service = alerts(tmp_path, config, kafka_settings.kafka, **topics)
        try:
            service.wait_ready()
            command = SendTestPage(command_id="c1", user="Kim", issued_at=time.time())
            assert submit(kafka_settings, command, 60).accepted
            page_id = gateway.sent_to("101")[0]
            gateway.reply("never-sent", "Acknowledge")
            gateway.notify(page_id, "READ")
            gateway.reply(page_id, "Acknowledge")
            observer.wait_until(lambda: len(observer.deliveries) >= 3)
            service.wait_until(lambda: not gateway.waiting)
            assert 'answers_total{route="r",status="unknown"} 1' in service.probe("/metrics")
        finally:
            service.kill()
    sent, read, replied = list(observer.deliveries.values())[:3]
    assert (sent.detail, read.detail) == ("test", "pager: read")
    assert replied.detail.startswith('pager: replied "Acknowledge"')
    assert observer.alarms[sent.alarm_id].acknowledged_by == "nurse (pager 101)"


def test_it_follows_the_ward_file_and_calls_outside_only_while_it_can_page(
    tmp_path, kafka_settings
):
    def edit(text):
        (tmp_path / "ward.toml").write_text(f"version = 1\n{watchdogs}\n{text}")

    def can_drill(bed):
        drill = StartDrill(command_id=str(time.time()), user="Kim", issued_at=time.time(), bed=bed)
        return submit(kafka_settings, drill, 60).accepted

    def await_statuses(count):
        for _ in range(count):
            before = observer.status
            observer.wait_until(lambda before=before: observer.status is not before)

    with HttpReceiver() as pager, HttpReceiver() as monitor, Observer(kafka_settings) as observer:
        watchdogs = (
            f'watchdogs = {{services = [], heartbeat_url = "{monitor.url}", heartbeat_s = 1}}'
        )
        route = f'routes.r = {{type = "webhook", url = "{pager.url}", attempts = 1}}\n'
        topics = {"EMUWATCH_TOPIC_PREFIX": kafka_settings.topic_prefix, "EMUWATCH_PARTITIONS": "2"}
        service = alerts(tmp_path, watchdogs, kafka_settings.kafka, **topics)
        try:
            service.wait_ready()
            await_statuses(4)
            assert not monitor.requests
            edit(route + 'recipients.ann.routes = ["r"]')
            service.wait_until(lambda: monitor.requests)
            edit("")
            observer.wait_until(lambda: any(alarm.notice for alarm in observer.alarms.values()))
            service.wait_until(lambda: pager.requests)
            page = json.loads(pager.requests[0].body)
            assert (page["recipient"], "the changed file has none" in page["text"]) == ("ann", True)
            pager.status = 503
            assert can_drill("1")
            observer.wait_until(lambda: observer.status.pages_failing)
            await_statuses(1)
            calls = len(monitor.requests)
            await_statuses(4)
            assert len(monitor.requests) == calls
            pager.status = 200
            edit(route + 'recipients.bob.routes = ["r"]')
            service.wait_until(lambda: len(monitor.requests) > calls)
            assert json.loads(pager.requests[-1].body)["recipient"] == "bob"
        finally:
            service.kill()
