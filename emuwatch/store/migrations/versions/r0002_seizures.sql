-- What a seizure is. Every page, report, export and dashboard counts from seizure_records.

-- A seizure that staff marked, with its end if they marked that too.
CREATE VIEW marks AS
SELECT 'mark-' || m.command_id AS mark_id, m.admission, m.username AS marked_by,
    least(m.issued_at, m.time) AS marked_at,
    (
        SELECT CASE WHEN action = 'end_seizure'
            THEN greatest(least(issued_at, time), least(m.issued_at, m.time)) END
        FROM replies
        WHERE admission = m.admission AND accepted AND action IN ('mark_seizure', 'end_seizure')
            AND (time, action = 'end_seizure') > (m.time, false)
        ORDER BY time LIMIT 1
    ) AS marked_end_at,
    (
        SELECT alarm_id FROM alarms
        WHERE admission = m.admission AND kind = 'seizure' AND detectors[1] = 'staff'
            AND announced_at BETWEEN m.time - interval '2 s' AND m.time + interval '2 s'
        ORDER BY abs(extract(epoch FROM announced_at - m.time)) LIMIT 1
    ) AS alarm_id  -- the one that it raised
FROM replies m WHERE m.action = 'mark_seizure' AND m.accepted;

CREATE VIEW standing_labels AS
SELECT * FROM labels l
WHERE verdict IS NOT NULL
    AND NOT EXISTS (SELECT FROM labels WHERE event_id = l.event_id AND label_id > l.label_id);

-- Each thing that says there was a seizure: a true label, or a mark that nobody has rejected.
-- It was first known from from_at to noticed_at, and may have gone on until until_at.
CREATE VIEW seizure_evidence AS
SELECT l.admission, l.event_id, l.alarm_id, l.label_id, l.labelled_by, l.labelled_at, l.note,
    CASE WHEN onset_given THEN l.onset_at END AS onset_at,
    CASE WHEN offset_given THEN l.offset_at END AS end_at,
    l.onset_at AS from_at,
    CASE WHEN offset_given THEN l.offset_at
        ELSE greatest(l.onset_at, a.raised_at) END AS noticed_at,
    CASE WHEN offset_given THEN l.offset_at
        ELSE greatest(l.offset_at, a.ended_at, m.marked_end_at) END AS until_at,
    m.marked_at, m.marked_end_at, m.marked_by
FROM standing_labels l
LEFT JOIN alarms a USING (alarm_id)
LEFT JOIN marks m ON m.admission = l.admission AND m.mark_id = l.event_id
WHERE verdict = 'true' AND l.kind IN ('seizure', 'prolonged_seizure')
UNION ALL
SELECT admission, mark_id, NULL, NULL, NULL, NULL, '', NULL, NULL, marked_at, marked_at,
    coalesce(marked_end_at, marked_at), marked_at, marked_end_at, marked_by
FROM marks m
WHERE NOT EXISTS (
    SELECT FROM standing_labels
    WHERE event_id = m.mark_id OR (event_id = m.alarm_id AND verdict <> 'true')
);

-- How early an alarm can be for the seizure with this onset. A page brings staff to the bed, so an
-- onset that is only the time of their mark allows longer.
CREATE FUNCTION earliest_sign(onset_at timestamptz, marked_at timestamptz) RETURNS timestamptz
LANGUAGE sql STABLE RETURN onset_at - CASE WHEN abs(extract(epoch FROM onset_at - marked_at)) <= 1
    THEN interval '3 minutes' ELSE interval '30 s' END;

