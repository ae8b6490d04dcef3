-- Pauses of the heart, and what each seizure did. emuwatch/hrv defines both, for a file as for a
-- stay, and emuwatch/store/seizures/measuring.py stores them in the transaction that changes them.
-- They outlive the signal's retention.

CREATE TABLE pauses (
    stream_id integer NOT NULL REFERENCES streams ON DELETE CASCADE,
    time timestamptz NOT NULL,
    until_at timestamptz NOT NULL,
    whole boolean NOT NULL,  -- the beats at both its ends were seen
    PRIMARY KEY (stream_id, time)
);

-- How far each stream has been searched. What an earlier release stored lies beyond this.
CREATE TABLE measured_streams (
    stream_id integer PRIMARY KEY REFERENCES streams ON DELETE CASCADE,
    until_at timestamptz NOT NULL
) WITH (fillfactor = 50);

-- A row belongs to a seizure's times, not to its id, so none can be shown for other times.
CREATE TABLE responses (
    admission text NOT NULL REFERENCES admissions ON DELETE CASCADE,
    time timestamptz NOT NULL,
    until_at timestamptz NOT NULL,
    ended boolean NOT NULL,
    signal_span tstzrange NOT NULL,
    pause_span tstzrange NOT NULL,
    baseline_bpm integer,
    peak_bpm integer,
    lowest_bpm integer,
    rise_bpm integer,
    longest_pause_s double precision,
    recovery_s integer,
    rmssd_before_ms double precision,
    rmssd_after_ms double precision,
    rate_seen double precision NOT NULL,
    peak_after_s double precision,
    PRIMARY KEY (admission, time, until_at, ended)
);

-- Less the flat line of an empty bed or a standby, and what a clinician says was no asystole.
CREATE VIEW standing_pauses AS
SELECT p.*, admission, bed, origin,
    round(extract(epoch FROM until_at - time), 3)::double precision AS length_s
FROM pauses p JOIN streams s USING (stream_id)
WHERE NOT EXISTS (
    SELECT FROM vacancies
    WHERE vacant_stream_id = stream_id AND vacant && tstzrange(time, until_at)
) AND NOT EXISTS (
    SELECT FROM holds h
    WHERE h.admission = s.admission AND kind = 'standby' AND time BETWEEN h.from_at AND h.until_at
) AND NOT EXISTS (
    SELECT FROM alarms a
    WHERE a.admission = s.admission AND kind = 'asystole' AND a.onset_at < until_at
        AND time < coalesce(ended_at, raised_at) AND (
            SELECT verdict FROM labels WHERE event_id = a.alarm_id ORDER BY label_id DESC LIMIT 1
        ) <> 'true'
);

-- A replay's signal is not on the pager's clock, so there the two delays are added.
CREATE VIEW measured_seizures AS
SELECT s.*, signal_span, pause_span, baseline_bpm, peak_bpm, lowest_bpm, rise_bpm, longest_pause_s,
    recovery_s, rmssd_before_ms, rmssd_after_ms, rate_seen, peak_after_s,
    (
        SELECT round(extract(epoch FROM min(CASE WHEN origin = 'live' THEN delivered_at
            ELSE raised_at + (delivered_at - coalesce(announced_at, raised_at)) END) - s.onset_at), 1)
        FROM alarms WHERE alarm_id = ANY (alarm_ids)
    )::double precision AS paged_after_s,
    (
        SELECT acknowledged_after_s FROM reporting.alarms
        WHERE alarm_id = ANY (alarm_ids) AND acknowledged_after_s IS NOT NULL
        ORDER BY raised_at LIMIT 1
    ) AS acknowledged_after_s
FROM seizure_records s
LEFT JOIN responses r ON (r.admission, r.time, r.until_at, r.ended)
    = (s.admission, s.time, s.until_at, s.end_at IS NOT NULL);

CREATE OR REPLACE VIEW reporting.seizures AS
SELECT seizure_id, admission, origin,
    coalesce((
        SELECT bed FROM stays WHERE admission = s.admission AND from_at <= s.time
        ORDER BY position DESC LIMIT 1
    ), beds[1]) AS bed,
    confirmed, time, onset_at, end_at, duration_s, detected, detected_at, alarm_ids,
    marked_at, marked_end_at, marked_by, confirmed_by, confirmed_at,
    type, vigilance, baseline_bpm, peak_bpm, lowest_bpm, rise_bpm, longest_pause_s, recovery_s,
    rmssd_before_ms, rmssd_after_ms, rate_seen, paged_after_s, acknowledged_after_s,
    people.patient, people.age_band, reporting.ward_time(time) AS local_time
FROM measured_seizures s JOIN reporting.admissions USING (admission)
LEFT JOIN people USING (admission);

CREATE VIEW reporting.pauses AS
SELECT p.time, p.until_at, length_s, whole, p.bed, admission, p.origin, seizure_id,
    seizure_id IS NOT NULL AND ictal AS ictal,
    people.patient, people.age_band, reporting.ward_time(p.time) AS local_time
FROM standing_pauses p
LEFT JOIN people USING (admission)
LEFT JOIN LATERAL (
    SELECT seizure_id,
        CASE WHEN p.time <= s.until_at THEN true WHEN end_at IS NOT NULL THEN false END AS ictal
    FROM measured_seizures s
    WHERE s.admission = p.admission AND pause_span && tstzrange(p.time, p.until_at) AND EXISTS (
        SELECT FROM responses  -- a quick look, which spares most pauses the rest
        WHERE admission = p.admission AND pause_span && tstzrange(p.time, p.until_at)
    )
    ORDER BY p.time BETWEEN s.time AND s.until_at DESC, s.time DESC LIMIT 1
) near ON true;

CREATE OR REPLACE VIEW reporting.heart_rate_minutes AS
SELECT minute AS time, bed, admission, origin, beats, sum_bpm / beats AS mean_bpm,
    least(min_bpm, (
        SELECT 60 / max(length_s) FROM standing_pauses p
        WHERE p.stream_id = m.stream_id AND p.time < minute + interval '1 minute'
            AND p.until_at > minute
    )::real) AS min_bpm,
    max_bpm
FROM heart_rate_minutes m JOIN streams USING (stream_id)
WHERE NOT EXISTS (
    SELECT FROM vacancies
    WHERE vacant_stream_id = stream_id AND vacant @> tstzrange(minute, minute + interval '1 minute')
);
