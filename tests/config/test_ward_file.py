import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from emuwatch.config import limits, routes, ward_file
from emuwatch.config.secrets import Secret
from emuwatch.config.ward_file import load_ward
from emuwatch.errors import InputError

ROOT = Path(__file__).parents[2]
HOOK = 'routes.p = {type = "webhook", url = "http://127.0.0.1/"}\n'


@pytest.fixture
def load(tmp_path):
    def load(text, version="version = 1\n", encoding="utf-8"):
        (tmp_path / "ward.toml").write_text(version + text, encoding=encoding)
        return load_ward(tmp_path / "ward.toml")

    return load


def test_the_example_loads_with_none_of_its_secrets_present():
    ward = load_ward(ROOT / "deploy" / "ward.example.toml")
    assert ward.order_for("1") == ("nurse", "charge-nurse", "doctor")
    assert (ward.order_for("7")[0], ward.preset_for("7")) == ("childrens-nurse", "child")


def test_with_no_file_the_limits_are_the_defaults_and_nobody_is_paged():
    ward = load_ward(None)
    assert (ward.preset_limits["adult"], ward.order_for("1")) == (limits.ADULT, ())


def test_one_route_is_enough_to_page(load):
    ward = load(HOOK, encoding="utf-8-sig")
    assert ward.everyone[ward.order_for("any")[0]].routes == ("p",)


def test_a_preset_is_its_defaults_then_the_wards_limits_then_its_own(load):
    presets = load(
        "limits = {seizure_risk.page = true, tachycardia.sustained_s = 20}\n"
        "presets = {child.tachycardia.sustained_s = 10, athlete.bradycardia.below_bpm = 32}"
    ).preset_limits
    assert all(each.seizure_risk.page for each in presets.values())
    named = [presets[name] for name in ("adult", "child", "infant", "athlete")]
    assert [each.tachycardia.sustained_s for each in named] == [20, 10, 20, 20]
    assert [each.bradycardia.below_bpm for each in named] == [40, 45, 70, 32]


@pytest.mark.parametrize("name", ["infant", "toddler", "adolescent"])
def test_a_wards_own_preset_of_a_built_in_name_still_starts_from_the_adults(load, name):
    own = load(f"presets.{name}.bradycardia.below_bpm = 65").preset_limits[name]
    assert own == limits.ADULT.changed({"bradycardia": {"below_bpm": 65}})
    assert load("").preset_limits[name].seizure.age_band == name


