import json
import shutil

import pytest

from emuwatch.detectors.models import STARTER_MODELS, MspcModel, SvmModel, load, save
from emuwatch.detectors.stage import check_models
from emuwatch.errors import InputError
from emuwatch.messages.detectors import DETECTORS


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(STARTER_MODELS, tmp_path / "models")


def change(path, **fields):
    path.write_text(json.dumps(json.loads(path.read_text()) | fields))


@pytest.mark.parametrize("kind", [MspcModel, SvmModel])
def test_a_model_says_what_it_was_trained_on_and_survives_a_round_trip(kind, tmp_path):
    model = load(kind, None)
    assert "szdb" in model.trained_on.description
    save(model, tmp_path)
    assert load(kind, tmp_path) == model


def test_a_models_name_follows_its_content_and_not_its_layout(folder):
    change(folder / "mspc.json")
    assert load(MspcModel, folder).identifier == load(MspcModel, None).identifier
    change(folder / "mspc.json", q_limit=1.0)
    assert load(MspcModel, folder).identifier != load(MspcModel, None).identifier


@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("mspc", {"format": 3}, "format 3"),
        ("mspc", {"mean": [1.0]}, "`mean` needs 8 numbers"),
        ("mspc", {"scale": [0.0] * 8}, "scale"),
        ("mspc", {"components": []}, "`components` is empty"),
        ("mspc", {"features": ["a"]}, "`features` must be"),
        ("svm", {"weights": [1.0]}, "`weights` needs"),
        ("svm", {"window_s": 65}, "window_s"),
        ("svm", {"gamma": float("nan")}, "malformed"),
    ],
)
def test_a_bad_model_is_refused_with_the_cause(folder, name, fields, cause):
    change(folder / f"{name}.json", **fields)
    with pytest.raises(InputError, match=f"{name}.json.*{cause}"):
        check_models(DETECTORS, folder)


def test_a_missing_model_matters_only_to_its_own_detector(folder):
    (folder / "svm.json").unlink()
    check_models(["ictal", "mspc"], folder)
    with pytest.raises(InputError, match="cannot read the svm model"):
        check_models(["svm"], folder)
