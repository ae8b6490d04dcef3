import re
import shutil
import subprocess
from importlib.metadata import entry_points
from typing import NamedTuple
from unittest.mock import MagicMock

import pytest
import yaml
from prometheus_client import REGISTRY

from emuwatch_services.alerts import page_sender
from emuwatch_services.alerts import service as alerts_service
from emuwatch_services.ingest.service import _Metrics
from tests.deploy import programs

FOLDER = programs.ROOT / "deploy/prometheus"
RULES_FILE = FOLDER / "emuwatch.rules.yml"
RULES = {
    rule["alert"]: rule for rule in yaml.safe_load(RULES_FILE.read_text())["groups"][0]["rules"]
}

WORDS = {"sum", "max", "and", "or", "unless", "offset"}

needs_promtool = pytest.mark.skipif(not shutil.which("promtool"), reason="needs promtool")


class Case(NamedTuple):
    """Each series has a sample a minute. The rule is judged at `at`."""

    labels: dict[str, str]
    fires: dict[str, str]
    quiet: list[dict[str, str]]
    at: str = "5m"


def series(metric, service, **more):
    labels = {"job": "emuwatch", "ward": "EMU", "service": service, **more}
    return metric + "{" + ",".join(f'{key}="{value}"' for key, value in labels.items()) + "}"


def of_one(metric, service, fires, *quiet, at="5m"):
    name = series(metric, service)
    labels = {"job": "emuwatch", "ward": "EMU", "service": service}
    return Case(labels, {name: fires}, [{name: values} for values in quiet], at)


def of_a_counter(metric, service):
    """It is quiet about a rise long ago, and about a restart."""
    return of_one(metric, service, "0x17 1x2", "0x20", "0 4x19", "4x17 0x2", at="20m")


def of_a_database(metric, service):
    """The gauge is 0 in any other service that imports it."""
    case = of_one(metric, service, "1 1 1 0 0 0", "1x5", "1 1 1 1 1 0")
    return case._replace(quiet=[*case.quiet, {series(metric, "alerts"): "0x5"}])


def not_of_the_recorder(metric, service, fires, *quiet):
    """No page waits for the recorder."""
    case = of_one(metric, service, fires, *quiet)
    return case._replace(quiet=[*case.quiet, {series(metric, "recorder"): fires}])


def recorder(lag="0x5", working="1x5", database="1x5"):
    given = {"lag_seconds": lag, "working": working, "database_up": database}
    return {series(f"emuwatch_{name}", "recorder"): values for name, values in given.items()}


def beds(first, spare):
    return {
        series(metric, "ingest", instance=instance): values
        for instance, read in (("first", first), ("spare", spare))
        for metric, values in (("emuwatch_beds_read", read), ("emuwatch_beds_with_source", "8x5"))
    }


def pages(delivered, answers=None):
    sent = series("emuwatch_page_attempts_total", "alerts", route="pagers", outcome="delivered")
    heard = series("emuwatch_page_answers_total", "alerts", route="pagers", status="replied")
    return {sent: delivered} | ({heard: answers} if answers else {})


