-- A seizure is a stored record. Every page, report, export and dashboard counts from
-- seizure_records, which is the newest revision of each that stands.

CREATE TABLE seizures (seizure_id text PRIMARY KEY, admission text NOT NULL);
CREATE INDEX ON seizures (admission);

-- The seizures that one act changes share its revision.
CREATE SEQUENCE seizure_acts;
CREATE TABLE seizure_revisions (
    seizure_id text NOT NULL REFERENCES seizures,
    revision bigint NOT NULL,
    act text NOT NULL,
    revised_by text,  -- NULL where an alarm or a mark attached itself
    revised_at timestamptz NOT NULL,
    state text NOT NULL CHECK (state IN ('standing', 'removed', 'joined')),
    onset_at timestamptz,
    end_at timestamptz CHECK (end_at >= onset_at),
    placed_at timestamptz,  -- where it is, if it has no onset, alarm or mark to say so
    type text,
    vigilance text CHECK (vigilance IN ('awake', 'asleep')),
    note text NOT NULL,
    true_ids text[] NOT NULL,  -- the alarms, marks and additions that a clinician stands by
    mark_ids text[] NOT NULL,
    alarm_ids text[] NOT NULL,
    confirmed_by text,
    confirmed_at timestamptz,
    PRIMARY KEY (seizure_id, revision)
);
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON seizure_revisions
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_change();

-- An earlier release may go on writing labels until it is restarted. Those are followed later.
ALTER TABLE labels ADD followed boolean NOT NULL DEFAULT true;
ALTER TABLE labels ALTER followed SET DEFAULT false;
CREATE INDEX ON labels (admission) WHERE NOT followed;

-- Each seizure so far becomes a record, as does each mark or label that was once one.
CREATE TEMPORARY TABLE standing ON COMMIT DROP AS SELECT * FROM seizure_records;
CREATE TEMPORARY TABLE migrated ON COMMIT DROP AS
SELECT admission, seizure_id, event_ids, alarm_ids, time, onset_at, end_at, note, confirmed_by,
    confirmed_at, true AS stands
FROM standing
UNION ALL
SELECT admission, event_id, ARRAY[event_id], array_remove(ARRAY[max(alarm_id)], NULL), min(time),
    NULL, NULL, '', NULL, NULL, false
FROM (
    SELECT admission, mark_id AS event_id, alarm_id, marked_at AS time FROM marks
    UNION ALL
    SELECT admission, event_id, alarm_id, onset_at FROM filed_labels
    WHERE verdict = 'true' AND kind IN ('seizure', 'prolonged_seizure')
) once
WHERE admission IS NOT NULL AND NOT EXISTS (
    SELECT FROM standing s WHERE s.admission = once.admission AND event_id = ANY (event_ids)
)
GROUP BY admission, event_id;

INSERT INTO seizures SELECT seizure_id, admission FROM migrated;
INSERT INTO seizure_revisions
SELECT seizure_id, nextval('seizure_acts'), act, revised_by, revised_at, state, onset_at,
    end_at, CASE WHEN onset_at IS NULL THEN time END, NULL, NULL, note, true_ids, mark_ids,
    alarm_ids, confirmed_by, confirmed_at
