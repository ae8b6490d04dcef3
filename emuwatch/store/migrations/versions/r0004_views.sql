-- Signal in a patient's streams that came from an empty bed, and is left out wherever theirs is
-- read: before they arrived on the leads, and at the bed that they had left for those.
CREATE VIEW vacancies AS
SELECT s.stream_id AS vacant_stream_id,
    CASE WHEN s.stream_id = arrived.stream_id THEN tstzrange(NULL, arrived_at)
        ELSE tstzrange(arrived_at, greatest(arrived_at, arrived.last_at)) END AS vacant
FROM arrivals a
JOIN streams arrived ON arrived.stamped = a.unadmitted
JOIN streams s ON s.admission = a.admission
    AND (s.stream_id = arrived.stream_id OR s.bed <> arrived.bed);

-- Labels are append-only, so each keeps the id that it was given under, and is read through this.
CREATE VIEW filed_labels AS
SELECT * FROM labels
WHERE NOT EXISTS (
    SELECT FROM arrivals a WHERE unadmitted = labels.admission AND a.admission IS NOT NULL
)
UNION ALL
SELECT label_id, event_id, alarm_id, kind, a.admission, onset_at, offset_at, verdict, note,
    labelled_by, labelled_at, onset_given, offset_given
FROM labels JOIN arrivals a ON unadmitted = labels.admission AND a.admission IS NOT NULL;

CREATE OR REPLACE VIEW standing_labels AS
SELECT * FROM filed_labels l
WHERE verdict IS NOT NULL
    AND NOT EXISTS (SELECT FROM labels WHERE event_id = l.event_id AND label_id > l.label_id);

CREATE OR REPLACE VIEW marks AS
SELECT 'mark-' || m.command_id AS mark_id, m.admission, m.username AS marked_by,
    coalesce(m.marked_at, least(m.issued_at, m.time)) AS marked_at,
    (
        SELECT CASE WHEN action = 'end_seizure'
            THEN greatest(least(issued_at, time), least(m.issued_at, m.time)) END
        FROM replies
        WHERE admission = m.admission AND accepted AND action IN ('mark_seizure', 'end_seizure')
            AND changed IS NOT FALSE AND (time, action = 'end_seizure') > (m.time, false)
        ORDER BY time LIMIT 1
    ) AS marked_end_at,
    (
        SELECT alarm_id FROM alarms
        WHERE admission = m.admission AND kind = 'seizure' AND detectors[1] = 'staff'
            AND announced_at BETWEEN m.time - interval '2 s' AND m.time + interval '2 s'
        ORDER BY abs(extract(epoch FROM announced_at - m.time)) LIMIT 1
    ) AS alarm_id  -- the one that it raised
FROM replies m WHERE m.action = 'mark_seizure' AND m.accepted AND m.changed IS NOT FALSE;

CREATE OR REPLACE VIEW reporting.admissions AS
SELECT a.admission,
    coalesce(signal.origin, a.origin) AS origin,
    a.admitted, a.preset,
    coalesce(stay.beds[cardinality(stay.beds)], signal.beds[cardinality(signal.beds)]) AS bed,
    coalesce(stay.beds, signal.beds, '{}') AS beds,
    coalesce(stay.from_at, signal.first_at) AS from_at,
    stay.until_at,
    signal.first_at AS first_signal_at,
    signal.last_at AS last_signal_at
FROM admissions a,
LATERAL (
    SELECT array_agg(bed ORDER BY position) AS beds, min(from_at) AS from_at,
        (array_agg(until_at ORDER BY position DESC))[1] AS until_at
    FROM stays WHERE admission = a.admission
) stay,
LATERAL (
    SELECT array_agg(bed ORDER BY first_at) AS beds,
        min(greatest(first_at, arrived_at)) AS first_at,
        max(last_at) AS last_at, max(origin) FILTER (WHERE origin <> 'live') AS origin
    FROM streams s
    LEFT JOIN arrivals came ON unadmitted = stamped AND came.admission = s.admission
    WHERE s.admission = a.admission
) signal
WHERE NOT EXISTS (SELECT FROM arrivals WHERE unadmitted = a.admission AND admission IS NOT NULL);

CREATE FUNCTION seconds_in(spans tstzmultirange) RETURNS double precision LANGUAGE sql IMMUTABLE
RETURN (
    SELECT coalesce(sum(extract(epoch FROM upper(span) - lower(span))), 0) FROM unnest(spans) span
);

-- quality_minutes, less an empty bed's seconds and the share spent in a pause or a standby.
CREATE OR REPLACE VIEW watched_minutes AS
SELECT stream_id, minute, admission, bed, origin, good_s * share AS good_s,
    noisy_s * share AS noisy_s, unusable_s * share AS unusable_s, off_s * share AS lead_off_s
FROM streams s
CROSS JOIN LATERAL (
    SELECT coalesce(range_agg(tstzrange(from_at, until_at)), '{}') AS spans
    FROM holds WHERE admission = s.admission
) held
CROSS JOIN LATERAL (
    SELECT coalesce(range_agg(vacant), '{}') AS vacant
    FROM vacancies WHERE vacant_stream_id = s.stream_id
) away
JOIN quality_minutes USING (stream_id),
LATERAL (SELECT tstzrange(minute, minute + interval '1 minute') AS whole) this,
LATERAL (SELECT multirange(whole * tstzrange(first_at, last_at, '[]')) AS sent) signal,
LATERAL (
    SELECT CASE WHEN vacant && whole THEN greatest(0, lead_off_s - seconds_in(sent * vacant))
        ELSE lead_off_s END AS off_s
) theirs,
LATERAL (
    SELECT CASE WHEN spans && whole OR vacant && whole THEN least(1,
        seconds_in(sent - spans - vacant) / greatest(good_s + noisy_s + unusable_s + off_s, 1)
    ) ELSE 1 END AS share
) outside
WHERE NOT vacant @> whole;

-- An admitted patient was due to be watched from their arrival; anyone else while signal came.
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
    SELECT CASE WHEN admitted AND origin = 'live' THEN from_at ELSE first_signal_at END AS due_from,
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
        WHEN b.empty AND fresh.alerts THEN 'empty'
        WHEN b.awaited AND fresh.alerts THEN 'awaited'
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
