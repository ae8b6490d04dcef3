-- What is stored already was neither a drill nor in shadow. An earlier release's recorder writes NULL
-- to these columns, and the views then go by the rest of the row.
ALTER TABLE alarms
    ADD shadow boolean DEFAULT false,
    ADD drill boolean DEFAULT false,
    ADD notice boolean,
    ADD nobody_coming boolean,
    ADD all_declined boolean;  -- nobody_coming, at any revision

ALTER TABLE deliveries ADD page_id text, ADD shadow boolean DEFAULT false;

ALTER TABLE replies
    ADD alarm_id text,
    ADD recipient text,
    ADD unreached boolean,
    ADD assigned jsonb;
CREATE INDEX ON replies (alarm_id) WHERE alarm_id IS NOT NULL;

ALTER TABLE beds
    ADD shadow boolean,
    ADD recipients text[],  -- first to last
    ADD assigned text,
    ADD fallback text,
    ADD passed_over text;

-- Each unbroken run of the alerts service's reports on a bed, in shadow or out of it.
CREATE TABLE bed_modes (
    bed text NOT NULL,
    from_at timestamptz NOT NULL,
    until_at timestamptz NOT NULL,
    shadow boolean NOT NULL,
    PRIMARY KEY (bed, from_at)
) WITH (fillfactor = 50);
