-- Each view stays as it is, with the new columns after its own.
DO $$ BEGIN
    EXECUTE format('CREATE OR REPLACE VIEW reporting.admissions AS
        SELECT a.*, patient, age_band,
            reporting.ward_time(from_at) AS local_from, reporting.ward_time(until_at) AS local_until
        FROM (%s) a LEFT JOIN people USING (admission)',
        rtrim(pg_get_viewdef('reporting.admissions'), ';'));
    EXECUTE format('CREATE OR REPLACE VIEW reporting.alarms AS
        SELECT *, reporting.ward_time(raised_at) AS local_time FROM (%s) a',
        rtrim(pg_get_viewdef('reporting.alarms'), ';'));
END $$;
