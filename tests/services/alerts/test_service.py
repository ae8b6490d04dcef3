import json

from emuwatch_services.demo.launcher import Service
from tests.services.alerts.receivers import HttpReceiver, closed_port


def alerts(folder, config, kafka):
    (folder / "ward.toml").write_text(f"version = 1\n{config}")
    variables = {"EMUWATCH_KAFKA": kafka, "EMUWATCH_CONFIG": str(folder / "ward.toml")}
    service = Service("alerts", "alerts", folder, variables)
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