CASES = {
    "EmuwatchNotScraped": Case(
        {"job": "emuwatch"}, {'up{job="other"}': "1x5"}, [{series("up", "alerts"): "1x5"}]
    ),
    "EmuwatchServiceDown": of_one("up", "alerts", "1 1 1 0 0 0", "1x5", "1 1 1 1 1 0"),
    "EmuwatchServiceRestarting": of_one(
        "process_start_time_seconds", "rpeak", "1 1 2 3 4 4", "1 1 2 2 2 2"
    ),
    "EmuwatchServiceNotWorking": not_of_the_recorder(
        "emuwatch_working", "rpeak", "1 1 1 0 0 0", "1x5", "1x4 0"
    ),
    "EmuwatchBehind": not_of_the_recorder(
        "emuwatch_lag_seconds", "rpeak", "0 0 0 6 6 6", "5x5", "0x4 60"
    ),
    "EmuwatchRecorderBehind": Case(
        {"job": "emuwatch", "ward": "EMU", "service": "recorder"},
        recorder(lag="0 0 0 90 0 0", working="1 1 1 1 0 0"),
        [recorder(), recorder(lag="0+60x5", working="0x5", database="0x5")],
    ),
    "EmuwatchHoleInTheRecord": of_one("emuwatch_new_hole", "recorder", "0x4 1", "1 1 0x3"),
    "EmuwatchBedsNotRead": Case(
        {"ward": "EMU"},
        beds("7x5", "0x5"),
        [beds("8x5", "0x5"), beds("8 8 0 0 0 0", "0 0 0 8 8 8")],
    ),
    "EmuwatchEcgWaiting": of_one("emuwatch_spool_bytes", "ingest", "0+170000x5", "0+4000x5"),
    "EmuwatchEcgLost": of_a_counter("emuwatch_chunks_dropped_total", "ingest"),
    "EmuwatchPagesFailing": of_one("emuwatch_pages_failing", "alerts", "0x4 1", "1 1 0x3"),
    "EmuwatchPagersNotAnswering": Case(
        {"ward": "EMU", "route": "pagers"},
        pages("1+1x80", "1x80"),
        [
            pages("1+1x80", "1+1x80"),
            pages("1+1x80"),  # one-way pagers
            pages("1x80", "1x80"),  # a quiet night
            pages("1+1x80", "_x60 1x20"),  # its first answer
        ],
        at="80m",
    ),
    "EmuwatchNotRecording": of_a_database("emuwatch_database_up", "recorder"),
    "EmuwatchStationWithoutDatabase": of_a_database("emuwatch_station_database_up", "station"),
    "EmuwatchBedFault": of_a_counter("emuwatch_bed_faults_total", "rpeak"),
    "EmuwatchMessagesLost": of_a_counter("emuwatch_dropped_messages_total", "rpeak"),
    "EmuwatchDeadLetters": of_a_counter("emuwatch_dead_letters_total", "recorder"),
    "EmuwatchAdvisoriesLeftOut": of_a_counter("emuwatch_shed_messages_total", "features"),
}


def promtool(*arguments):
    done = subprocess.run(["promtool", *arguments], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def trials(name, case):
    """The case, as promtool's tests."""
    summary = RULES[name]["annotations"]["summary"]
    summary = re.sub(r"\{\{ \$labels\.(\w+) \}\}", lambda label: case.labels[label[1]], summary)
    alert = {
        "exp_labels": case.labels | RULES[name]["labels"],
        "exp_annotations": {"summary": summary},
    }
    for given, alerts in [(case.fires, [alert]), *((quiet, []) for quiet in case.quiet)]:
        yield {
            "interval": "1m",
            "input_series": [{"series": key, "values": values} for key, values in given.items()],
            "alert_rule_test": [{"alertname": name, "eval_time": case.at, "exp_alerts": alerts}],
        }


@needs_promtool
def test_prometheus_accepts_the_example_and_its_rules():
    assert f"{len(RULES)} rules found" in promtool("check", "config", FOLDER / "prometheus.yml")


@needs_promtool
def test_each_rule_fires_when_it_should_and_only_then(tmp_path):
    assert {name for name, case in CASES.items() if case.quiet} == RULES.keys()
    tests = [trial for name, case in CASES.items() for trial in trials(name, case)]
    file = tmp_path / "tests.yml"
    file.write_text(yaml.safe_dump({"rule_files": [str(RULES_FILE)], "tests": tests}))
    promtool("test", "rules", file)


def test_every_metric_that_a_rule_names_is_one_that_a_service_exports():
    for each in entry_points(group="emuwatch.services"):
        each.load()
    families = [*REGISTRY.collect(), *_Metrics(MagicMock(), MagicMock(), MagicMock()).collect()]
    exported = {each.name + ("_total" if each.type == "counter" else "") for each in families}
    for name, rule in RULES.items():
        bare = re.sub(r"\{.*?\}|\[.*?\]|\b(by|on) \(.*?\)|\w+\(", " ", rule["expr"])
        named = set(re.findall(r"\b[a-z]\w*", bare)) - WORDS
        assert named, name
        assert named <= exported | {"up"}, name


def test_the_pagers_counters_have_the_labels_that_the_rules_name():
    assert set(page_sender.ATTEMPTS._labelnames) >= {"route", "outcome"}
    assert "route" in alerts_service.ANSWERS._labelnames


def test_an_alerts_worker_that_gives_up_the_ward_reports_no_failing_page():
    alerts_service.PAGES_FAILING.set(1)
    alerts_service.WardHandler(MagicMock(), MagicMock()).close()
    assert REGISTRY.get_sample_value("emuwatch_pages_failing") == 0
