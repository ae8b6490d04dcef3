"""Marks that were once misjudged, beside a real seizure from 240 s to 336 s."""

import json

import pytest

from tests.cli.test_seizure_labels import FOUND, run

__all__ = ["run"]
pytestmark = pytest.mark.acceptance

BARE = "--seizure-label onset --seizure-end-label offset"
GBK = "--seizure-label 癫痫发作开始 --seizure-end-label 发作结束"


@pytest.fixture
def events(data):
    if not (folder := data.parent / "cases" / "events").is_dir():
        pytest.skip(f"{folder} is absent")
    return folder


@pytest.mark.parametrize(
    ("recording", "table", "count", "shown"),
    [
        ("night.edf", "mne_annotations.csv", 1, "'Nurse in room' not counted"),
        ("night.edf", "marker_words.tsv", 1, "'non-epileptic seizure' not counted"),
        ("night.edf", "per_channel_labels.csv", 1, ""),
        ("night.edf", "no_seizure_annotations.csv", 0, ""),
        ("night.edf", "background_only.csv_bi", 0, ""),
        ("french.edf", "", 1, "'Crise (non épileptique)' not counted"),
        ("bare_onset/night.edf", "", 0, "'offset', 'onset' not counted"),
        ("gbk.edf", "", 0, "in GBK it has '癫痫发作开始', '发作结束'"),
    ],
)
def test_analyze(run, events, recording, table, count, shown):
    named = ["--seizures", str(events / table)] if table else []
    said = run("analyze", str(events / recording), *named)
    assert (f": {count}. " in said.out, said.out.count(FOUND)) == (True, count)
    assert shown in said.err if shown else not said.err


@pytest.mark.parametrize(
    ("place", "labels"), [("annotated", ""), ("bids", ""), ("bare_onset", BARE), ("gbk.edf", GBK)]
)
def test_evaluate(run, events, tmp_path, place, labels):
    if labels:
        assert "may be seizures" in run("evaluate", str(events / place), code=2).err
    said = run("evaluate", str(events / place), *labels.split(), "--json", "card.json")
    (recording,) = json.loads((tmp_path / "card.json").read_text())["recordings"]
    assert recording["seizures_s"] == [[240, 336]]
    assert ("| 1 of 1 " in said.out, "n=0" in said.out) == (True, True)
