-- Each released view keeps its columns, and new ones come after them.

CREATE OR REPLACE VIEW reporting.labels AS
SELECT event_id, alarm_id, kind, admission, origin, onset_at, offset_at, verdict,
    alarm_id IS NULL AND verdict = 'true' AS missed, labelled_by, labelled_at,
    onset_given, offset_given
FROM standing_labels LEFT JOIN reporting.admissions USING (admission);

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
    kind = 'seizure' AND detectors[1] IS NOT DISTINCT FROM 'staff' AS by_staff
FROM alarms a;

CREATE VIEW reporting.notes AS
SELECT time, admission, origin, kind, username
FROM notes LEFT JOIN reporting.admissions USING (admission) WHERE withdrawn_at IS NULL;

-- No two rows of an admission overlap: a pause within a standby counts as standby.
CREATE VIEW reporting.holds AS
SELECT admission, origin, kind, lower(span) AS from_at, upper(span) AS until_at
FROM (
    SELECT admission,
        coalesce(range_agg(tstzrange(from_at, until_at)) FILTER (WHERE kind = 'pause'), '{}')
            AS pauses,
        coalesce(range_agg(tstzrange(from_at, until_at)) FILTER (WHERE kind = 'standby'), '{}')
            AS standbys
    FROM holds GROUP BY admission
) held
LEFT JOIN reporting.admissions USING (admission),
LATERAL (
    SELECT 'standby' AS kind, unnest(standbys) AS span
    UNION ALL SELECT 'pause', unnest(pauses - standbys)
) spans;

-- quality_minutes, less the share of each minute that was spent in a pause or a standby.
CREATE VIEW watched_minutes AS
SELECT stream_id, minute, admission, bed, origin, good_s * share AS good_s,
    noisy_s * share AS noisy_s, unusable_s * share AS unusable_s, lead_off_s * share AS lead_off_s
FROM streams s
CROSS JOIN LATERAL (
    SELECT range_agg(tstzrange(from_at, until_at)) AS spans FROM holds WHERE admission = s.admission
) held
JOIN quality_minutes USING (stream_id),
LATERAL (SELECT tstzrange(minute, minute + interval '1 minute') AS whole) this,
LATERAL (
    SELECT CASE WHEN spans && whole THEN (
        SELECT least(1, coalesce(sum(extract(epoch FROM upper(span) - lower(span))), 0)
            / greatest(good_s + noisy_s + unusable_s + lead_off_s, 1))
        FROM unnest(multirange(whole * tstzrange(first_at, last_at, '[]')) - spans) span
    ) ELSE 1 END::double precision AS share
) outside;

CREATE VIEW reporting.watched_minutes AS
SELECT minute AS time, bed, admission, origin, good_s + noisy_s AS watched_s FROM watched_minutes;

-- An admitted patient was due to be watched for the whole stay; anyone else while signal came.
-- Monitored, unusable, missing, paused and standby hours add up to that.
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
FROM reporting.admissions a,
LATERAL (
    SELECT CASE WHEN admitted AND origin = 'live' THEN least(from_at, first_signal_at)
            ELSE first_signal_at END AS due_from,
        CASE WHEN admitted AND origin = 'live'
            THEN greatest(coalesce(until_at, now()), last_signal_at)
            ELSE last_signal_at END AS due_until
) due,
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

-- A value is shown only while what produces it is under 15 s behind; otherwise it is NULL.
-- The two-day bounds spare TimescaleDB a look at every old chunk.
CREATE OR REPLACE VIEW reporting.ward AS
SELECT named.bed,
    coalesce(s.admission, b.admission) AS admission,
    coalesce(s.origin, b.origin) AS origin,
    coalesce(b.admitted, false) AS admitted,
    CASE
        WHEN b.standby_until_at > now() AND fresh.alerts THEN 'standby'
        WHEN fresh.signal IS NOT TRUE AND NOT b.admitted AND fresh.alerts THEN 'empty'
        WHEN fresh.signal IS NOT TRUE THEN 'no data'
        WHEN (fresh.beats AND fresh.features AND fresh.alerts) IS NOT TRUE THEN 'not watched'
        WHEN b.paused_until_at > now() THEN 'paused'
        WHEN judged.quality NOT IN ('good', 'noisy') THEN 'unusable'
        ELSE 'watched'
    END AS state,
    extract(epoch FROM greatest(now(), heard.at) - heard.at)::double precision AS data_age_s,
    (
        SELECT heart_rate_bpm FROM features
        WHERE fresh.signal AND fresh.features AND stream_id = s.stream_id
            AND time > now() - interval '2 days'
            AND time > s.features_until - interval '6 s' AND heart_rate_bpm IS NOT NULL
        ORDER BY time DESC LIMIT 1
    ) AS heart_rate_bpm,
    judged.quality,
    coalesce(alarm.count, 0) AS open_alarms,
    alarm.kind AS alarm_kind,
    alarm.priority AS alarm_priority,
    CASE WHEN fresh.alerts THEN b.postictal_left_s END AS postictal_left_s,
    CASE WHEN b.paused_until_at > now() THEN b.paused_until_at END AS paused_until_at,
    CASE WHEN b.standby_until_at > now() THEN b.standby_until_at END AS standby_until_at,
    b.preset, b.own_limits, b.sensitivity
FROM (
    SELECT bed FROM beds
    UNION SELECT bed FROM streams WHERE received_at > now() - interval '1 day'
) named
LEFT JOIN beds b USING (bed)
LEFT JOIN LATERAL (
    SELECT * FROM streams
    WHERE bed = named.bed AND (
        b.admission IS NULL OR admission = b.admission OR received_at > b.reported_at
    )
    ORDER BY received_at DESC NULLS LAST, stream_id DESC LIMIT 1
) s ON true
LEFT JOIN LATERAL (
    SELECT kind, priority, count(*) OVER () AS count FROM alarms WHERE open AND bed = named.bed
    ORDER BY array_position('{high,medium,low}', priority), acknowledged_at IS NOT NULL,
        raised_at DESC
    LIMIT 1
) alarm ON true,
LATERAL (
    SELECT least(s.received_at, CASE WHEN s.origin = 'live' THEN s.last_at END) AS at
) heard,
LATERAL (
    SELECT heard.at > since AS signal, s.beats_received_at > since AS beats,
        s.features_received_at > since AS features, b.reported_at > since AS alerts
    FROM (SELECT now() - interval '15 s' AS since) recently
) fresh
LEFT JOIN LATERAL (
    SELECT quality FROM quality
    WHERE fresh.signal AND fresh.beats AND stream_id = s.stream_id
        AND time > now() - interval '2 days'
    ORDER BY time DESC LIMIT 1
) judged ON true;
