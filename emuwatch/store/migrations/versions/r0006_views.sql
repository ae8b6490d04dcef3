-- Each released view keeps its columns, and new ones come after them.

CREATE FUNCTION is_drill(alarm alarms) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(alarm.drill, alarm.admission IS NULL AND alarm.bed IS NOT NULL
    AND alarm.origin = 'simulated' AND alarm.withheld IS NULL AND alarm.kind <> 'system');

-- Every delivery, with its page. Without a page_id, a page is known by its first attempt, which the
-- alarms of a summary share. What shadow mode kept out of a page is a page of its own.
CREATE VIEW attempts AS
SELECT delivery_id, time, alarm_id, recipient, route, attempt, delivered, detail,
    nullif(occasion, '') AS occasion, in_summary IS TRUE AS in_summary, error,
    coalesce(shadow, NOT delivered AND error IS NULL AND occasion NOT IN ('', 'answer'), false)
        AS shadow,
    CASE WHEN coalesce(occasion, '') NOT IN ('acknowledged', 'ended', 'answer') THEN
        coalesce(page_id || CASE WHEN shadow THEN '-shadow' ELSE '' END, md5(concat_ws(' ',
            recipient, CASE WHEN in_summary IS NOT TRUE THEN alarm_id END, (
                SELECT extract(epoch FROM max(time)) FROM deliveries first
                WHERE (first.alarm_id, first.recipient) = (d.alarm_id, d.recipient)
                    AND first.occasion IS NOT DISTINCT FROM d.occasion
                    AND first.attempt <= 1 AND first.time <= d.time
            )
        )))
    END AS page_id
FROM deliveries d;

CREATE OR REPLACE VIEW reporting.alarms AS
SELECT a.alarm_id, a.bed, a.admission,
    coalesce(nullif(a.origin, 'live'), (
        SELECT max(origin) FROM streams WHERE admission = a.admission AND origin <> 'live'
    ), 'live') AS origin,
    kind, priority, a.onset_at, raised_at, ended_at,
    onset_s, raised_s, ended_s, reason, detectors, paged, withheld, late, open, announced_at,
    delivered_at, acknowledged_at, acknowledged_by,
    CASE WHEN detectors[1] IS DISTINCT FROM 'staff' OR kind <> 'seizure' THEN
        extract(epoch FROM
            coalesce(first_acknowledged_at, acknowledged_at) - coalesce(announced_at, raised_at))
    END::double precision AS acknowledged_after_s,
    (SELECT verdict FROM labels WHERE event_id = a.alarm_id ORDER BY label_id DESC LIMIT 1)
        AS verdict,
    coalesce(count, 1) AS count, coalesce(grave, false) AS grave,
    coalesce(first_acknowledged_at, acknowledged_at) AS first_acknowledged_at,
    coalesce(first_acknowledged_by, acknowledged_by) AS first_acknowledged_by,
    kind = 'seizure' AND detectors[1] IS NOT DISTINCT FROM 'staff' AS by_staff,
    reporting.ward_time(raised_at) AS local_time,
    coalesce(shadow, (SELECT bool_and(shadow) FROM attempts WHERE alarm_id = a.alarm_id), false)
        AS shadow,
    notice IS TRUE AS notice, nobody_coming IS TRUE AS nobody_coming,
    all_declined IS TRUE AS all_declined
FROM alarms a WHERE NOT is_drill(a);

-- A page in shadow was never attempted, so here what is not delivered has still failed.
CREATE OR REPLACE VIEW reporting.deliveries AS
SELECT time, alarm_id, bed, admission, origin, kind, recipient, route, attempt, delivered, detail,
    occasion, page_id
FROM attempts d LEFT JOIN reporting.alarms USING (alarm_id)
WHERE NOT d.shadow AND NOT EXISTS (SELECT FROM alarms a WHERE alarm_id = d.alarm_id AND is_drill(a));

-- A summary has a row for each of its alarms, so count distinct page_id.
CREATE VIEW reporting.pages AS
SELECT page_id, time, reporting.ward_time(time) AS local_time, alarm_id, bed, admission, origin, kind,
    recipient, occasion, p.shadow, p.delivered_at, failed_attempts, verdict
FROM reporting.alarms a, LATERAL (
    SELECT page_id, recipient, min(time) AS time, (array_agg(occasion ORDER BY time))[1] AS occasion,
        bool_and(shadow) AS shadow, min(time) FILTER (WHERE delivered) AS delivered_at,
        count(*) FILTER (WHERE NOT delivered AND NOT shadow) AS failed_attempts
    FROM attempts WHERE alarm_id = a.alarm_id AND occasion IS DISTINCT FROM 'test'
    GROUP BY page_id, recipient
) p
WHERE page_id IS NOT NULL;