-- Evidence with both times given is one seizure where it overlaps. Other evidence joins the nearest
-- of those, from 30 s before its onset to 60 s after its end (SzCORE's tolerance), unless it is a
-- second mark. Each mark that is left is a seizure, and the nearest evidence joins it likewise. The
-- rest is one seizure wherever under a minute parts it.
CREATE VIEW seizure_records AS
SELECT stay.admission, found.* FROM admissions stay, LATERAL (
    WITH evidence AS (
        SELECT *, onset_at IS NOT NULL AND end_at IS NOT NULL AS timed
        FROM seizure_evidence WHERE admission = stay.admission
    ), timed_spans AS (
        SELECT span, count(marked_at) > 0 AS witnessed,
            earliest_sign(lower(span), min(marked_at)) AS earliest_at
        FROM (
            SELECT unnest(range_agg(tstzrange(onset_at, end_at, '[]'))) AS span
            FROM evidence WHERE timed
        ) spans
        LEFT JOIN evidence ON marked_at IS NOT NULL AND span && tstzrange(from_at, until_at, '[]')
        GROUP BY span
    ), placed AS (
        SELECT *, (
            SELECT span FROM timed_spans
            WHERE noticed_at >= earliest_at AND from_at <= upper(span) + interval '60 s' AND (
                marked_at IS NULL OR NOT witnessed OR span && tstzrange(from_at, until_at, '[]')
            )
            ORDER BY span @> noticed_at DESC, abs(extract(epoch FROM from_at - lower(span))) LIMIT 1
        ) AS timed_span
        FROM evidence
    ), gathered AS (
        SELECT e.*, (
            SELECT m.event_id FROM placed m
            WHERE e.timed_span IS NULL AND m.timed_span IS NULL AND m.marked_at IS NOT NULL
                AND e.noticed_at >= earliest_sign(m.from_at, m.marked_at)
                AND e.from_at <= m.until_at + interval '60 s'
            ORDER BY m.event_id = e.event_id DESC, abs(extract(epoch FROM e.from_at - m.from_at))
            LIMIT 1
        ) AS mark_id
        FROM placed e
    ), other_spans AS (
        SELECT unnest(range_agg(tstzrange(from_at, until_at + interval '60 s', '[]'))) AS span
        FROM gathered WHERE timed_span IS NULL AND mark_id IS NULL
    ), seizures AS (
        SELECT (array_agg(event_id ORDER BY label_id, from_at, event_id))[1] AS seizure_id,
            array_agg(event_id ORDER BY label_id, from_at, event_id) AS event_ids,
            count(label_id) > 0 AS confirmed,
            coalesce(lower(timed_span), min(onset_at)) AS onset_at,
            coalesce(upper(timed_span), max(end_at)) AS end_at,
            coalesce(lower(timed_span), min(onset_at), min(from_at)) AS time,
            coalesce(upper(timed_span), max(end_at), max(until_at)) AS until_at,
            min(marked_at) AS marked_at,
            (array_agg(marked_end_at ORDER BY marked_at DESC NULLS LAST))[1] AS marked_end_at,
            (array_agg(marked_by ORDER BY marked_at))[1] AS marked_by,
            (array_agg(labelled_by ORDER BY label_id DESC NULLS LAST))[1] AS confirmed_by,
            max(labelled_at) AS confirmed_at,
            coalesce(string_agg(DISTINCT nullif(note, ''), E'\n'), '') AS note
        FROM gathered
        LEFT JOIN other_spans ON timed_span IS NULL AND mark_id IS NULL AND span @> from_at
        GROUP BY timed_span, mark_id, span
    ), owned AS (
        -- A seizure alarm that nobody has judged belongs to the nearest seizure, by that tolerance.
        SELECT DISTINCT ON (alarm_id) seizure_id, alarm_id, raised_at,
            kind = 'seizure' AND detectors[1] IS DISTINCT FROM 'staff' AS detection
        FROM alarms a JOIN seizures s ON alarm_id = ANY (event_ids) OR (
            raised_at >= earliest_sign(s.time, s.marked_at)
            AND a.onset_at <= until_at + interval '60 s'
            AND NOT EXISTS (SELECT FROM standing_labels WHERE event_id = a.alarm_id)
        )
        WHERE a.admission = stay.admission AND kind IN ('seizure', 'prolonged_seizure')
        ORDER BY alarm_id, alarm_id = ANY (event_ids) DESC,
            raised_at BETWEEN s.time AND greatest(s.time, coalesce(end_at, marked_end_at, until_at)) DESC,
            abs(extract(epoch FROM raised_at - s.time))
    )
    SELECT seizure_id, confirmed, time, greatest(time, until_at) AS until_at, onset_at,
        CASE WHEN end_at >= time THEN end_at END AS end_at,
        CASE WHEN end_at >= onset_at THEN extract(epoch FROM end_at - onset_at)::double precision END
            AS duration_s,
        detected_at IS NOT NULL AS detected, detected_at,
        coalesce(alarm_ids, '{}') AS alarm_ids,
        marked_at, marked_end_at, marked_by, confirmed_by, confirmed_at, event_ids, note
    FROM seizures LEFT JOIN (
        SELECT seizure_id, array_agg(alarm_id ORDER BY raised_at, alarm_id) AS alarm_ids,
            min(raised_at) FILTER (WHERE detection) AS detected_at
        FROM owned GROUP BY seizure_id
    ) raised USING (seizure_id)
) found;

CREATE VIEW reporting.seizures AS
SELECT seizure_id, admission, origin,
    coalesce((
        SELECT bed FROM stays WHERE admission = s.admission AND from_at <= s.time
        ORDER BY position DESC LIMIT 1
    ), beds[1]) AS bed,
    confirmed, time, onset_at, end_at, duration_s, detected, detected_at, alarm_ids,
    marked_at, marked_end_at, marked_by, confirmed_by, confirmed_at
FROM seizure_records s JOIN reporting.admissions USING (admission);
