-- The documented way in for Grafana and for analysts. No view names a patient or shows a note that
-- might, and each row of a patient's data says whether it is live, replayed or simulated.

CREATE SCHEMA reporting;

-- Grafana pastes variables into SQL and then expands macros, even inside quotes. Percent-encoded,
-- a value holds neither a quote nor a macro.
CREATE FUNCTION reporting.percent_decode(encoded text) RETURNS text
LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN (
    SELECT convert_from(string_agg(
        CASE WHEN length(part[1]) = 3 THEN decode(substr(part[1], 2), 'hex')
            ELSE convert_to(part[1], 'UTF8') END, ''::bytea ORDER BY position
    ), 'UTF8')
    FROM regexp_matches(encoded, '%[0-9A-Fa-f]{2}|.', 'g') WITH ORDINALITY AS parts (part, position)
);

CREATE VIEW reporting.admissions AS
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
    SELECT array_agg(bed ORDER BY first_at) AS beds, min(first_at) AS first_at,
        max(last_at) AS last_at, max(origin) FILTER (WHERE origin <> 'live') AS origin
    FROM streams WHERE admission = a.admission
) signal;

CREATE VIEW reporting.stays AS
SELECT admission, origin, s.bed, s.from_at, s.until_at
FROM stays s JOIN reporting.admissions USING (admission);

CREATE VIEW reporting.labels AS
SELECT event_id, alarm_id, kind, admission, origin, onset_at, offset_at, verdict,
    alarm_id IS NULL AS missed, labelled_by, labelled_at
FROM labels l LEFT JOIN reporting.admissions USING (admission)
WHERE verdict IS NOT NULL
    AND NOT EXISTS (SELECT FROM labels WHERE event_id = l.event_id AND label_id > l.label_id);

CREATE VIEW reporting.alarms AS
SELECT a.alarm_id, a.bed, a.admission,
    coalesce(nullif(a.origin, 'live'), (
        SELECT max(origin) FROM streams WHERE admission = a.admission AND origin <> 'live'
    ), 'live') AS origin,
    kind, priority, a.onset_at, raised_at, ended_at,
    onset_s, raised_s, ended_s, reason, detectors, paged, withheld, late, open, announced_at,
    delivered_at, acknowledged_at, acknowledged_by,
    extract(epoch FROM acknowledged_at - coalesce(announced_at, raised_at))::double precision
        AS acknowledged_after_s,
    (SELECT verdict FROM labels WHERE event_id = a.alarm_id ORDER BY label_id DESC LIMIT 1)
        AS verdict
FROM alarms a;

CREATE VIEW reporting.deliveries AS
SELECT time, alarm_id, bed, admission, origin, kind, recipient, route, attempt, delivered, detail
FROM deliveries LEFT JOIN reporting.alarms USING (alarm_id);

CREATE VIEW reporting.commands AS
SELECT time, username, action, accepted, r.bed, admission, origin
FROM replies r LEFT JOIN reporting.admissions USING (admission);

