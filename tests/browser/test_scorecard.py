"""The page that `emuwatch evaluate --html` writes."""

import numpy as np
import pytest

from emuwatch.cli.main import main
from tests.support.heartbeats import rise, sinus_times

pytestmark = pytest.mark.browser

NAME = "<img src=x> & Co"


def written(folder, *flags):
    with pytest.raises(SystemExit) as stopped:
        main(["evaluate", str(folder), "--input", "rr", "--html", f"{folder}/card.html", *flags])
    assert stopped.value.code == 0
    return (folder / "card.html").as_uri()


def test_it_compares_models_patient_by_patient_and_needs_nothing_else(browser, tmp_path):
    for name, times_s in (("ill", sinus_times(1500, rise(1250, 70))), ("well", sinus_times(1500))):
        np.savetxt(tmp_path / f"{name}.txt", np.diff(times_s), fmt="%.3f")
    table = f"record,patient,onset_s,offset_s\nill,{NAME},1250,1330\nwell,B,,"
    (tmp_path / "seizures.csv").write_text(table)
    page, asked = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.on("request", lambda request: asked.append(request.url))
    page.goto(address := written(tmp_path, "--starter-models", "--retrain"))
    assert asked == [address]
    assert page.evaluate("document.documentElement.scrollWidth") == 390

    assert page.locator("#results tbody th").all_inner_texts() == [
        *("ictal", "csi", "mspc (starter)", "mspc (retrained)", "svm (starter)", "cardioresp")
    ]
    assert "svm (retrained) was not scored" in page.inner_text(".warning")
    ill, well = page.locator("#patients tbody tr").all()
    assert ill.locator("th").inner_text() == NAME
    assert ill.locator("td").nth(1).inner_text().split("\n") == ["1 of 1", "0.0 a day"]
    assert well.locator("td").last.inner_text().endswith("a day")
    assert "no model" in well.inner_text()
    assert page.locator("#svm path.curve").count() == 2
    assert page.locator("#svm path.chance").count() == 2
    assert "ROC area" in page.inner_text("#svm")

    (seizure,) = page.locator("#seizures article").all()
    assert {"Q", "T²", "SVM decision"} <= set(seizure.locator("text").all_text_contents())
    assert seizure.locator("path.trace").count() == 5
    assert seizure.locator("path.pairs").count() == 4


@pytest.mark.parametrize("marks", ["1,2", ","])
def test_it_says_what_is_missing_from_a_recording_too_short_to_score(browser, tmp_path, marks):
    (tmp_path / "short.txt").write_text("0.8\n" * 9)
    (tmp_path / "seizures.csv").write_text(f"record,onset_s,offset_s\nshort,{marks}")
    page = browser.new_page()
    page.goto(written(tmp_path, "--starter-models"))
    assert page.locator("#patients tbody tr").count() == 1
    assert ("Too few clean beats" in page.content()) == (marks != ",")
    assert "nan" not in page.locator("body").inner_html()
