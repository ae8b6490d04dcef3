"""An evaluation in words and tables."""

import json
import statistics
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

import msgspec

from emuwatch.evaluation.comparison import compare
from emuwatch.evaluation.cross_validation import RecordingResult
from emuwatch.evaluation.entrants import Entrant
from emuwatch.evaluation.scoring import HORIZON_S, Summary, clopper_pearson, summarise
from emuwatch.evaluation.seizure_groups import RISE_GROUPS, rise_group, type_group
from emuwatch.messages.detectors import PAGING_DETECTOR

FORMAT = 1
SIGNIFICANT = 0.05


def summary_of(results: Iterable[RecordingResult], detector: str) -> Summary | None:
    outcomes = [result.outcomes[detector] for result in results if detector in result.outcomes]
    return summarise(outcomes) if outcomes else None


@dataclass(frozen=True)
class Group:
    """One detector on some of the seizures."""

    seizures: int
    hits: int
    sensitivity_interval: tuple[float, float]
    median_delay_s: float | None


def groups_of(results: Iterable[RecordingResult], detector: str) -> dict[str, dict[str, Group]]:
    """By `type` and by `rise`. Seizures that were merged go by the first of them."""
    sorted_by: dict[str, dict[str, list[tuple[bool, float | None]]]] = {
        "type": {},
        "rise": {name: [] for name in RISE_GROUPS},
    }
    for result in results:
        if (outcome := result.outcomes.get(detector)) is None:
            continue
        case = result.case
        each = zip(outcome.seizures_s, outcome.hits, outcome.delay_of_each_s, strict=True)
        for (start_s, _), hit, delay_s in each:
            _, at = max((on, at) for at, (on, _) in enumerate(case.seizures) if on <= start_s)
            kind = type_group(case.seizure_kinds[at] if case.seizure_kinds else "")
            sorted_by["type"].setdefault(kind, []).append((hit, delay_s))
            sorted_by["rise"][rise_group(result.rises_bpm[at])].append((hit, delay_s))
    return {
        by: {name: _group(members) for name, members in groups.items() if members}
        for by, groups in sorted_by.items()
    }


def _group(members: Sequence[tuple[bool, float | None]]) -> Group:
    hits = sum(hit for hit, _ in members)
    delays_s = [delay_s for _, delay_s in members if delay_s is not None]
    median_s = statistics.median(delays_s) if delays_s else None
    return Group(len(members), hits, clopper_pearson(hits, len(members)), median_s)


def pages_per_day(results: Sequence[RecordingResult]) -> dict[str, float]:
    """For each kind of alarm, the commonest first."""
    counts = sum((Counter(result.pages) for result in results), Counter[str]())
    days = max(sum(result.recorded_s for result in results), 1.0) / 86400
    return {kind: count / days for kind, count in counts.most_common()}


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Markdown, lined up so that it reads in a terminal too."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    lines.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, line, widths))} |" for line in lines)


def found(summary: Summary | Group) -> str:
    if summary.sensitivity_interval is None:
        return "-"
    low, high = summary.sensitivity_interval
    return f"{summary.hits} of {summary.seizures} ({100 * low:.0f}-{high:.0%})"


def timing(summary: Summary | Group) -> str:
    if (delay_s := summary.median_delay_s) is None:
        return "-"
    return f"{abs(delay_s):.0f} s {'before' if delay_s < 0 else 'after'}"


def false_alarms(summary: Summary) -> str:
    rates = (summary.false_alarms_per_day, *summary.false_alarms_per_day_interval)
    rate, low, high = (f"{rate:.{0 if rates[0] >= 10 else 1}f}" for rate in rates)
    return f"{rate} ({low}-{high}), n={summary.false_alarms}"


def p_value(value: float | None) -> str:
    return "-" if value is None else "<0.001" if value < 0.001 else f"{value:.3f}"


def verdicts(results: Sequence[RecordingResult], detectors: Sequence[str]) -> list[str]:
    """What a reader must not miss."""
    lines = []
    for name in detectors:
        summary = summary_of(results, name)
        if summary and summary.p_value is not None and summary.p_value >= SIGNIFICANT:
            count = (
                "this seizure" if summary.seizures == 1 else f"these {summary.seizures} seizures"
            )
            lines.append(f"{name} did no better than chance on {count}.")
        if reasons := [result.unscored[name] for result in results if name in result.unscored]:
            lines.append(
                f"{name} was not scored on {len(reasons)} of {len(results)} recordings, as the "
                f"other patients gave no model: {reasons[0]}. Pass --models or --starter-models."
            )
    return lines