-- A row a sample. Filter on block_at as well as time: only that spares it unpacking every block.
CREATE VIEW reporting.ecg AS
SELECT e.time + make_interval(secs => n / sampling_frequency) AS time, s.bed, admission, origin,
    (offset_mv + step_mv * nullif(
        ((get_byte(samples, 2 * n + 1) # 128) << 8) + get_byte(samples, 2 * n) - 32768, -32768
    ))::real AS ecg_mv,
    e.time AS block_at
FROM ecg e JOIN streams s USING (stream_id), generate_series(0, length(samples) / 2 - 1) n;

CREATE VIEW reporting.beats AS
SELECT time, s.bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s,
    kind, confidence
FROM beats JOIN streams s USING (stream_id);

CREATE VIEW reporting.quality AS
SELECT time, s.bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s,
    quality, amplitude_mv, muscle
FROM quality JOIN streams s USING (stream_id);

CREATE VIEW reporting.features AS
SELECT time, s.bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s,
    rr_ms, heart_rate_bpm, csi_30, csi_50, csi_100, modified_csi_30, modified_csi_50,
    modified_csi_100, cvi_30, cvi_50, cvi_100, modified_csi_slope_100, mean_nn_ms, sdnn_ms,
    rmssd_ms, total_power_ms2, nn50, lf_fraction, hf_fraction, lf_hf, sdnn_60s_ms, rmssd_60s_ms,
    sample_entropy_60s, csi_60s, cvi_60s, lf_ms2, hf_ms2, respiration_pca, respiration_kernel_pca,
    breathing_rate_per_min, self_entropy, transfer_entropy, cross_entropy, conditional_self_entropy,
    predictive_information, transfer_entropy_pca, cross_entropy_pca, conditional_self_entropy_pca,
    extra
FROM features JOIN streams s USING (stream_id);

CREATE VIEW reporting.scores AS
SELECT time, s.bed, admission, origin, extract(epoch FROM time - epoch)::double precision AS time_s,
    detector, statistic, value, threshold, model
FROM scores JOIN streams s USING (stream_id) JOIN score_series USING (series_id);

CREATE VIEW reporting.detections AS
SELECT time, s.bed, admission, origin, detector, active, onset_at, reason
FROM detections JOIN streams s USING (stream_id);

CREATE VIEW reporting.calibrations AS
SELECT time, s.bed, admission, origin, detector, progress, limits, overridden
FROM calibrations JOIN streams s USING (stream_id);

CREATE VIEW reporting.heart_rate_minutes AS
SELECT minute AS time, bed, admission, origin, beats, sum_bpm / beats AS mean_bpm, min_bpm, max_bpm
FROM heart_rate_minutes JOIN streams USING (stream_id);

CREATE VIEW reporting.quality_minutes AS
SELECT minute AS time, bed, admission, origin, good_s, noisy_s, unusable_s, lead_off_s
FROM quality_minutes JOIN streams USING (stream_id);

CREATE VIEW reporting.score_minutes AS
SELECT minute AS time, bed, admission, origin, detector, statistic, max_value, min_threshold
FROM score_minutes JOIN streams USING (stream_id) JOIN score_series USING (series_id);

-- An admitted patient was due to be watched for the whole stay; anyone else while signal came.
CREATE VIEW reporting.monitoring AS
SELECT admission, origin, bed,
    (good_s + noisy_s) / 3600 AS monitored_h,
    noisy_s / 3600 AS noisy_h,
    (unusable_s + lead_off_s) / 3600 AS unusable_h,
    lead_off_s / 3600 AS lead_off_h,
    greatest(0, due_s - good_s - noisy_s - unusable_s - lead_off_s) / 3600 AS missing_h
FROM reporting.admissions a,
LATERAL (
    SELECT extract(epoch FROM CASE WHEN admitted AND origin = 'live'
        THEN greatest(coalesce(until_at, now()), last_signal_at) - least(from_at, first_signal_at)
        ELSE last_signal_at - first_signal_at END)::double precision AS due_s
) due,
LATERAL (
    SELECT coalesce(sum(m.good_s), 0)::double precision AS good_s,
        coalesce(sum(m.noisy_s), 0)::double precision AS noisy_s,
        coalesce(sum(m.unusable_s), 0)::double precision AS unusable_s,
        coalesce(sum(m.lead_off_s), 0)::double precision AS lead_off_s
    FROM quality_minutes m
    WHERE stream_id = ANY (ARRAY(SELECT stream_id FROM streams WHERE admission = a.admission))
) seconds;

-- A value is shown only while what produces it is under 15 s behind; otherwise it is NULL.
-- The two-day bounds spare TimescaleDB a look at every old chunk.
CREATE VIEW reporting.ward AS
SELECT named.bed,
    coalesce(s.admission, b.admission) AS admission,
    coalesce(s.origin, b.origin) AS origin,
    coalesce(b.admitted, false) AS admitted,
    CASE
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
    CASE WHEN b.paused_until_at > now() THEN b.paused_until_at END AS paused_until_at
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

CREATE VIEW reporting.heartbeats AS
SELECT time, service, worker, lag_s, problems, dead_letters FROM heartbeats;

-- A service that should be there and has said nothing still has a row.
CREATE VIEW reporting.services AS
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
    WHERE time > now() - interval '30 s' AND seen_at > now() - interval '15 s'
    ORDER BY service, worker, time DESC
) newest USING (service)
GROUP BY service;
