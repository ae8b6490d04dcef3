-- An earlier release's recorder writes NULL to the columns that it does not know, and its alerts
-- service leaves them out. Such a row has only its detail.
ALTER TABLE replies
    ADD warnings text[],
    ADD changed boolean,
    ADD preset text,
    ADD own_limits json,  -- not jsonb, which would lose their order
    ADD to_bed text,
    ADD duration_s double precision,
    ADD reason text,  -- somebody typed it, so it may name the patient
    ADD detector text,
    ADD statistic text,
    ADD threshold double precision,
    ADD marked_at timestamptz;

ALTER TABLE deliveries ADD occasion text, ADD in_summary boolean, ADD error text;

ALTER TABLE beds
    ADD empty boolean,
    ADD awaited boolean;  -- its patient is still on the leads of the bed that they are leaving

-- When somebody came onto the leads of a bed that nobody was admitted to and, once staff have said
-- so, whose admission that was. Their rows are then filed under it.
CREATE TABLE arrivals (
    unadmitted text PRIMARY KEY,
    arrived_at timestamptz NOT NULL,
    admission text
);
CREATE INDEX ON arrivals (admission);

-- A stream changes owner by this one row, so no signal is rewritten. Messages still find it by the
-- id that they were stamped with.
ALTER TABLE streams ADD stamped text;
UPDATE streams SET stamped = admission;
ALTER TABLE streams
    ALTER stamped SET NOT NULL,
    DROP CONSTRAINT streams_admission_bed_epoch_key,
    ADD UNIQUE (stamped, bed, epoch);
CREATE INDEX ON streams (admission);

CREATE FUNCTION keep_stamp() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    NEW.stamped := NEW.admission;
    RETURN NEW;
END $$;
CREATE TRIGGER keep_stamp BEFORE INSERT ON streams
    FOR EACH ROW WHEN (NEW.stamped IS NULL) EXECUTE FUNCTION keep_stamp();
