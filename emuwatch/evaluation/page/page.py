"""Puts the scorecard's tables and plots together, in the report's style."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from emuwatch.evaluation import curves, scorecard
from emuwatch.evaluation.cross_validation import RecordingResult
from emuwatch.evaluation.entrants import Entrant
from emuwatch.evaluation.page.curve_plots import draw_curves, draw_overview
from emuwatch.evaluation.page.seizure_plots import LORENZ_BEATS, draw_course, draw_lorenz
from emuwatch.evaluation.scoring import HORIZON_S, Summary
from emuwatch.review import report
from emuwatch.review.report.clock import duration, elapsed

_COLOURS = 12
"""As many as the style sheet has."""


@dataclass(frozen=True)
class _Predictor:
    detector: str
    horizon_s: float
    away_s: float
    rocs: dict[str, curves.Roc | None]
    plot: Markup


@dataclass(frozen=True)
class _Seizure:
    patient: str
    recording: str
    onset_s: float
    length_s: float
    kind: str
    course: Markup
    lorenz: Markup


def as_html(
    results: Sequence[RecordingResult], entrants: Sequence[Entrant], cautions: Sequence[str]
) -> str:
    """`results` must have been traced."""
    names = [entrant.name for entrant in entrants]
    styles = {name: f"c{at % _COLOURS}" for at, name in enumerate(names)}
    summaries = _summaries(results, names)
    patients: dict[str, list[RecordingResult]] = {}
    for result in results:
        patients.setdefault(result.case.patient, []).append(result)
    environment = Environment(
        loader=FileSystemLoader([Path(__file__).parent, *report.__path__]),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(duration=duration, elapsed=elapsed)
    return environment.get_template("scorecard.html").render(
        scorecard=scorecard,
        results=results,
        entrants=entrants,
        cautions=cautions,
        verdicts=scorecard.verdicts(results, names),
        styles=styles,
        summaries=summaries,
        has_seizures=any(result.case.seizures for result in results),
        overview=draw_overview(summaries, styles),
        predictors=[
            _predictor(detector, results, own, summaries, styles)
            for detector in HORIZON_S
            if (own := [e for e in entrants if e.detector == detector and e.name in summaries])
        ],
        patients=[
            (patient, sum(one.recorded_s for one in own) / 3600, _summaries(own, names))
            for patient, own in patients.items()
        ],
        seizures=[
            seizure
            for own in patients.values()
            for one in own
            for seizure in _seizures(one, styles)
        ],
        lorenz_beats=LORENZ_BEATS,
        release=version("emuwatch"),
    )


def _summaries(results: Sequence[RecordingResult], names: Sequence[str]) -> dict[str, Summary]:
    return {name: found for name in names if (found := scorecard.summary_of(results, name))}


def _predictor(
    detector: str,
    results: Sequence[RecordingResult],
    entrants: Sequence[Entrant],
    summaries: dict[str, Summary],
    styles: dict[str, str],
) -> _Predictor:
    sweeps = {entrant.name: curves.sweep(results, entrant) for entrant in entrants}
    rocs = {entrant.name: curves.roc(results, entrant) for entrant in entrants}
    plot = draw_curves(summaries, sweeps, rocs, styles)
    return _Predictor(detector, HORIZON_S[detector], curves.away_s(detector), rocs, plot)


def _seizures(result: RecordingResult, styles: dict[str, str]) -> list[_Seizure]:
    case = result.case
    if (traces := result.traces) is None:
        return []
    return [
        _Seizure(
            case.patient,
            case.path.name,
            onset_s,
            offset_s - onset_s,
            case.seizure_kinds[at] if case.seizure_kinds else "",
            draw_course(result, traces, (onset_s, offset_s), styles),
            draw_lorenz(traces, (onset_s, offset_s)),
        )
        for at, (onset_s, offset_s) in enumerate(case.seizures)
    ]