def comparison_table(results: Sequence[RecordingResult]) -> str | None:
    rows = [
        [
            one.measure,
            str(one.seizures),
            f"{one.median_at_onset:.2f}",
            f"{one.median_seizure_free:.2f}",
            p_value(one.p_value),
        ]
        for one in compare([result.pairs for result in results])
    ]
    header = ["Median (nats)", "Seizures", "Around onset", "Seizure-free", "Kruskal-Wallis p"]
    return table(header, rows) if rows else None


def groups_table(results: Sequence[RecordingResult], detector: str) -> str | None:
    rows = [
        [f"{by.capitalize()}: {name}", found(group), timing(group)]
        for by, groups in groups_of(results, detector).items()
        for name, group in groups.items()
    ]
    return (
        table([f"{detector}, by type and heart-rate rise", "Seizures", "Median"], rows)
        if rows
        else None
    )


def _all_pages(results: Sequence[RecordingResult]) -> str:
    rates = pages_per_day(results)
    kinds = ", ".join(f"{kind} {rate:.1f}" for kind, rate in rates.items())
    total = f"Alarms a day that would page, true or false: {sum(rates.values()):.1f}"
    return f"{total} ({kinds})." if kinds else f"{total}."


HEADER = ("Seizures", "By chance", "Median", "False a day", "Warning", "Scored", "p")


def cells(summary: Summary) -> list[str]:
    """One for each column of `HEADER`."""
    return [
        found(summary),
        f"{summary.hits_by_chance:.1f}" if summary.seizures else "-",
        timing(summary),
        false_alarms(summary),
        f"{summary.warning_fraction:.1%}",
        f"{summary.scored_fraction:.0%}",
        p_value(summary.p_value),
    ]


def extent(results: Sequence[RecordingResult]) -> str:
    cases = [result.case for result in results]
    return (
        f"Recordings {len(cases)}, patients {len({case.patient for case in cases})}, "
        f"hours {sum(result.recorded_s for result in results) / 3600:.1f}, "
        f"seizures {sum(len(case.seizures) for case in cases)}"
    )


def legend(entrants: Sequence[Entrant]) -> str:
    horizons = ", ".join(
        f"{name} {horizon_s / 60:.0f} min"
        for name, horizon_s in HORIZON_S.items()
        if any(entrant.detector == name for entrant in entrants)
    )
    return (
        "Brackets hold 95% intervals. Median is from onset to alarm. Warning and Scored are shares "
        "of the time.\nBy chance is how many seizures the same alarms would hit at random times, "
        "and p the chance of as many as they did."
        + (f"\nA prediction counts only before onset: {horizons}." if horizons else "")
    )


def as_text(
    results: Sequence[RecordingResult], entrants: Sequence[Entrant], cautions: Sequence[str]
) -> str:
    detectors = [entrant.name for entrant in entrants]
    rows = [[name, *cells(summary)] for name in detectors if (summary := summary_of(results, name))]
    parts = [
        extent(results),
        table(["Detector", *HEADER], rows),
        legend(entrants),
        groups_table(results, PAGING_DETECTOR if PAGING_DETECTOR in detectors else detectors[0]),
        _all_pages(results),
        comparison_table(results),
        "\n".join([*verdicts(results, detectors), *cautions]),
    ]
    return "\n\n".join(filter(None, parts))


def as_json(
    results: Sequence[RecordingResult], entrants: Sequence[Entrant], cautions: Sequence[str]
) -> str:
    detectors = [entrant.name for entrant in entrants]
    summaries = {name: summary_of(results, name) for name in detectors}
    recordings = [
        {
            "path": str(result.case.path),
            "patient": result.case.patient,
            "seizures_s": result.case.seizures,
            "seizure_types": result.case.seizure_kinds,
            "rises_bpm": result.rises_bpm,
            "gaps_s": result.gaps,
            "pages": result.pages,
            "limits": result.limits,
            "detectors": {
                name: asdict(outcome) | {"alarms_s": result.alarms[name]}
                for name, outcome in result.outcomes.items()
            },
            "unscored": result.unscored,
        }
        for result in results
    ]
    document = {
        "format": FORMAT,
        "detectors": {name: asdict(summary) for name, summary in summaries.items() if summary},
        "models": {
            entrant.name: {
                "detector": entrant.detector,
                "identifier": model.identifier,
                "trained_on": msgspec.to_builtins(model.trained_on),
                "training": msgspec.to_builtins(model.training or None),
            }
            for entrant in entrants
            if (model := entrant.model)
        },
        "cautions": cautions,
        "groups": {
            name: {
                by: {key: asdict(group) for key, group in groups.items()}
                for by, groups in groups_of(results, name).items()
            }
            for name in detectors
        },
        "pages_per_day": pages_per_day(results),
        "comparisons": [asdict(one) for one in compare([result.pairs for result in results])],
        "recordings": recordings,
    }
    return json.dumps(document, indent=2) + "\n"
