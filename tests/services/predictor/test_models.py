"""A bed with models of its own."""

import shutil

import msgspec
import pytest

from emuwatch.detectors import models
from emuwatch.errors import InputError
from emuwatch.messages.detectors import DETECTORS
from emuwatch.messages.health import Fault
from emuwatch.messages.stream import Stream
from emuwatch_services.predictor import service
from emuwatch_services.runtime.agents.stages import Stages
from tests.support.heartbeats import beats_of, features_of, rise, sinus_times

OLD = models.load(models.MspcModel, None)
NEW = msgspec.structs.replace(OLD, q_limit=9.0)


@pytest.fixture(scope="module")
def features():
    return features_of(beats_of(sinus_times(420, rise(300, 70))), DETECTORS)


@pytest.fixture
def start(tmp_path):
    """Starts the service without Kafka, and gives what makes each admission's stage."""
    models.save(NEW, shutil.copytree(models.STARTER_MODELS, tmp_path / "trial"))
    (ward := tmp_path / "ward.toml").write_text('version = 1\n[beds.1]\n[beds.2]\nmodels = "trial"')
    return lambda: Stages(ward, service.prepare).new_stage


@pytest.mark.parametrize(("bed", "model"), [("1", OLD), ("2", NEW), ("unlisted", OLD)])
def test_each_score_names_the_model_of_its_bed(start, features, bed, model):
    (findings,) = start()(Stream(bed, "a")).process(features)
    assert {one.model for one in findings.scores if one.detector == "mspc"} == {model.identifier}


def test_a_missing_model_stops_the_start_and_names_the_bed(start, tmp_path):
    (tmp_path / "trial" / "svm.json").unlink()
    with pytest.raises(InputError, match=r"beds\.2\.models: cannot read the svm model"):
        start()


def test_a_model_that_is_lost_later_is_a_fault_and_seizures_still_page(start, features, tmp_path):
    new_stage = start()
    (tmp_path / "trial" / "svm.json").write_text("")
    findings, fault = new_stage(Stream("2", "a")).process(features)
    assert fault == Fault(
        "predictor", "advisory detector svm has no usable model; ictal still runs"
    )
    assert any(one.detector == "ictal" and one.active for one in findings.detections)