def test_a_preset_can_start_from_any_built_in_one(load):
    presets = load("presets.cot = {starts_from = 'infant', asystole.after_s = 3}").preset_limits
    assert presets["cot"] == presets["infant"].changed({"asystole": {"after_s": 3}})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("timzone = 'UTC'", "timzone: unknown key"),
        ("timezone = 'Mars/Base'", "timezone: 'Mars/Base' is not a time zone"),
        ("timezone = 'Europe'", "timezone: 'Europe' is not a time zone"),
        ("beds = ['1']", "beds: should be a table"),
        ("beds.' 1' = {}", "must be 1 to 64 printable characters"),
        ("presets.cot.starts_from = 'baby'", "starts_from: no built-in preset is called 'baby'"),
        ("beds.1.preset = 'baby'", "beds.1.preset: no preset is called 'baby'"),
        ("beds.1.source.type = 'usb'", "beds.1.source.type: should be one of"),
        ("beds.1.source = {type = 'rda'}", "beds.1.source.host: missing"),
        ("beds.1.source = {type = 'rda', host = 'h', prot = 1}", "beds.1.source.prot: unknown key"),
        ("detectors.enabled = ['magic']", "detectors.enabled: no detector is called 'magic'"),
        ("limits.asystole.enabled = false", "limits.asystole: asystole cannot be switched off"),
        ("presets.child.asystole.page = false", "presets.child.asystole: asystole cannot be"),
        ("limits.asystole.after_s = 60", "limits.asystole.after_s: should be less than or equal"),
        ("limits.asystole.after_s = nan", "limits.asystole.after_s: should be a finite number"),
        ("limits.lead_off.page_after_s = true", "page_after_s: should be a valid number"),
        ("limits.seizure.page = 'no'", "limits.seizure.page: should be true or false"),
        ("limits.hiccup.page = true", "limits.hiccup: unknown key"),
        ("limits = {bradycardia.below_bpm = 99, tachycardia.above_bpm = 90}", "must be less than"),
        ("routes.p.url = 'http://h/'", "routes.p.type: missing"),
        ("routes.p = {type = 'webhook', url = 'h/hunter2'}", "routes.p.url: must be an http"),
        ("routes.p = {type = 'webhook', url = 'http://h:x/'}", "routes.p.url: must be an http"),
        ("routes.p = {type = 'webhook', url = {}}", "routes.p.url: give either `env` or `file`"),
        ("routes.p = {type = 'apprise', url = 'x://hunter2'}", "routes.p.url: keep secrets out"),
        ("routes.p = {type = 'wctp', url = 'http://h/'}", "addresses.p: a WCTP route needs"),
        ("routes.p = {type = 'hl7', host = 'h', port = 0}", "routes.p.port: should be greater"),
        (HOOK + "recipients.n.routes = ['q']", "recipients.n.routes: no route is called 'q'"),
        (HOOK + "recipients.n.routes = []", "recipients.n.routes: should not be empty"),
        (HOOK + "recipients.n.routes = 'p'", "recipients.n.routes: should be a list"),
        (HOOK + "escalation.order = ['n']", "escalation.order: no recipient is called 'n'"),
        (HOOK + "escalation.order = ['ward', 'ward']", "'ward' is there twice"),
        (HOOK + "escalation.technical = ['ward']", "name who is paged about patients"),
        ("name = ", "is not valid TOML"),
    ],
)
def test_a_mistake_is_refused_in_one_line_with_the_key_and_the_reason(load, text, cause):
    with pytest.raises(InputError) as refusal:
        load(text)
    (line,) = str(refusal.value).splitlines()
    assert cause in line
    assert "ward.toml" in line
    assert "hunter2" not in line


def test_a_file_that_is_absent_unversioned_newer_or_not_utf_8_is_refused(load, tmp_path):
    with pytest.raises(InputError, match="cannot read the ward configuration"):
        load_ward(tmp_path / "absent.toml")
    with pytest.raises(InputError, match="start the file with `version = 1`"):
        load("", version="")
    for written in ('"1"', "1.0", "true"):
        with pytest.raises(InputError, match="a whole number, with no quotes: `version = 1`"):
            load("", version=f"version = {written}")
    with pytest.raises(InputError, match="late_after_s: should be a number, with no quotes"):
        load('late_after_s = "30"')
    with pytest.raises(InputError, match="version: is 2; this release reads 1"):
        load("new_key = 1", version="version = 2\n")
    with pytest.raises(InputError, match="save it as UTF-8"):
        load("", encoding="utf-16")


def test_a_secret_comes_from_a_variable_or_from_a_file_beside_the_configuration(
    load, tmp_path, monkeypatch
):
    (tmp_path / "token").write_text("sesame\n")
    monkeypatch.setenv("TOKEN_FILE", str(tmp_path / "token"))
    route = load("routes.p = {type = 'apprise', url.file = 'token'}").routes["p"]
    assert route.url.read("key") == Secret(env="TOKEN").read("key") == "sesame"


def test_every_key_is_documented():
    manual = "".join(
        (ROOT / "docs" / name).read_text() for name in ("configuration.md", "pagers.md")
    )
    keys = {
        key
        for module in (limits, routes, ward_file)
        for model in vars(module).values()
        if isinstance(model, type) and issubclass(model, BaseModel)
        for key in model.model_fields
    }
    assert keys - set(re.findall(r"\w+", " ".join(re.findall(r"`[^`\n]+`", manual)))) == set()
