"""Nothing public in a release has gone. Additions are fine."""

import asyncio
import inspect
import json
from types import SimpleNamespace

import msgspec
import pytest
import typer

from emuwatch.alarms.paging.pages import Page, PageEvent
from emuwatch.cli.main import build
from emuwatch.config.settings import Settings
from emuwatch.config.ward_file import WardConfig
from emuwatch.messages.envelope import decode
from emuwatch_services.alerts.page_sender import PageSender
from emuwatch_services.station.app import create_app
from emuwatch_services.station.options import Options
from tests.released import interface
from tests.released.files import EPOCH, FOLDER, SECOND, missing, read, read_json, run
from tests.services.alerts.receivers import HttpReceiver

RELEASED = read_json("interface.json")
CORPUS = FOLDER / "corpus"
each_release = pytest.mark.parametrize(
    "release", [RELEASED, read_json("interface.json.gz", SECOND)], ids=["0.1.0", "0.2.0"]
)


def assert_accepts(released, found, name):
    assert found["takes_value"] == released["takes_value"], name
    assert found["required"] <= released["required"], name
    assert found["repeats"] >= released["repeats"], name
    if released["choices"] and found["choices"]:
        assert missing(released["choices"], found["choices"]) == [], name


@each_release
def test_every_command_line_still_parses(release):
    commands = interface.commands(typer.main.get_command(build()))
    assert missing(release["commands"], commands) == []
    for name, released in release["commands"].items():
        flags, arguments = commands[name]["flags"], commands[name]["arguments"]
        assert missing(released["flags"], flags) == [], name
        assert len(arguments) >= len(released["arguments"]), name
        for flag, about in released["flags"].items():
            assert_accepts(about, flags[flag], f"{name} {flag}")
        for about, argument in zip(released["arguments"], arguments, strict=False):
            assert_accepts(about, argument, f"{name} {about['name']}")
        added = [flags[flag] for flag in missing(flags, released["flags"])]
        added += arguments[len(released["arguments"]) :]
        assert not any(each["required"] for each in added), name


@each_release
def test_every_route_takes_and_returns_what_it_did(release, tmp_path):
    app = create_app(SimpleNamespace(options=Options(tmp_path)))
    assert missing(release["routes"], interface.routes(app)) == []
    operations = interface.operations(app.openapi())
    for route, released in release["operations"].items():
        found = operations[route]
        assert missing(released["takes"], found["takes"]) == [], route
        assert missing(released["returns"], found["returns"]) == [], route
        assert missing(found["requires"], released["requires"]) == [], route


@each_release
def test_every_variable_is_still_read(release):
    environment = interface.Environment()
    Options.from_environment(Settings.from_environment(environment), environment)
    assert missing(release["variables"], environment.asked) == []


@each_release
def test_analyze_writes_the_same_files_and_columns(release, tmp_path):
    run("analyze", CORPUS / "A-seizure.txt", "--input", "rr", "--out", tmp_path, "--no-report")
    for name, columns in release["analyze"].items():
        assert missing(columns, interface.header((tmp_path / name).read_bytes())) == [], name


def test_the_scorecard_keeps_its_keys(tmp_path):
    card, recordings = tmp_path / "card.json", [CORPUS / "A-seizure.txt", CORPUS / "A-calm.txt"]
    run("evaluate", *recordings, "--input", "rr", "--models", FOLDER / "models", "--json", card)
    assert missing(RELEASED["scorecard"], interface.keys(card.read_text())) == []


def test_a_webhook_page_keeps_its_fields_and_their_types():
    alarm = decode(msgspec.msgpack.decode(read("messages.msgpack"))["Alarm"]).payload
    page = Page(
        page_id="p1",
        event=PageEvent.RAISED,
        recipient="ward",
        alarm=alarm,
        others=(alarm,),
        at=EPOCH,
        happened_at=EPOCH,
    )
    with HttpReceiver() as receiver:
        route = {"type": "webhook", "url": receiver.url}
        sender = PageSender(WardConfig.model_validate({"routes": {"phones": route}}))
        assert asyncio.run(sender.send(page, "phones", "101")) is None
    body = receiver.requests[0].body
    assert missing(interface.keys(read("webhook.json")), interface.keys(body)) == []
    for name, value in read_json("webhook.json").items():
        assert value is None or type(json.loads(body)[name]) is type(value), name


def assert_binds(released, function, name):
    """The shortest and the longest released call, by position and by keyword."""
    signature = inspect.signature(function)
    positional = [each.rstrip("=") for each in released[: [*released, "*"].index("*")]]
    assert [each.rstrip("=") for each in interface.parameters(function)[: len(positional)]] == (
        positional
    ), name
    every = [each.rstrip("=") for each in released if each != "*"]
    required = [each for each in every if each in released]
    try:
        signature.bind(**dict.fromkeys(required))
        signature.bind(**dict.fromkeys(every))
        signature.bind(*positional, **dict.fromkeys(every[len(positional) :]))
    except TypeError as error:
        pytest.fail(f"{name}: {error}")


@pytest.mark.parametrize("module", sorted({name.split(":")[0] for name in RELEASED["python"]}))
def test_python_names_import_and_released_calls_bind(module):
    for name, parameters in RELEASED["python"].items():
        if name.startswith(f"{module}:"):
            found = interface.resolve(name)
            if parameters is not None:
                assert_binds(parameters, found, name)


def test_enumerations_keep_their_values():
    for name, values in RELEASED["enumerations"].items():
        assert missing(values, [member.value for member in interface.resolve(name)]) == [], name
