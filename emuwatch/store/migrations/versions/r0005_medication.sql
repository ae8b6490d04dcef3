-- Medication is a note with typed fields, so it is listed, withdrawn and refiled as notes are.
ALTER TABLE notes
    DROP CONSTRAINT notes_kind_check,
    ADD CHECK (kind IN ('note', 'rescue_medication', 'regular_medication')),
    ADD drug text,  -- only ever a name from emuwatch's own list
    ADD other_drug text,  -- somebody typed it, so it may name the patient
    ADD dose double precision CHECK (dose > 0),
    ADD unit text,
    ADD change text CHECK (change IN ('started', 'increased', 'reduced', 'stopped')),
    ADD entered_at timestamptz,
    ADD CHECK ((dose IS NULL) = (unit IS NULL)),
    ADD CHECK ((change IS NOT NULL) = (kind = 'regular_medication'));
ALTER TABLE notes ALTER entered_at SET DEFAULT now();
