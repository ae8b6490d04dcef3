CREATE TABLE reading_minutes (
    stream_id integer NOT NULL,
    channel text NOT NULL,
    minute timestamptz NOT NULL,
    good_s bigint NOT NULL,
    valued_s bigint NOT NULL,
    sum_value double precision,
    min_value real,
    max_value real,
    PRIMARY KEY (stream_id, minute, channel)
) WITH (fillfactor = 90);

CREATE FUNCTION summarise_readings() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    INSERT INTO reading_minutes AS m
    SELECT stream_id, channel, date_bin('1 minute', time, 'epoch'),
        count(*) FILTER (WHERE sensor = 'good'), count(value),
        sum(value::double precision), min(value), max(value)
    FROM inserted GROUP BY 1, 2, 3
    ON CONFLICT (stream_id, minute, channel) DO UPDATE SET
        good_s = m.good_s + excluded.good_s,
        valued_s = m.valued_s + excluded.valued_s,
        sum_value = coalesce(m.sum_value + excluded.sum_value, m.sum_value, excluded.sum_value),
        min_value = least(m.min_value, excluded.min_value),
        max_value = greatest(m.max_value, excluded.max_value)
    WHERE excluded.good_s > 0;
    RETURN NULL;
END $$;

CREATE TRIGGER summarise AFTER INSERT ON readings REFERENCING NEW TABLE AS inserted
    FOR EACH STATEMENT EXECUTE FUNCTION summarise_readings();
