import time
from itertools import count

import pytest

from emuwatch.errors import InputError
from emuwatch_services.runtime.process.ward_watch import WardWatch


def ward(name):
    return f'version = 1\nname = "{name}"\n'


@pytest.fixture
def path(tmp_path):
    (path := tmp_path / "ward.toml").write_text(ward("A"))
    return path


@pytest.fixture
def look():
    clock = count(time.monotonic() + 60, 2)

    def look(watch, times=2):
        for _ in range(times):
            watch.look(next(clock))

    return look


def test_a_change_is_adopted_once_and_only_when_it_is_steady(path, look):
    names = []
    watch = WardWatch(path, lambda config: names.append(config.name))
    first = watch.digest
    for name in "BC":
        path.write_text(ward(name))
        look(watch, 1)
    assert (names, watch.digest) == (["A"], first)
    look(watch, 20)
    assert (names, watch.config.name, watch.problem) == (["A", "C"], "C", None)
    assert first != watch.digest == WardWatch(path).digest


@pytest.mark.parametrize(
    ("content", "why"),
    [
        (None, "No such file"),
        (b"", "version: missing"),
        (b'version = 1\nname = "B', "not valid TOML"),
        (b"version = 1\nnmae = 1", "nmae"),
        (b"\xff\xfe", "not UTF-8"),
    ],
)
def test_a_bad_file_keeps_the_old_one_until_that_is_put_back(path, look, content, why):
    adopted = []
    watch = WardWatch(path, adopted.append)
    digest = watch.digest
    path.unlink() if content is None else path.write_bytes(content)
    look(watch)
    assert why in watch.problem
    assert (watch.config.name, watch.digest) == ("A", digest)
    with pytest.raises(InputError, match=why):
        WardWatch(path)
    path.write_text(ward("A"))
    look(watch)
    assert (watch.problem, len(adopted)) == (None, 1)


def test_a_file_refused_for_want_of_a_secret_is_taken_when_that_arrives(path, look):
    def adopt(config):
        for route in config.routes.values():
            route.url.read("url")

    watch = WardWatch(path, adopt)
    path.write_text(ward("B") + '[routes.a]\ntype = "webhook"\nurl = {file = "url"}\n')
    look(watch)
    assert (watch.config.name, "cannot read" in watch.problem) == ("A", True)
    path.with_name("url").write_text("http://127.0.0.1/")
    look(watch, 5)
    assert (watch.config.name, watch.problem) == ("B", None)


def test_a_fault_in_adopting_is_a_problem_and_not_the_end_of_the_service(path, look):
    watch = WardWatch(path, lambda config: {"A": None}[config.name])
    path.write_text(ward("B"))
    look(watch)
    assert (watch.config.name, "unexpected KeyError" in watch.problem) == ("A", True)


def test_the_digest_is_of_what_was_adopted_though_the_file_changed_meanwhile(path):
    digest = WardWatch(path).digest
    assert WardWatch(path, lambda _: path.write_text(ward("B"))).digest == digest


def test_with_no_file_there_is_nothing_to_follow(look):
    look(watch := WardWatch(None), 10)
    assert (watch.config.name, watch.digest, watch.problem) == ("EMU", "", None)
