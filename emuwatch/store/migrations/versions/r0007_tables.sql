-- Earlier releases kept the belt in the ECG's rows. This reads them all, so it comes before any
-- lock that would keep a reader waiting.
CREATE INDEX ecg_with_belt ON ecg (stream_id, time) WHERE belt IS NOT NULL;

-- The signals beside the ECG go by name, so a further one needs no migration. How far each has got
-- is kept apart from `streams`, whose times say whether the heart is watched.
-- No cascade: an earlier release would erase the stream and leave its channels, so it is refused.
CREATE TABLE stream_channels (
    stream_id integer NOT NULL REFERENCES streams,
    channel text NOT NULL,
    first_at timestamptz NOT NULL,
    last_at timestamptz NOT NULL,
    samples_until timestamptz,
    read_at timestamptz,  -- the time of its newest reading
    received_at timestamptz,  -- the wall time at which ingest got the signal behind that
    worked boolean NOT NULL,  -- its sensor has been good, so it is no unused input
    PRIMARY KEY (stream_id, channel)
) WITH (fillfactor = 50);

-- From the first to the last of anything that is stored, which retention must pass over.
CREATE VIEW stream_spans AS
SELECT stream_id, admission, least(s.first_at, min(c.first_at)) AS first_at,
    greatest(s.last_at, max(c.last_at)) AS last_at
FROM streams s LEFT JOIN stream_channels c USING (stream_id) GROUP BY s.stream_id;

-- Blocks as those of `ecg`: a value is middle + step * sample, and -32768 is a missing sample.
CREATE TABLE channel_samples (
    time timestamptz NOT NULL,
    until timestamptz NOT NULL,
    sampling_frequency double precision NOT NULL,
    middle double precision NOT NULL,
    step double precision NOT NULL,
    stream_id integer NOT NULL,
    channel text NOT NULL,
    samples bytea NOT NULL,
    PRIMARY KEY (stream_id, channel, time)
);

CREATE VIEW channel_blocks AS
SELECT * FROM channel_samples
UNION ALL
SELECT time, until, sampling_frequency, belt_offset, belt_step, stream_id, 'belt', belt
FROM ecg WHERE belt IS NOT NULL;

-- A row for each channel and second. It has a value only while its sensor is good.
CREATE TABLE readings (
    time timestamptz NOT NULL,
    stream_id integer NOT NULL,
    value real,
    channel text NOT NULL,
    sensor text NOT NULL,
    PRIMARY KEY (stream_id, time, channel)
);

CREATE TABLE breaths (
    time timestamptz NOT NULL,
    stream_id integer NOT NULL,
    PRIMARY KEY (stream_id, time)
);

CREATE TABLE markers (
    time timestamptz NOT NULL,
    known_at timestamptz NOT NULL,
    stream_id integer NOT NULL REFERENCES streams,
    kind text NOT NULL,
    PRIMARY KEY (stream_id, time, kind)
);

-- An earlier release's recorder writes NULL to the columns that it does not know.
ALTER TABLE alarms ADD readings jsonb;

-- Nor is a bed watched while a slow link to Kafka has put its ECG behind.
ALTER TABLE holds DROP CONSTRAINT holds_kind_check,
    ADD CONSTRAINT holds_kind_check CHECK (kind IN ('pause', 'standby', 'late'));
