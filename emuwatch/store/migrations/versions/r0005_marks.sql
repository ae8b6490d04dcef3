-- Staff end or withdraw only an admission's latest mark, so each such reply is about the mark
-- before it. A mark that was made during a seizure alarm runs from that alarm's onset. One that
-- changed nothing takes up the mark before it, which had been ended too soon.
CREATE OR REPLACE VIEW marks AS
SELECT 'mark-' || m.command_id AS mark_id, m.admission, m.username AS marked_by,
    coalesce(m.marked_at, least(m.issued_at, m.time)) AS marked_at,
    (
        SELECT CASE WHEN action = 'end_seizure'
            THEN greatest(least(issued_at, time), least(m.issued_at, m.time)) END
        FROM replies
        WHERE admission = m.admission AND accepted AND action IN ('mark_seizure', 'end_seizure')
            AND (changed IS NOT FALSE OR action = 'mark_seizure') AND time >= m.time
            AND time < coalesce((
                SELECT min(time) FROM replies
                WHERE admission = m.admission AND accepted AND action = 'mark_seizure'
                    AND changed IS NOT FALSE AND time > m.time
            ), 'infinity')
        ORDER BY time DESC, action LIMIT 1
    ) AS marked_end_at,
    (
        SELECT alarm_id FROM alarms
        WHERE admission = m.admission AND kind = 'seizure' AND detectors[1] = 'staff'
            AND announced_at BETWEEN m.time - interval '2 s' AND m.time + interval '2 s'
        ORDER BY abs(extract(epoch FROM announced_at - m.time)) LIMIT 1
    ) AS alarm_id,  -- the one that it raised
    withdrawal.time AS withdrawn_at, withdrawal.username AS withdrawn_by
FROM replies m
LEFT JOIN LATERAL (
    SELECT action, time, username FROM replies
    WHERE admission = m.admission AND accepted AND action IN ('mark_seizure', 'withdraw_mark')
        AND changed IS NOT FALSE AND (time, action = 'withdraw_mark') > (m.time, false)
    ORDER BY time, action DESC LIMIT 1
) withdrawal ON withdrawal.action = 'withdraw_mark'
WHERE m.action = 'mark_seizure' AND m.accepted AND m.changed IS NOT FALSE;

-- A name that was typed at an admission to which no reply came in time. It goes if the admission
-- turns out to have been refused (its command has its id), or has still not come a day later.
ALTER TABLE patients ADD unconfirmed_at timestamptz;

CREATE FUNCTION forget_never_admitted() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    DELETE FROM patients p
    WHERE unconfirmed_at IS NOT NULL
        AND (admission = NEW.command_id AND NOT NEW.accepted
            OR unconfirmed_at < NEW.time - interval '1 day')
        AND NOT EXISTS (SELECT FROM admissions WHERE admission = p.admission);
    RETURN NULL;
END $$;
CREATE TRIGGER forget_never_admitted AFTER INSERT ON replies
    FOR EACH ROW WHEN (NEW.action = 'admit') EXECUTE FUNCTION forget_never_admitted();
