"""`emuwatch demo` as a user runs it: the broker, the service processes and the database."""

import csv
import signal
import subprocess
import sys
from contextlib import contextmanager

import edfio
import psutil
import psycopg
import pytest

from emuwatch.recordings.simulated_rhythm import SimulatedEvent
from emuwatch.recordings.simulation import SimulatedPatient
from emuwatch_services.demo.embedded import EmbeddedDatabase
from emuwatch_services.demo.pager import LocalPager
from tests.support.stored import stored

EMUWATCH = [sys.executable, "-m", "emuwatch"]


@contextmanager
def demo(*arguments):
    command = [*EMUWATCH, "demo", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.terminate()


def read_until(process, wanted):
    lines = []
    for line in process.stdout:
        lines.append(line)
        if wanted in line:
            return line
    pytest.fail(f"the demo ended without printing {wanted!r}:\n{''.join(lines)}")


def replay(files, folder):
    """Return the pages, and what is in the database afterwards."""
    with LocalPager() as pager:
        options = ["--speed", 60, "--pager-url", pager.url, "--data-dir", folder / "ward"]
        with demo(*files, *options, "--exit-when-done") as process:
            read_until(process, "Ctrl-C")
            children = psutil.Process(process.pid).children(recursive=True)
            output, _ = process.communicate()
    assert process.returncode == 0
    assert output.count(" PAGE ") == len(pager.pages)
    assert len(children) >= 8
    assert [child for child in children if child.is_running()] == []
    with EmbeddedDatabase(folder / "ward") as database:
        with psycopg.connect(database.url()) as connection:
            admissions = [row[0] for row in connection.execute("SELECT admission FROM admissions")]
        return pager.pages, stored(database.url(), admissions)


def assert_analyze_agrees(file, rows, folder):
    out = folder / file.stem
    subprocess.run([*EMUWATCH, "analyze", file, "--out", out, "--no-report"], check=True)

    def table(name):
        with (out / name).open(newline="") as text:
            return list(csv.DictReader(text))

    live = {name: [row[1:] for row in rows[name] if row[0] == file.stem] for name in rows}
    beats_s = [float(row["time_s"]) for row in table("beats.csv")]
    assert [beat[0] for beat in live["beats"]] == pytest.approx(beats_s, abs=3e-6)
    assert len(live["features"]) == len(table("features.csv")) > 0
    assert [
        (kind, f"{raised_s:.3f}", f"{ended_s:.3f}", str(paged).lower())
        for kind, raised_s, ended_s, paged in live["alarms"]
    ] == [(a["kind"], a["raised_s"], a["ended_s"], a["paged"]) for a in table("alarms.csv")]


@pytest.mark.live
def test_replayed_beds_page_once_each_and_store_what_analyze_finds(tmp_path):
    scripts = {
        "fitting": SimulatedEvent("seizure", 200, 50),
        "arrest": SimulatedEvent("asystole", 100, 9),
    }
    files = []
    for seed, (name, event) in enumerate(scripts.items()):
        ecg_mv = SimulatedPatient(seed, duration_s=360, events=[event]).ecg_mv()
        files.append(tmp_path / f"{name}.edf")
        lead = edfio.EdfSignal(ecg_mv, 256, label="ECG", physical_dimension="mV")
        edfio.Edf([lead]).write(files[-1])

    pages, rows = replay(files, tmp_path)

    assert sorted((page["bed"], page["kind"], page["priority"]) for page in pages) == [
        ("arrest", "asystole", "high"),
        ("fitting", "seizure", "high"),
    ]
    assert rows["ecg_seconds"] == [("arrest", 360), ("fitting", 360)]
    for file in files:
        assert_analyze_agrees(file, rows, tmp_path)


@pytest.mark.acceptance
def test_two_real_seizures_page_once_each(data, tmp_path):
    files = [data / "szdb" / "sz01.hea", data / "szdb" / "sz04.hea"]
    pages, rows = replay(files, tmp_path)
    assert sorted((page["bed"], page["kind"]) for page in pages) == [
        ("sz01", "seizure"),
        ("sz04", "seizure"),
    ]
    raised_s = {bed: at_s for bed, kind, at_s, _, _ in rows["alarms"] if kind == "seizure"}
    assert 876 - 30 < raised_s["sz01"] < 876 + 30
    assert 1210 - 30 < raised_s["sz04"] < 1210 + 30
    for file in files:
        assert_analyze_agrees(file, rows, tmp_path)


@pytest.mark.live
def test_the_simulated_ward_pages_and_ctrl_c_leaves_nothing_behind():
    with demo("--speed", 10) as process:
        page = read_until(process, " PAGE ")
        children = psutil.Process(process.pid).children(recursive=True)
        listening = {
            connection.laddr.ip
            for child in children
            if child.name() != "postgres" or child.ppid() == process.pid
            for connection in child.net_connections()
            if connection.status == psutil.CONN_LISTEN
        }
        process.send_signal(signal.SIGINT)
        process.communicate()
    assert "sim-1 (simulated): seizure" in page
    assert listening == {"127.0.0.1"}
    assert process.returncode == 0
    assert [child for child in children if child.is_running()] == []


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["missing.edf"], "missing.edf"),
        (["--speed", "0"], "--speed"),
        (["--pager-url", "pager"], "--pager-url"),
    ],
)
@pytest.mark.live
def test_bad_input_is_refused_before_anything_starts(arguments, cause):
    result = subprocess.run([*EMUWATCH, "demo", *arguments], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert cause in line
