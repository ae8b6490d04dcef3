"""Seeded runs of marks, labels, edits, joins, imports and undos by two people with old pages.

`EMUWATCH_SEIZURE_RUNS=200` plays that many.
"""

import csv
import io
import os
import random
from collections import Counter
from dataclasses import replace
from zoneinfo import ZoneInfo

import msgspec
import pytest

from emuwatch.errors import InputError
from emuwatch.messages.kinds import AlarmKind
from emuwatch.messages.ward import Alarm
from emuwatch.review.exports.formats import write_export
from emuwatch.review.imports.seizures import import_seizures, undo_import
from emuwatch.review.report.admission import admission_report
from emuwatch.store.queries import labels, seizures
from emuwatch.store.queries.seizure_history import revisions_of
from emuwatch.store.seizures.checks import StaleError
from tests.browser.review_steps import seizures_in_report
from tests.support.admissions import admit
from tests.support.database import EPOCH, alarm, at, chunks, mark, select, store

RUNS, STEPS, STAY_S = int(os.environ.get("EMUWATCH_SEIZURE_RUNS", "3")), 45, 3000
USERS, UTC = ("ann", "bob"), ZoneInfo("UTC")


def own_facts(seizure):
    """An alarm that nobody has judged may come to it when a neighbour lets go, and go back."""
    unjudged = {"alarm_ids": [], "detected": False, "detected_at": None, "found_by": []}
    return seizure and replace(seizure, revision=0, **unjudged)


