-- As at the station, an alarm that has ended stands below one that goes on, unless that is lesser
-- and calls for nobody.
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
    b.preset, b.own_limits, b.sensitivity,
    b.shadow IS TRUE AS shadow,
    CASE WHEN fresh.alerts THEN b.recipients END AS recipients,
    b.assigned, b.fallback, b.passed_over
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
    SELECT kind, priority, count(*) OVER () AS count FROM alarms a
    WHERE open AND bed = named.bed AND NOT is_drill(a)
    ORDER BY priority <> 'high' AND (acknowledged_at IS NOT NULL OR NOT paged),
        ended_at IS NOT NULL, array_position('{high,medium,low}', priority),
        acknowledged_at IS NOT NULL, raised_at DESC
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