FROM (
    SELECT m.seizure_id, m.time, m.alarm_ids, own.mark_ids, step.*
    FROM migrated m, LATERAL (
        SELECT ARRAY(SELECT id FROM unnest(event_ids) id WHERE starts_with(id, 'mark-')) AS mark_ids,
            ARRAY(
                SELECT id FROM unnest(event_ids) id
                WHERE id IN (SELECT event_id FROM standing_labels WHERE event_id = ANY (event_ids))
            ) AS true_ids
    ) own LEFT JOIN LATERAL (
        SELECT label_id, labelled_by, labelled_at FROM labels
        WHERE event_id = ANY (event_ids || CASE WHEN stands THEN '{}' ELSE alarm_ids END)
        ORDER BY label_id DESC LIMIT 1
    ) last ON true, LATERAL (
        SELECT 0 AS place, 'marked' AS act, NULL AS revised_by, time AS revised_at,
            'standing' AS state, NULL::timestamptz AS onset_at, NULL::timestamptz AS end_at,
            '' AS note, '{}'::text[] AS true_ids, NULL AS confirmed_by,
            NULL::timestamptz AS confirmed_at
        WHERE own.mark_ids <> '{}'
        UNION ALL
        SELECT label_id, 'confirmed', labelled_by, labelled_at, 'standing',
            CASE WHEN onset_given THEN l.onset_at END, CASE WHEN offset_given THEN offset_at END,
            l.note, CASE WHEN stands AND own.true_ids <> '{}' THEN own.true_ids ELSE event_ids END,
            labelled_by, labelled_at
        FROM labels l WHERE event_id = ANY (event_ids) AND verdict = 'true'
            AND (label_id < last.label_id OR NOT stands)
        UNION ALL
        SELECT last.label_id, CASE WHEN stands THEN 'confirmed' ELSE 'removed' END,
            last.labelled_by, last.labelled_at, CASE WHEN stands THEN 'standing' ELSE 'removed' END,
            m.onset_at, m.end_at, m.note, CASE WHEN stands THEN own.true_ids ELSE '{}' END,
            m.confirmed_by, m.confirmed_at
        WHERE last.label_id IS NOT NULL
    ) step
    ORDER BY m.seizure_id, place, state DESC
) steps;

-- Every revision, with the times that its alarms and marks give it.
CREATE VIEW seizure_history AS
SELECT admission, r.*, true_ids <> '{}' AS confirmed, first_at AS time,
    greatest(first_at, coalesce(end_at, greatest(a.until_at, m.until_at))) AS until_at,
    detected_at, marked_at, marked_end_at, marked_by,
    true_ids || ARRAY(SELECT id FROM unnest(mark_ids) id WHERE id <> ALL (true_ids)) AS event_ids
FROM seizures s JOIN seizure_revisions r USING (seizure_id),
LATERAL (
    SELECT min(alarms.onset_at) FILTER (WHERE alarm_id = ANY (true_ids)) AS from_at,
        max(coalesce(ended_at, raised_at)) FILTER (WHERE alarm_id = ANY (true_ids)) AS until_at,
        min(raised_at) FILTER (WHERE kind = 'seizure' AND detectors[1] IS DISTINCT FROM 'staff')
            AS detected_at
    FROM alarms WHERE alarm_id = ANY (alarm_ids)
) a,
LATERAL (
    SELECT min(marked_at) AS marked_at, max(coalesce(marked_end_at, marked_at)) AS until_at,
        (array_agg(marked_end_at ORDER BY marked_at DESC))[1] AS marked_end_at,
        (array_agg(marked_by ORDER BY marked_at))[1] AS marked_by
    FROM marks WHERE marks.admission = s.admission AND mark_id = ANY (mark_ids)
) m,
LATERAL (SELECT coalesce(onset_at, least(a.from_at, marked_at, placed_at, end_at)) AS first_at) began;

CREATE OR REPLACE VIEW seizure_records AS
SELECT admission, seizure_id, confirmed, time, until_at, onset_at, end_at,
    extract(epoch FROM end_at - onset_at)::double precision AS duration_s,
    detected_at IS NOT NULL AS detected, detected_at, alarm_ids, marked_at, marked_end_at,
    marked_by, confirmed_by, confirmed_at, event_ids, note, revision, type, vigilance
FROM seizure_history h
WHERE state = 'standing' AND NOT EXISTS (
    SELECT FROM seizure_revisions WHERE seizure_id = h.seizure_id AND revision > h.revision
);

DROP VIEW seizure_evidence;
DROP FUNCTION earliest_sign;