CREATE OR REPLACE VIEW reporting.commands AS
SELECT time, username, action, accepted, r.bed, admission, origin,
    changed IS NOT FALSE AND accepted AS changed, alarm_id, recipient,
    unreached IS TRUE AS unreached, assigned
FROM replies r LEFT JOIN reporting.admissions USING (admission);

CREATE VIEW reporting.drills AS
SELECT alarm_id AS drill_id, bed, kind, raised_at, reporting.ward_time(raised_at) AS local_time, open,
    (SELECT min(username) FROM replies WHERE alarm_id = a.alarm_id AND action = 'drill') AS started_by,
    ARRAY(
        SELECT recipient FROM attempts WHERE alarm_id = a.alarm_id AND page_id IS NOT NULL AND delivered
        GROUP BY recipient ORDER BY min(time), recipient
    ) AS reached,
    ARRAY(
        SELECT recipient FROM attempts WHERE alarm_id = a.alarm_id AND page_id IS NOT NULL
        GROUP BY recipient HAVING NOT bool_or(delivered) ORDER BY min(time), recipient
    ) AS not_reached,
    ARRAY(
        SELECT recipient FROM replies
        WHERE alarm_id = a.alarm_id AND action = 'cannot_attend' AND accepted AND changed
        GROUP BY recipient ORDER BY min(time), recipient
    ) AS declined,
    first_acknowledged_by AS answered_by, first_acknowledged_at AS answered_at,
    extract(epoch FROM first_acknowledged_at - coalesce(announced_at, raised_at))::double precision
        AS answered_after_s
FROM alarms a WHERE is_drill(a);

-- A bed stays as it was while the alerts service is silent. No two rows of a bed overlap.
CREATE VIEW reporting.shadow AS
SELECT bed, lower(span) AS from_at, upper(span) AS until_at
FROM (
    SELECT bed, unnest(range_agg(tstzrange(from_at, until_at))) AS span
    FROM (
        SELECT bed, shadow, from_at,
            lead(from_at, 1, until_at) OVER (PARTITION BY bed ORDER BY from_at) AS until_at
        FROM bed_modes
    ) modes WHERE shadow GROUP BY bed
) spans;

-- An admitted patient was due to be watched from their arrival; anyone else while signal came.
CREATE VIEW due_spans AS
SELECT admission, origin, bed, admitted,
    CASE WHEN admitted AND origin = 'live' THEN from_at ELSE first_signal_at END AS due_from,
    CASE WHEN admitted AND origin = 'live' THEN greatest(coalesce(until_at, now()), last_signal_at)
        ELSE last_signal_at END AS due_until
FROM reporting.admissions;

CREATE OR REPLACE VIEW reporting.monitoring AS
SELECT admission, origin, bed,
    (good_s + noisy_s) / 3600 AS monitored_h,
    noisy_s / 3600 AS noisy_h,
    (unusable_s + lead_off_s) / 3600 AS unusable_h,
    lead_off_s / 3600 AS lead_off_h,
    greatest(0, extract(epoch FROM due_until - due_from)::double precision
        - good_s - noisy_s - unusable_s - lead_off_s - paused_s - standby_s) / 3600 AS missing_h,
    paused_s / 3600 AS paused_h,
    standby_s / 3600 AS standby_h
FROM due_spans a,
LATERAL (
    SELECT coalesce(sum(m.good_s), 0) AS good_s, coalesce(sum(m.noisy_s), 0) AS noisy_s,
        coalesce(sum(m.unusable_s), 0) AS unusable_s, coalesce(sum(m.lead_off_s), 0) AS lead_off_s
    FROM watched_minutes m
    WHERE m.admission = a.admission
        AND stream_id = ANY (ARRAY(SELECT stream_id FROM streams WHERE admission = a.admission))
) seconds,
LATERAL (
    SELECT coalesce(sum(length_s) FILTER (WHERE kind = 'pause'), 0) AS paused_s,
        coalesce(sum(length_s) FILTER (WHERE kind = 'standby'), 0) AS standby_s
    FROM reporting.holds h, greatest(0, extract(
        epoch FROM least(h.until_at, due_until) - greatest(h.from_at, due_from)
    )::double precision) length_s
    WHERE h.admission = a.admission AND due_from IS NOT NULL
) held;
