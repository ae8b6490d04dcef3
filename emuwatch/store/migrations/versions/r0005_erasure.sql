-- A tombstone for each erased admission, alarm and seizure. It knows the id, and cannot give it back.
CREATE TABLE tombstones (
    digest bytea PRIMARY KEY,
    bed text  -- of an unadmitted id, so that a new Kafka does not give the bed that id again
);

CREATE FUNCTION tombstone_of(id text) RETURNS bytea LANGUAGE sql STABLE STRICT
RETURN sha256(convert_to(id, 'UTF8'));

CREATE FUNCTION is_erased(id text) RETURNS boolean LANGUAGE sql STABLE
RETURN EXISTS (SELECT FROM tombstones WHERE digest = tombstone_of(id));

CREATE OR REPLACE FUNCTION refuse_change() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF TG_OP <> 'TRUNCATE' AND current_setting('emuwatch.erasing', true) = 'on' THEN
        RETURN NULL;
    END IF;
    RAISE EXCEPTION '% is append-only', TG_TABLE_NAME;
END $$;

-- An entry keeps who did what and when, and loses whom it was about. The erasure's own stays whole.
CREATE FUNCTION without_erased(entry audit_log) RETURNS audit_log LANGUAGE plpgsql STABLE AS $$
BEGIN
    IF entry.action = 'erase' THEN
        RETURN entry;
    END IF;
    IF is_erased(entry.admission) OR is_erased(entry.detail ->> 'alarm_id') OR EXISTS (
        SELECT FROM string_to_table(entry.detail ->> 'path', '/') part WHERE is_erased(part)
    ) THEN
        entry.admission := NULL;
        entry.bed := NULL;
        entry.detail := '{"erased": true}';
    ELSIF jsonb_typeof(entry.detail -> 'admissions') = 'array' THEN
        entry.detail := jsonb_set(entry.detail, '{admissions}', (entry.detail -> 'admissions') - ARRAY(
            SELECT id FROM jsonb_array_elements_text(entry.detail -> 'admissions') id
            WHERE is_erased(id)
        ));
    END IF;
    RETURN entry;
END $$;

-- A station holds its entries for a moment, or through an outage, so they can come afterwards.
CREATE FUNCTION forget_erased() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RETURN without_erased(NEW);
END $$;
CREATE TRIGGER forget_erased BEFORE INSERT ON audit_log
    FOR EACH ROW EXECUTE FUNCTION forget_erased();

-- Staff may write to these before the recorder has heard of an admission, so also after it is gone.
CREATE FUNCTION refuse_erased() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    PERFORM pg_advisory_xact_lock_shared(hashtext('emuwatch erasure'), hashtext(NEW.admission));
    IF is_erased(NEW.admission) THEN
        RAISE data_exception USING MESSAGE = 'this admission has been erased';
    END IF;
    RETURN NEW;
END $$;
CREATE TRIGGER refuse_erased BEFORE INSERT ON patients FOR EACH ROW EXECUTE FUNCTION refuse_erased();
CREATE TRIGGER refuse_erased BEFORE INSERT ON notes FOR EACH ROW EXECUTE FUNCTION refuse_erased();
CREATE TRIGGER refuse_erased BEFORE INSERT ON labels FOR EACH ROW EXECUTE FUNCTION refuse_erased();
CREATE TRIGGER refuse_erased BEFORE INSERT ON seizures FOR EACH ROW EXECUTE FUNCTION refuse_erased();