class Review:
    """Each act returns the ids of the seizures that it named."""

    def __init__(self, engine, connection, seed, table):
        self.table = table
        self.engine, self.connection, self.chance = engine, connection, random.Random(seed)
        self.pages = {user: {} for user in USERS}
        self.alarms, self.now_s, self.steps = [], 0, []
        self.brought, self.changed_by_hand = set(), {}
        """The revision at which a person last changed each seizure."""

    def standing(self):
        return {each.seizure_id: each for each in seizures.seizures_of(self.connection, "first")}

    def step(self):
        chance, before = self.chance, self.standing()
        user = chance.choice(USERS)
        if chance.random() < 0.7:
            self.pages[user] = before
        acts = [self.label, self.label, self.edit, self.edit, self.add, self.join, self.part]
        acts += [self.remove, self.restore, self.bring, self.ward, self.ward, self.ward]
        act = chance.choice(acts)
        self.steps.append(act.__name__)
        if act == self.ward:
            self.ward()
            return self.only_gained_signs(before)
        try:
            named = act(user)
        except InputError as error:
            self.steps.append(str(error))
            assert self.standing() == before
            return None
        after = self.standing()
        changed = {i for i in before | after if before.get(i) != after.get(i)}
        for other in changed & set(before) - named:
            assert own_facts(after.get(other)) == own_facts(before[other]) or self.returned(other)
        history = revisions_of(self.connection, "first")
        self.changed_by_hand = {r.seizure_id: r.revision for r in history if r.revised_by}
        undoable = [i for i in before if i in changed & named]
        # A mark that had been rejected, and is taken up again, is kept through an undo.
        marks = [
            {i for s in each.values() for i in s.event_ids if "mark" in i}
            for each in (before, after)
        ]
        if (
            undoable
            and marks[1] <= marks[0]
            and act not in (self.restore, self.bring)
            and chance.random() < 0.25
        ):
            self.undo(chance.choice(undoable), before, user)
        return None

    def returned(self, seizure_id):
        """Whether it was only what a slip in another's times had parted, and is back there."""
        own = [r for r in revisions_of(self.connection, "first") if r.seizure_id == seizure_id]
        parted, joined = (each for each in own if each.revised_by)
        return (joined.state, joined.other_ids) == ("joined", parted.other_ids)

    def ward(self):
        """The next alarm or mark."""
        chance = self.chance
        self.now_s = at_s = self.now_s + chance.choice((20, 50, 90, 250))
        until_s, what = at_s + chance.choice((10, 15)), chance.random()
        if what < 0.5:
            kind = AlarmKind.PROLONGED_SEIZURE if what < 0.08 else AlarmKind.SEIZURE
            news = [alarm(f"fit-{at_s}", at_s, kind=kind, ended_s=at_s + chance.choice((30, 300)))]
        else:
            news = [mark(at_s), mark(until_s, ended=True)]
            if what < 0.8:
                by_staff = {"onset_s": at_s, "detectors": ("staff",), "announced_at": EPOCH + at_s}
                news.append(alarm(f"staff-{at_s}", at_s, ended_s=until_s, **by_staff))
            if what > 0.9:
                news.append(msgspec.structs.replace(mark(until_s + 2), action="withdraw_mark"))
        self.alarms += [each.alarm_id for each in news if isinstance(each, Alarm)]
        self.steps.append([(type(each).__name__, at_s) for each in news])
        news.sort(key=lambda each: isinstance(each, Alarm), reverse=chance.random() < 0.5)
        for each in news * 2:
            store(self.engine, each)

    def only_gained_signs(self, before):
        after = self.standing()
        for seizure_id, was in before.items():
            now = after[seizure_id]
            own = ("onset_at", "end_at", "confirmed", "type", "note")
            assert [getattr(now, name) for name in own] == [getattr(was, name) for name in own]
            assert set(was.event_ids) <= set(now.event_ids)

    def seen(self, user):
        if not self.pages[user]:
            raise InputError("no seizure is on the page")
        return self.chance.choice(list(self.pages[user].values()))

    def saving(self, seen, act, *about, **given):
        """A save is refused exactly if somebody has changed it since."""
        self.steps.append((about, given))
        stale = self.changed_by_hand.get(seen.seizure_id, 0) > seen.revision
        try:
            saved = act(self.connection, *about, revision=seen.revision, **given)
        except StaleError:
            assert stale or "other_revision" in given
            raise
        assert not stale
        return saved

    def times(self, near_s=None):
        chance = self.chance
        onset_s = chance.randrange(self.now_s + 100) if near_s is None else near_s
        onset_s = max(0, onset_s + chance.choice((-40, -5, 0, 0, 70, 600)))
        return at(onset_s), at(onset_s + chance.choice((10, 60, 60, 900)))

    def label(self, user):
        if not self.alarms:
            raise InputError("no alarm has come")
        alarm_id = self.chance.choice(self.alarms)
        verdict = self.chance.choice(("true", "true", "true", "false", "artefact", None))
        holder = seizures.seizure_with(self.connection, alarm_id)
        times = self.times(int(alarm_id.split("-")[1])) if self.chance.random() < 0.3 else ()
        self.steps.append((alarm_id, verdict, times))
        if verdict is None:
            saved = labels.withdraw_label(self.connection, alarm_id, user=user)
        else:
            given = dict(zip(("onset_at", "offset_at"), times, strict=False))
            saved = labels.label_alarm(self.connection, alarm_id, verdict, user=user, **given)
        assert labels.label_history(self.connection, alarm_id)[-1].verdict == verdict
        # An alarm that is in no seizure attaches itself to one.
        now = seizures.seizure_with(self.connection, alarm_id)
        return {saved.seizure_id, *(each.seizure_id for each in (holder, now) if each)}

    def edit(self, user):
        seen = self.seen(user)
        onset_at, end_at = self.times(round(seen.time.timestamp() - EPOCH))
        given = {"onset_at": onset_at, "end_at": end_at} if self.chance.random() < 0.7 else {}
        given["type"] = self.chance.choice((None, "sz_foc_ia", "sz_gen"))
        self.saving(seen, seizures.confirm_seizure, seen.seizure_id, user=user, **given)
        now = self.standing()[seen.seizure_id]
        assert all(getattr(now, name) == value for name, value in given.items() if value)
        return {seen.seizure_id}

    def add(self, user):
        times, before = self.times(), self.standing()
        self.steps.append(times)
        saved = labels.add_missed_seizure(self.connection, "first", *times, user=user)
        now, was = self.standing()[saved.seizure_id], before.get(saved.seizure_id)
        assert (now.onset_at, now.end_at) == times
        assert was is None or was.end_at in (times[1], None)
        return {saved.seizure_id}

    def join(self, user):
        seen, other = self.seen(user), self.seen(user)
        ids, given = (seen.seizure_id, other.seizure_id), {"other_revision": other.revision}
        self.saving(seen, seizures.join_seizures, *ids, user=user, **given)
        assert other.seizure_id not in self.standing()
        return set(ids)

    def part(self, user):
        seen = self.seen(user)
        events = [self.chance.choice(seen.event_ids + seen.alarm_ids)]
        self.saving(seen, seizures.part_seizure, seen.seizure_id, events, user=user)
        return {seen.seizure_id}

    def remove(self, user):
        seen = self.seen(user)
        self.saving(seen, seizures.reject_seizure, seen.seizure_id, user=user)
        assert seen.seizure_id not in self.standing()
        return {seen.seizure_id}

    def restore(self, user):
        history = revisions_of(self.connection, "first")
        if not history:
            raise InputError("there is no history")
        then = self.chance.choice(history)
        self.steps.append((then.seizure_id, then.revision))
        seizures.restore_seizure(self.connection, then.seizure_id, then.revision, user=user)
        now = self.standing()[then.seizure_id]
        assert (now.onset_at, now.end_at, now.type) == (then.onset_at, then.end_at, then.type)
        since = (
            r for r in history if r.seizure_id == then.seizure_id and r.revision > then.revision
        )
        return {then.seizure_id}.union(*(each.other_ids for each in since))

    def bring(self, user):
        """A preview changes nothing, a second import nothing more, and an undo all of it."""
        offset_s, before = self.chance.choice((0, 0, 5, 300)), self.standing()
        self.steps.append(offset_s)

        def imported(**more):
            with self.engine.begin() as own:
                return import_seizures(
                    own, "first", self.table, UTC, user=user, offset_s=offset_s, **more
                )

        def times():
            return {(s.time, s.end_at, s.confirmed) for s in self.standing().values()}

        was, planned = times(), imported(preview=True).rows
        assert self.standing() == before
        done, once = imported(), self.standing()
        assert (done.rows, imported().import_id, self.standing()) == (planned, None, once)
        if done.import_id and self.chance.random() < 0.4:
            with self.engine.begin() as own:
                undo_import(own, "first", done.import_id, user=user)
            assert times() == was
        # It names those that have no times, and those that it brought.
        history = revisions_of(self.connection, "first")
        brought = {each.seizure_id for each in history if each.act == "imported"}
        assert not any(before[i].end_at for i in brought - self.brought if i in before)
        self.brought = brought
        return brought.union(*(each.other_ids for each in history if each.seizure_id in brought))

    def undo(self, seizure_id, before, user):
        """Restoring the revision before an act undoes all of it."""
        self.steps.append(("undo", seizure_id))
        revision = before[seizure_id].revision
        seizures.restore_seizure(self.connection, seizure_id, revision, user=user)
        after = self.standing()
        assert set(after) == set(before)
        for each in before:
            signed = {"confirmed_by": None, "confirmed_at": None}
            was, now = (replace(own_facts(s), **signed) for s in (before[each], after[each]))
            assert now == was
        # An unjudged alarm that it had let go of may stay with a seizure that is nearer.
        alarms = [{i for s in each.values() for i in s.alarm_ids} for each in (before, after)]
        assert alarms[0] <= alarms[1]
        history = revisions_of(self.connection, "first")
        self.changed_by_hand = {r.seizure_id: r.revision for r in history if r.revised_by}

    def check_records(self):
        standing = self.standing().values()
        held = Counter(i for each in standing for i in {*each.event_ids, *each.alarm_ids})
        assert max(held.values(), default=1) == 1
        verdicts = {each.event_id: each for each in labels.current_labels(self.connection, "first")}
        for seizure in standing:
            own = [verdicts[i] for i in (*seizure.event_ids, *seizure.alarm_ids) if i in verdicts]
            assert {each.verdict for each in own} == ({"true"} if seizure.confirmed else set())
            assert {each.times for each in own} <= {(seizure.onset_at, seizure.end_at)}
        assert {i for i, each in verdicts.items() if each.verdict == "true"} <= set(held)
        for (mark_id,) in select(
            self.engine, "SELECT mark_id FROM marks WHERE withdrawn_at IS NULL"
        ):
            assert mark_id in held or mark_id in verdicts

    def check_that_all_agree(self):
        """The station's pages are given `seizures_of`."""
        page = [(s.confirmed, s.detected, s.duration_s) for s in self.standing().values()]
        query = "SELECT confirmed, detected, duration_s FROM reporting.seizures"
        assert select(self.engine, f"{query} ORDER BY time, seizure_id") == page
        confirmed = [each for each in page if each[0]]
        assert seizures_in_report(admission_report(self.connection, "first")) == confirmed
        rows = self.export("seizures", ",")
        flags = [(r["confirmed"] == "true", r["detected"] == "true", r["duration_s"]) for r in rows]
        assert [(*both, float(long) if long else None) for *both, long in flags] == page
        events = [row for row in self.export("events", "\t") if row["eventType"] != "bckg"]
        assert len(events) == len(confirmed)

    def export(self, name, delimiter):
        write_export(self.connection, "first", name, file := io.BytesIO())
        return list(
            csv.DictReader(io.StringIO(file.getvalue().decode("utf-8-sig")), delimiter=delimiter)
        )


@pytest.mark.long
@pytest.mark.parametrize("seed", range(RUNS))
def test_no_seizure_changes_unless_it_is_named_and_every_count_agrees(
    engine, connection, seed, tmp_path
):
    (table := tmp_path / "seizures.csv").write_text("onset,duration\n95,40\n410,60\n900,30\n")
    admit(engine, until_s=2 * STAY_S)
    store(engine, *chunks(0, 1), *chunks(2 * STAY_S - 1, 2 * STAY_S))
    review = Review(engine, connection, seed, table)
    try:
        for _ in range(STEPS):
            review.step()
            review.check_records()
    finally:
        print(*review.steps, sep="\n")
    review.check_that_all_agree()
