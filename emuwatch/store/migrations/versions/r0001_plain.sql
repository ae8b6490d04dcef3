-- Minute summaries without TimescaleDB. A trigger sees only the rows that were really inserted, so
-- a replay counts nothing twice, and late rows land in their own minute.

CREATE TABLE heart_rate_minutes (
    stream_id integer NOT NULL,
    minute timestamptz NOT NULL,
    beats bigint NOT NULL,
    sum_bpm double precision NOT NULL,
    min_bpm real NOT NULL,
    max_bpm real NOT NULL,
    PRIMARY KEY (stream_id, minute)
) WITH (fillfactor = 90);

CREATE FUNCTION summarise_features() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO heart_rate_minutes AS m
    SELECT stream_id, date_bin('1 minute', time, 'epoch'), count(*),
        sum(heart_rate_bpm::double precision), min(heart_rate_bpm), max(heart_rate_bpm)
    FROM inserted WHERE heart_rate_bpm IS NOT NULL GROUP BY 1, 2
    ON CONFLICT (stream_id, minute) DO UPDATE SET
        beats = m.beats + excluded.beats,
        sum_bpm = m.sum_bpm + excluded.sum_bpm,
        min_bpm = least(m.min_bpm, excluded.min_bpm),
        max_bpm = greatest(m.max_bpm, excluded.max_bpm);
    RETURN NULL;
END $$;

CREATE TRIGGER summarise AFTER INSERT ON features REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION summarise_features();

CREATE TABLE quality_minutes (
    stream_id integer NOT NULL,
    minute timestamptz NOT NULL,
    good_s bigint NOT NULL,
    noisy_s bigint NOT NULL,
    unusable_s bigint NOT NULL,
    lead_off_s bigint NOT NULL,
    PRIMARY KEY (stream_id, minute)
) WITH (fillfactor = 90);

CREATE FUNCTION summarise_quality() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO quality_minutes AS m
    SELECT stream_id, date_bin('1 minute', time, 'epoch'),
        count(*) FILTER (WHERE quality = 'good'),
        count(*) FILTER (WHERE quality = 'noisy'),
        count(*) FILTER (WHERE quality = 'unusable'),
        count(*) FILTER (WHERE quality = 'lead_off')
    FROM inserted GROUP BY 1, 2
    ON CONFLICT (stream_id, minute) DO UPDATE SET
        good_s = m.good_s + excluded.good_s,
        noisy_s = m.noisy_s + excluded.noisy_s,
        unusable_s = m.unusable_s + excluded.unusable_s,
        lead_off_s = m.lead_off_s + excluded.lead_off_s;
    RETURN NULL;
END $$;

CREATE TRIGGER summarise AFTER INSERT ON quality REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION summarise_quality();

CREATE TABLE score_minutes (
    stream_id integer NOT NULL,
    series_id integer NOT NULL,
    minute timestamptz NOT NULL,
    max_value real NOT NULL,
    min_threshold real,
    PRIMARY KEY (stream_id, minute, series_id)
) WITH (fillfactor = 90);

CREATE FUNCTION summarise_scores() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO score_minutes AS m
    SELECT stream_id, series_id, date_bin('1 minute', time, 'epoch'), max(value), min(threshold)
    FROM inserted GROUP BY 1, 2, 3
    ON CONFLICT (stream_id, minute, series_id) DO UPDATE SET
        max_value = greatest(m.max_value, excluded.max_value),
        min_threshold = least(m.min_threshold, excluded.min_threshold)
    WHERE excluded.max_value > m.max_value
        OR least(m.min_threshold, excluded.min_threshold) IS DISTINCT FROM m.min_threshold;
    RETURN NULL;
END $$;

CREATE TRIGGER summarise AFTER INSERT ON scores REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION summarise_scores();
