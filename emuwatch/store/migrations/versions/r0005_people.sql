-- Questions across patients: who is the same person, how old they are, and the ward's own clock.

-- One row: what the database must know of the ward file, and the secret behind the pseudonyms.
CREATE TABLE site (
    timezone text NOT NULL DEFAULT 'UTC',
    age_bands jsonb NOT NULL DEFAULT '{"infant": "infant", "toddler": "toddler", "child": "child",
        "adolescent": "adolescent", "adult": "adult"}',  -- of each preset
    secret text NOT NULL DEFAULT gen_random_uuid()::text || gen_random_uuid()
);
CREATE UNIQUE INDEX ON site ((true));
INSERT INTO site DEFAULT VALUES;

CREATE VIEW reporting.site AS SELECT timezone FROM site;

-- Without the colon, a zone such as CET is read as an abbreviation, and has no summer time.
CREATE FUNCTION reporting.ward_time(moment timestamptz) RETURNS timestamp
LANGUAGE sql STABLE STRICT PARALLEL SAFE
RETURN moment AT TIME ZONE (SELECT ':' || timezone FROM reporting.site);

-- Without case, accents, spaces or punctuation, whatever the server's locale. NULL if that is all.
-- That `lower` knows only A to Z, so the other Latin, Greek and Cyrillic letters are listed.
CREATE FUNCTION however_typed(typed text) RETURNS text LANGUAGE sql IMMUTABLE STRICT PARALLEL SAFE
RETURN nullif(regexp_replace(
    translate(
        lower(normalize(typed, NFKD) COLLATE "C"),
        'ØøŁłĐđÐðĦħŦŧŊŋıƏəÆŒÞẞΑΒΓΔΕΖΗΘΙΚΛΜΝΞΟΠΡΣΤΥΦΧΨΩςЂЄЅІЈЉЊЋЏҐАБВГДЕЖЗИКЛМНОПРСТУФХЦЧШЩЪЫЬЭЮЯ',
        'oollddddhhttnnieeæœþßαβγδεζηθικλμνξοπρστυφχψωσђєѕіјљњћџґабвгдежзиклмнопрстуфхцчшщъыьэюя'
    ),
    '[^0-9a-z\u00c0-\u02af\u0370-\u1fff\u2c00-\ufdff\U00010000-\U0003ffff]', '', 'g'
), '');

-- Nothing here is stored, so it follows a corrected identity and goes with an erased one.
CREATE VIEW people AS
SELECT a.admission,
    (
        SELECT left(encode(sha256(convert_to(secret || coalesce(
            'number ' || however_typed(record_number),
            'name ' || however_typed(searchable),
            'admission ' || a.admission
        ), 'UTF8')), 'hex'), 16)
        FROM site LEFT JOIN patients ON patients.admission = a.admission
    ) AS patient,
    coalesce(
        (
            SELECT own_limits -> 'seizure' ->> 'age_band' FROM replies
            WHERE admission = a.admission AND accepted AND own_limits IS NOT NULL
            ORDER BY time DESC LIMIT 1
        ),
        (SELECT age_bands ->> a.preset FROM site WHERE a.admitted)  -- else it is only the bed's
    ) AS age_band
FROM admissions a;

CREATE VIEW reporting.medication AS
SELECT note_id, admission, origin, p.patient, p.age_band, time,
    reporting.ward_time(time) AS local_time, coalesce(change, 'rescue') AS kind, drug, dose, unit,
    username, entered_at
FROM notes LEFT JOIN reporting.admissions USING (admission) LEFT JOIN people p USING (admission)
WHERE kind <> 'note' AND withdrawn_at IS NULL;
