-- With TimescaleDB: a chunk a day, compressed after a day, and the minute summaries as continuous
-- aggregates. The recorder refreshes them, since it knows how far retention has deleted.

DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['ecg', 'beats', 'quality', 'features', 'scores'] LOOP
        PERFORM create_hypertable(
            name::regclass, by_range('time', interval '1 day'), create_default_indexes => false
        );
        EXECUTE format(
            'ALTER TABLE %I SET (timescaledb.compress, timescaledb.compress_orderby = %L, '
            'timescaledb.compress_segmentby = %L)',
            name, 'time',
            CASE name WHEN 'scores' THEN 'stream_id, series_id' ELSE 'stream_id' END
        );
        PERFORM add_compression_policy(name::regclass, compress_after => interval '1 day');
    END LOOP;
END $$;

CREATE MATERIALIZED VIEW heart_rate_minutes
WITH (timescaledb.continuous, timescaledb.materialized_only = false) AS
SELECT stream_id, time_bucket('1 minute', time) AS minute, count(*) AS beats,
    sum(heart_rate_bpm::double precision) AS sum_bpm,
    min(heart_rate_bpm) AS min_bpm, max(heart_rate_bpm) AS max_bpm
FROM features WHERE heart_rate_bpm IS NOT NULL GROUP BY 1, 2
WITH NO DATA;

CREATE MATERIALIZED VIEW quality_minutes
WITH (timescaledb.continuous, timescaledb.materialized_only = false) AS
SELECT stream_id, time_bucket('1 minute', time) AS minute,
    count(*) FILTER (WHERE quality = 'good') AS good_s,
    count(*) FILTER (WHERE quality = 'noisy') AS noisy_s,
    count(*) FILTER (WHERE quality = 'unusable') AS unusable_s,
    count(*) FILTER (WHERE quality = 'lead_off') AS lead_off_s
FROM quality GROUP BY 1, 2
WITH NO DATA;

CREATE MATERIALIZED VIEW score_minutes
WITH (timescaledb.continuous, timescaledb.materialized_only = false) AS
SELECT stream_id, series_id, time_bucket('1 minute', time) AS minute,
    max(value) AS max_value, min(threshold) AS min_threshold
FROM scores GROUP BY 1, 2, 3
WITH NO DATA;
