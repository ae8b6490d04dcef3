import os
import subprocess
import sys

import pytest

from emuwatch import compiling
from emuwatch.cli import entry_points
from emuwatch.cli.main import main
from emuwatch.config.settings import Settings
from emuwatch.errors import InputError
from emuwatch.machine_code import only_for
from emuwatch_services.operations import doctor

HERE = only_for(None)["NUMBA_CPU_NAME"]


def test_nothing_is_left_to_compile_for_a_patient_with_every_sensor():
    """In a process of its own, since other tests call these functions with other types."""
    subprocess.run([sys.executable, "-m", "tests.support.compiled_ahead"], check=True)


@pytest.fixture
def steps(monkeypatch):
    """A cold installation, whose compiler and migration only note that they ran."""
    steps = []
    monkeypatch.setenv("EMUWATCH_KAFKA", "127.0.0.1:9")
    monkeypatch.setenv("EMUWATCH_DATABASE_URL", "postgresql://127.0.0.1:9/none")

    def note(variables, part):
        steps.append((variables["NUMBA_CPU_NAME"], part))

    monkeypatch.setattr(compiling, "_compile", note)
    monkeypatch.setattr(compiling, "is_compiled", lambda: bool(steps))
    monkeypatch.setattr(entry_points, "operation", lambda name: lambda _: steps.append(name))
    return steps


def exit_code(*arguments):
    with pytest.raises(SystemExit) as ended:
        main(list(arguments))
    return ended.value.code


def test_migrate_compiles_before_it_changes_anything_and_only_once(steps):
    assert (exit_code("migrate"), exit_code("migrate")) == (0, 0)
    assert set(steps[:-2]) == {(HERE, part) for part in compiling.PARTS}
    assert steps[-2:] == ["migrate", "migrate"]


def test_compile_makes_code_that_any_processor_can_run(steps):
    assert exit_code("compile") == 0
    assert {(family, part) for family in (HERE, "generic") for part in compiling.PARTS} <= {*steps}


def test_a_compiler_that_fails_stops_compile_but_only_warns_migrate(steps, monkeypatch, capsys):
    def fail(variables, part):
        raise InputError("no room")

    monkeypatch.setattr(compiling, "_compile", fail)
    assert (exit_code("compile"), exit_code("migrate")) == (2, 0)
    assert capsys.readouterr().err.count("no room") == 2


@pytest.fixture
def installed(tmp_path, monkeypatch):
    """An installation of one function, and a shell that has caches of its own."""
    (folder := tmp_path / "installed").mkdir()
    (folder / "part.py").write_text(
        "from emuwatch.machine_code import cached\n@cached\ndef warm_up():\n    pass\n"
    )
    monkeypatch.setattr(compiling, "PARTS", ("part",))
    monkeypatch.setattr(compiling, "families", list)
    monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "numba"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return folder


@pytest.mark.long
def test_compile_keeps_code_in_the_installation_whatever_the_shell_says(installed):
    assert exit_code("compile") == 0
    assert [file.parents[1] for file in installed.parent.rglob("*.nbc")] == [installed]


@pytest.mark.long
def test_compile_fails_rather_than_keep_code_that_no_service_would_find(installed, capsys):
    (installed / "__pycache__").touch()  # permissions would not stop root
    assert exit_code("compile") == 2
    assert "could not be kept" in capsys.readouterr().err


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
