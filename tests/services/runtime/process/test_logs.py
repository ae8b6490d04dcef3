import json
import logging

from emuwatch_services.runtime.process.logs import JsonFormatter, RepeatFilter


def entry(name, created=100.0, **fields):
    return logging.makeLogRecord({"name": name, "created": created, "levelname": "ERROR", **fields})


def test_a_bed_name_cannot_forge_a_log_line():
    line = JsonFormatter("rpeak").format(entry("emuwatch", msg="fault", bed='1"}\n{"level": "'))
    assert "\n" not in line
    assert json.loads(line)["bed"] == '1"}\n{"level": "'


def test_only_a_librarys_repeats_are_thinned():
    keep = RepeatFilter().filter
    assert [keep(entry("aiokafka.conn", at)) for at in (100, 105, 111)] == [True, False, True]
    assert [keep(entry("emuwatch_services.alerts", at)) for at in (100, 100)] == [True, True]
