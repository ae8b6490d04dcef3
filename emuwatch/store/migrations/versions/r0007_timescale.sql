DO $$
DECLARE
    name text;
BEGIN
    FOREACH name IN ARRAY ARRAY['channel_samples', 'readings', 'breaths'] LOOP
        PERFORM create_hypertable(
            name::regclass, by_range('time', interval '1 day'), create_default_indexes => false
        );
        EXECUTE format(
            'ALTER TABLE %I SET (timescaledb.compress, timescaledb.compress_orderby = %L, '
            'timescaledb.compress_segmentby = %L)',
            name, 'time', CASE name WHEN 'breaths' THEN 'stream_id' ELSE 'stream_id, channel' END
        );
        PERFORM add_compression_policy(name::regclass, compress_after => interval '1 day');
    END LOOP;
END $$;

CREATE MATERIALIZED VIEW reading_minutes
WITH (timescaledb.continuous, timescaledb.materialized_only = false) AS
SELECT stream_id, channel, time_bucket('1 minute', time) AS minute,
    count(*) FILTER (WHERE sensor = 'good') AS good_s, count(value) AS valued_s,
    sum(value::double precision) AS sum_value, min(value) AS min_value, max(value) AS max_value
FROM readings GROUP BY 1, 2, 3
WITH NO DATA;
