"""How much `ictal`'s figures owe to its two margins: `make bench-ictal-margins`.

It scores a grid of margins on szdb and nsr2db. Then, for each person in turn, it chooses
them on everybody else and scores that person with them. The rules themselves were designed with
all of these recordings in view, which no such exercise can undo.
"""

import dataclasses
import itertools

from benchmarks.detectors import cases_of
from emuwatch.detectors.detector import UnsentFindings
from emuwatch.detectors.ictal import LIMITS, PLATEAU, SURGE, Ictal
from emuwatch.evaluation import scorecard
from emuwatch.evaluation.corpus import Case
from emuwatch.evaluation.scoring import DetectorResult, score, summarise
from emuwatch.messages.analysis import FeatureRow
from training.beat_records import data_folder

SURGE_MARGINS = [LIMITS[SURGE].margin + change for change in (-4, -2, 0, 2, 4)]
PLATEAU_MARGINS = [LIMITS[PLATEAU].margin + change for change in (-6, -3, 0, 3, 6)]
GRID = list(itertools.product(SURGE_MARGINS, PLATEAU_MARGINS))
_QUIET = min(limit.lowest for limit in LIMITS.values())

Margins = tuple[float, float]


class Leader(Ictal):
    """Does the work that no margin affects, once for the whole grid."""

    rises = (0.0, 0.0)

    def _rises(self, second, now_s):
        self.rises = super()._rises(second, now_s)
        return self.rises


class Follower(Ictal):
    """The real decisions and calibration, on the leader's heart rate. It sleeps during calm."""

    def __init__(self, leader: Leader, margins: Margins) -> None:
        limits = {
            name: LIMITS[name]._replace(margin=margin)
            for name, margin in zip((SURGE, PLATEAU), margins, strict=True)
        }
        self.plan = dataclasses.replace(Ictal.plan, limit=lambda name, of: limits[name].learn(of))
        super().__init__(UnsentFindings(), None, None)
        self.leader = leader

    def _rises(self, second, now_s):
        return self.leader.rises

    def _convulsion(self, second, now_s):
        return 0.0

    def wake(self, second) -> None:
        mine, lead = self.state, self.leader.state
        mine.pulse, mine.csi, mine.csi_s, mine.now_s = lead.pulse, lead.csi, lead.csi_s, lead.now_s
        self.on_second(second)
        if self.active:
            self.baseline.suspect(self.status.onset_s, lead.now_s)


def sweep(case: Case) -> dict[Margins, DetectorResult]:
    leader = Leader(UnsentFindings(), None, None)
    followers = [Follower(leader, margins) for margins in GRID]
    memory, busy = leader.baseline.memory, False
    for message in case.features(["ictal"]):
        leader.outbox.scores.clear()
        for item in message.items:
            if isinstance(item, FeatureRow):
                leader.on_row(item)
                continue
            step, peaks = memory.step, memory.current
            leader.on_second(item)
            if memory.step != step:
                for follower in followers:
                    follower.baseline.memory.current = peaks
                    follower.learn(item.start_s + 1.0, item.known_s, leader.rises)
            if busy or max(leader.rises) > _QUIET:
                for follower in followers:
                    follower.wake(item)
                busy = any(follower.active for follower in followers)
    outcomes = {}
    for margins, follower in zip(GRID, followers, strict=True):
        follower.turn_off(case.duration_s)
        times_s = [change.known_s for change in follower.outbox.detections]
        alarms = list(zip(times_s[::2], times_s[1::2], strict=True))
        outcomes[margins] = score(alarms, case.seizures, case.duration_s)
    return outcomes


def choose(swept: dict[Case, dict[Margins, DetectorResult]]) -> Margins:
    """The most seizures at one false page a day or fewer in the healthy; then the fewest pages."""

    def merit(margins: Margins) -> tuple[bool, int, int]:
        healthy = summarise([found[margins] for case, found in swept.items() if not case.seizures])
        everyone = summarise([found[margins] for found in swept.values()])
        return healthy.false_alarms_per_day <= 1, everyone.hits, -everyone.false_alarms

    return max(GRID, key=merit)


def describe(outcomes: dict[Case, DetectorResult]) -> str:
    ill = summarise([outcome for case, outcome in outcomes.items() if case.seizures])
    healthy = summarise([outcome for case, outcome in outcomes.items() if not case.seizures])
    return (
        f"{ill.hits}, {ill.median_delay_s:.0f} s, {ill.false_alarms}, "
        f"{healthy.false_alarms_per_day:.2f}"
    )


def main() -> None:
    data = data_folder()
    swept = {case: sweep(case) for case in cases_of(data, "szdb") + cases_of(data, "nsr2db")}
    rows = [
        [f"{surge:g} bpm"]
        + [
            describe({case: found[surge, plateau] for case, found in swept.items()})
            for plateau in PLATEAU_MARGINS
        ]
        for surge in SURGE_MARGINS
    ]
    print("Each cell: szdb seizures of 8, median delay, false pages in szdb, and a day on nsr2db\n")
    print(scorecard.table(["Surge margin", *(f"Plateau {m:g}%" for m in PLATEAU_MARGINS)], rows))
    held_out = {
        case: found[choose({c: f for c, f in swept.items() if c.patient != case.patient})]
        for case, found in swept.items()
    }
    print(f"\nWith the margins chosen without the person scored: {describe(held_out)}")


if __name__ == "__main__":
    main()
