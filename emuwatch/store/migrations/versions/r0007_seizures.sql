-- What found each seizure, and what breathing and oxygen did in it. Each view keeps its columns, and
-- new ones come after them.

-- What is measured already had no readings. An earlier release's recorder leaves the shares NULL,
-- and its row is then measured again.
ALTER TABLE responses
    ADD lowest_spo2 integer,
    ADD longest_apnoea_s double precision,
    ADD spo2_seen double precision DEFAULT 0,
    ADD belt_seen double precision DEFAULT 0;
ALTER TABLE responses ALTER spo2_seen DROP DEFAULT, ALTER belt_seen DROP DEFAULT;

-- `detected` is still the ECG's alone.
CREATE OR REPLACE VIEW seizure_records AS
SELECT admission, seizure_id, confirmed, time, until_at, onset_at, end_at,
    extract(epoch FROM end_at - onset_at)::double precision AS duration_s,
    detected_at IS NOT NULL AS detected, detected_at, alarm_ids, marked_at, marked_end_at,
    marked_by, confirmed_by, confirmed_at, event_ids, note, revision, type, vigilance,
    (
        SELECT array_remove(ARRAY[
            CASE WHEN detected_at IS NOT NULL THEN 'ecg' END,
            CASE WHEN bool_or(kind = 'eeg_seizure') THEN 'eeg' END,
            CASE WHEN bool_or(kind = 'button') THEN 'button' END,
            CASE WHEN marked_at IS NOT NULL THEN 'staff' END
        ], NULL) FROM alarms WHERE alarm_id = ANY (alarm_ids)
    ) AS found_by
FROM seizure_history h
WHERE state = 'standing' AND NOT EXISTS (
    SELECT FROM seizure_revisions WHERE seizure_id = h.seizure_id AND revision > h.revision
);

-- A replay's signal is not on the pager's clock, so there the two delays are added.
CREATE OR REPLACE VIEW measured_seizures AS
SELECT s.admission, seizure_id, confirmed, s.time, s.until_at, onset_at, end_at, duration_s,
    detected, detected_at, alarm_ids, marked_at, marked_end_at, marked_by, confirmed_by,
    confirmed_at, event_ids, note, revision, type, vigilance,
    signal_span, pause_span, baseline_bpm, peak_bpm, lowest_bpm, rise_bpm, longest_pause_s,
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
    ) AS acknowledged_after_s,
    found_by, lowest_spo2, longest_apnoea_s, spo2_seen, belt_seen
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
    people.patient, people.age_band, reporting.ward_time(time) AS local_time,
    found_by, lowest_spo2, longest_apnoea_s, spo2_seen, belt_seen
FROM measured_seizures s JOIN reporting.admissions USING (admission)
LEFT JOIN people USING (admission);

-- A true press or EEG detection is a miss too, unless the ECG's detector found that seizure.
CREATE OR REPLACE VIEW reporting.labels AS
SELECT event_id, alarm_id, kind, admission, origin, onset_at, offset_at, verdict,
    verdict = 'true' AND (alarm_id IS NULL OR kind IN ('button', 'eeg_seizure') AND NOT EXISTS (
        SELECT FROM seizure_records s
        WHERE s.admission = l.admission AND l.alarm_id = ANY (alarm_ids) AND detected
    )) AS missed,
    labelled_by, labelled_at, onset_given, offset_given
FROM standing_labels l LEFT JOIN reporting.admissions USING (admission);
