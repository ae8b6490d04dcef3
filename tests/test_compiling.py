import subprocess
import sys

import pytest

from emuwatch import compiling
from emuwatch.cli import entry_points
from emuwatch.cli.main import main
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch_services.operations import doctor


def test_nothing_is_left_to_compile_for_a_patient_with_every_sensor():
    """In a process of its own, since other tests call these functions with other types."""
    subprocess.run([sys.executable, "-m", "tests.support.compiled_ahead"], check=True)


@pytest.fixture
def steps(monkeypatch):
    """A cold installation, whose compiler and migration only note that they ran."""
    steps = []
    monkeypatch.setenv("EMUWATCH_KAFKA", "127.0.0.1:9")
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", "postgresql://127.0.0.1:9/none")
    monkeypatch.setattr(compiling, "_compile", lambda family, part: steps.append((family, part)))
    monkeypatch.setattr(compiling, "is_compiled", lambda: bool(steps))
    monkeypatch.setattr(entry_points, "operation", lambda name: lambda _: steps.append(name))
    return steps


def exit_code(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    return ended.value.code


def test_migrate_compiles_before_it_changes_anything_and_only_once(steps):
    assert (exit_code("migrate"), exit_code("migrate")) == (0, 0)
    assert set(steps[:-2]) == {(None, part) for part in compiling.PARTS}
    assert steps[-2:] == ["migrate", "migrate"]


def test_compile_makes_code_that_any_processor_can_run(steps):
    assert exit_code("compile") == 0
    assert {(family, part) for family in (None, "generic") for part in compiling.PARTS} <= {*steps}


def test_code_that_cannot_be_kept_fails_compile_but_only_warns_migrate(steps, monkeypatch, capsys):
    monkeypatch.setattr(compiling, "is_compiled", lambda: False)
    assert (exit_code("compile"), exit_code("migrate")) == (2, 0)
    assert capsys.readouterr().err.count("could not be kept") == 2


def test_a_compiler_that_fails_is_named(monkeypatch):
    monkeypatch.setattr(sys, "executable", "false")
    with pytest.raises(InputError, match=r"compiling emuwatch\.ecg\.stage failed"):
        compiling.compile_all(portable=False)


def test_doctor_warns_that_a_restart_would_compile(monkeypatch):
    def parts():
        return [check.part for check in doctor.run(Settings()) if check.verdict == "warning"]

    monkeypatch.setattr(doctor, "is_compiled", lambda: False)
    assert "compiled code" in parts()
    monkeypatch.setattr(doctor, "is_compiled", lambda: True)
    assert "compiled code" not in parts()
