-- Each released view keeps its columns, and new ones come after them.

CREATE FUNCTION is_drill(alarm alarms) RETURNS boolean LANGUAGE sql IMMUTABLE PARALLEL SAFE
RETURN coalesce(alarm.drill, alarm.admission IS NULL AND alarm.bed IS NOT NULL
    AND alarm.origin = 'simulated' AND alarm.withheld IS NULL AND alarm.kind <> 'system');

-- Every delivery, with its page. Without a page_id, a page is known by its first attempt, which the
-- alarms of a summary share.
CREATE VIEW attempts AS
SELECT delivery_id, time, alarm_id, recipient, route, attempt, delivered, detail,
    nullif(occasion, '') AS occasion, in_summary IS TRUE AS in_summary, error,
    coalesce(shadow, NOT delivered AND error IS NULL AND occasion NOT IN ('', 'answer'), false)
        AS shadow,
    CASE WHEN coalesce(occasion, '') NOT IN ('acknowledged', 'ended', 'answer') THEN
        coalesce(page_id, md5(concat_ws(' ', recipient, CASE WHEN in_summary IS NOT TRUE THEN alarm_id END, (
            SELECT extract(epoch FROM max(time)) FROM deliveries first
            WHERE (first.alarm_id, first.recipient) = (d.alarm_id, d.recipient)
                AND first.occasion IS NOT DISTINCT FROM d.occasion
                AND first.attempt <= 1 AND first.time <= d.time
        ))))
    END AS page_id,
    EXISTS (SELECT FROM alarms a WHERE a.alarm_id = d.alarm_id AND is_drill(a)) AS drill
FROM deliveries d;

-- A row for each page and each alarm in it.
CREATE VIEW alarm_pages AS
SELECT page_id, alarm_id, recipient, drill, min(time) AS time,
    (array_agg(occasion ORDER BY time))[1] AS occasion, bool_and(shadow) AS shadow,
    min(time) FILTER (WHERE delivered) AS delivered_at,
    count(*) FILTER (WHERE NOT delivered AND NOT shadow) AS failed_attempts
FROM attempts WHERE page_id IS NOT NULL GROUP BY page_id, alarm_id, recipient, drill;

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
FROM attempts d LEFT JOIN reporting.alarms USING (alarm_id) WHERE NOT d.shadow AND NOT d.drill;

-- A summary has a row for each of its alarms, so count distinct page_id.
CREATE VIEW reporting.pages AS
SELECT page_id, time, reporting.ward_time(time) AS local_time, alarm_id, bed, admission, origin, kind,
    recipient, occasion, p.shadow, p.delivered_at, failed_attempts, verdict
FROM alarm_pages p LEFT JOIN reporting.alarms USING (alarm_id)
WHERE NOT drill AND occasion IS DISTINCT FROM 'test';

CREATE OR REPLACE VIEW reporting.commands AS
SELECT time, username, action, accepted, r.bed, admission, origin,
    changed IS NOT FALSE AND accepted AS changed, alarm_id, recipient,
    unreached IS TRUE AS unreached, assigned
FROM replies r LEFT JOIN reporting.admissions USING (admission);

CREATE VIEW reporting.drills AS
SELECT alarm_id AS drill_id, bed, kind, raised_at, reporting.ward_time(raised_at) AS local_time, open,
    (SELECT min(username) FROM replies WHERE alarm_id = a.alarm_id AND action = 'drill') AS started_by,
    ARRAY(
        SELECT recipient FROM alarm_pages WHERE alarm_id = a.alarm_id AND delivered_at IS NOT NULL
        GROUP BY recipient ORDER BY min(delivered_at), recipient
    ) AS reached,
    ARRAY(
        SELECT recipient FROM alarm_pages WHERE alarm_id = a.alarm_id AND NOT shadow
        GROUP BY recipient HAVING count(delivered_at) = 0 ORDER BY min(time), recipient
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
