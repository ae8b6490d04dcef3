"""After an upgrade of numba, try these with it and say so in `IS_TRIED_NUMBA`."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

from emuwatch import machine_code
from emuwatch.machine_code import NotCompiledError, cached, families, never_compiling, only_for

_SOURCE = "def twice(count):\n    return 2 * count\n"


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "installed").mkdir()
    (path := tmp_path / "installed" / "doubling.py").write_text(_SOURCE)
    return path


def started(source):
    """The function as a new process would find it."""
    names = {"__name__": "builtins"}
    exec(compile(source.read_text(), source, "exec"), names)
    return cached(names["twice"])


def loads(source):
    try:
        with never_compiling():
            return started(source)(5) == 10
    except NotCompiledError:
        return False


def refuse_writes(monkeypatch, folder):
    """Permissions would not stop root."""
    replace = machine_code.os.replace

    def refusing(draft, path):
        if Path(path).is_relative_to(folder):
            raise OSError(30, "Read-only file system")
        replace(draft, path)

    monkeypatch.setattr(machine_code.os, "replace", refusing)


def test_an_installation_is_read_where_it_cannot_be_written_or_has_moved(source, monkeypatch):
    assert not loads(source)
    started(source)(5)
    image = shutil.move(source.parent, source.parent.with_name("image"))
    refuse_writes(monkeypatch, image)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(image.with_name("empty volume")))
    assert loads(image / source.name)


def test_code_is_kept_in_the_users_cache_if_not_in_the_installation(source, monkeypatch):
    refuse_writes(monkeypatch, source.parent)
    started(source)(5)
    assert loads(source)


def test_whoever_can_read_the_source_can_read_its_code_whatever_the_umask(source):
    source.parent.chmod(0o755)
    source.chmod(0o644)
    usual = os.umask(0o077)
    try:
        started(source)(5)
    finally:
        os.umask(usual)
    kept = source.parent / "__pycache__"
    assert [each.stat().st_mode & 0o777 for each in (kept, *kept.iterdir())] == [
        0o755,
        0o644,
        0o644,
    ]


def test_it_still_runs_with_nowhere_to_keep_code(source, monkeypatch, tmp_path):
    refuse_writes(monkeypatch, tmp_path)
    assert started(source)(5) == 10
    assert not loads(source)


@pytest.mark.parametrize("kind", ["nbi", "nbc"])
def test_a_file_that_was_cut_short_is_compiled_again(source, kind):
    started(source)(5)
    (file,) = source.parent.glob(f"__pycache__/*.{kind}")
    file.write_bytes(file.read_bytes()[:20])
    assert started(source)(5) == 10
    assert loads(source)


def test_an_earlier_releases_code_is_never_run_though_saving_the_new_failed_half_way(source):
    started(source)(5)
    (code,) = source.parent.glob("__pycache__/*.nbc")
    earlier = code.read_bytes()
    source.write_text(_SOURCE.replace("2 *", "3 *"))
    assert started(source)(5) == 15
    code.write_bytes(earlier)
    assert started(source)(5) == 15


def test_a_processor_takes_no_code_that_needs_more_than_it_can_do(monkeypatch):
    needs = machine_code._PORTABLE["x86-64-v3"].split()
    able = dict.fromkeys(needs, True)
    monkeypatch.setattr(machine_code.binding, "get_host_cpu_features", lambda: able)
    assert families.__wrapped__() == ["x86-64-v3", "generic"]
    able["fma"] = False
    assert families.__wrapped__() == ["generic"]


def test_code_for_the_family_loads_on_this_processor_without_the_compiler(source, monkeypatch):
    use = "import sys\nfrom emuwatch.machine_code import cached\n"
    use += "print(cached(twice)(5), 'numba.np.arrayobj' in sys.modules)"
    source.write_text(_SOURCE + use)

    def run():
        return subprocess.check_output([sys.executable, source], text=True).split()

    with monkeypatch.context() as elsewhere:
        for name, value in only_for("generic").items():
            elsewhere.setenv(name, value)
        assert run() == ["10", "True"]
    assert run() == ["10", "False"]
