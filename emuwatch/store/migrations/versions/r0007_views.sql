-- A row a sample. As with reporting.ecg, filter on block_at as well as time.
CREATE VIEW reporting.samples AS
SELECT b.time + make_interval(secs => n / sampling_frequency) AS time, bed, admission, origin, channel,
    (middle + step * nullif(
        ((get_byte(samples, 2 * n + 1) # 128) << 8) + get_byte(samples, 2 * n) - 32768, -32768
    ))::real AS value,
    b.time AS block_at
FROM channel_blocks b JOIN streams USING (stream_id), generate_series(0, length(samples) / 2 - 1) n
WHERE NOT EXISTS (
    SELECT FROM vacancies WHERE vacant_stream_id = stream_id AND vacant @> tstzrange(b.time, until)
);

CREATE VIEW reporting.readings AS
SELECT time, bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s,
    channel, sensor, value
FROM readings JOIN streams USING (stream_id)
WHERE NOT EXISTS (SELECT FROM vacancies WHERE vacant_stream_id = stream_id AND vacant @> time);

CREATE VIEW reporting.breaths AS
SELECT time, bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s
FROM breaths JOIN streams USING (stream_id)
WHERE NOT EXISTS (SELECT FROM vacancies WHERE vacant_stream_id = stream_id AND vacant @> time);

CREATE VIEW reporting.markers AS
SELECT time, bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s,
    kind, known_at
FROM markers JOIN streams USING (stream_id)
WHERE NOT EXISTS (SELECT FROM vacancies WHERE vacant_stream_id = stream_id AND vacant @> time);

CREATE VIEW reporting.reading_minutes AS
SELECT minute AS time, bed, admission, origin, channel, good_s,
    sum_value / nullif(valued_s, 0) AS mean_value, min_value, max_value
FROM reading_minutes JOIN streams USING (stream_id)
WHERE NOT EXISTS (
    SELECT FROM vacancies
    WHERE vacant_stream_id = stream_id AND vacant @> tstzrange(minute, minute + interval '1 minute')
);

-- Each sensor that has worked for a bed's patient. As in reporting.ward, a value is shown only while
-- it is under 15 s behind, and the two-day bound spares TimescaleDB a look at every old chunk.
CREATE VIEW reporting.ward_readings AS
SELECT b.bed, b.admission, newest.origin, channel, sensor, value
FROM beds b, LATERAL (
    SELECT DISTINCT ON (channel) channel, stream_id, s.origin, read_at,
        least(c.received_at, CASE WHEN s.origin = 'live' THEN read_at END) AS heard_at,
        bool_or(worked) OVER (PARTITION BY channel) AS worked
    FROM streams s JOIN stream_channels c USING (stream_id)
    WHERE s.admission = b.admission AND s.bed = b.bed
    ORDER BY channel, c.received_at DESC NULLS LAST
) newest
LEFT JOIN LATERAL (
    SELECT sensor, value FROM readings r
    WHERE heard_at > now() - interval '15 s' AND time > now() - interval '2 days'
        AND (r.stream_id, time, r.channel) = (newest.stream_id, read_at, newest.channel)
    LIMIT 1
) reading ON true
WHERE worked AND b.empty IS NOT TRUE;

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
    all_declined IS TRUE AS all_declined, coalesce(readings, '{}') AS readings
FROM alarms a WHERE NOT is_drill(a);

-- What was stamped while the clocks were ahead says nothing of the present.
CREATE OR REPLACE VIEW reporting.services AS
SELECT service,
    CASE WHEN count(worker) = 0 THEN 'silent'
        WHEN bool_or(problems <> '{}') THEN 'problem'
        WHEN max(lag_s) > 10 THEN 'lagging'
        ELSE 'ok' END AS state,
    count(worker) AS workers,
    max(lag_s) AS lag_s,
    sum(dead_letters)::bigint AS dead_letters,
    string_agg(DISTINCT (
        SELECT string_agg(key || ': ' || value, '; ') FROM jsonb_each_text(problems)
    ), '; ') AS problems
FROM unnest('{rpeak,features,predictor,alerts,recorder}'::text[]) service
FULL JOIN (
    SELECT DISTINCT ON (service, worker) * FROM heartbeats
    WHERE time > now() - interval '30 s'
        AND seen_at > now() - interval '15 s' AND seen_at < now() + interval '15 s'
    ORDER BY service, worker, time DESC
) newest USING (service)
GROUP BY service;

-- The reader role's default privileges cover new views only if one user both granted and migrates.
DO $$
DECLARE
    reader text;
BEGIN
    FOR reader IN
        SELECT grantee::regrole FROM pg_class, aclexplode(relacl)
        WHERE oid = 'reporting.ecg'::regclass AND privilege_type = 'SELECT'
            AND grantee NOT IN (0, relowner)
    LOOP
        EXECUTE format(
            'GRANT SELECT ON reporting.samples, reporting.readings, reporting.breaths, '
            'reporting.markers, reporting.reading_minutes, reporting.ward_readings TO %s', reader
        );
    END LOOP;
END $$;
