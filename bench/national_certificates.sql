-- Ten certificates for each delegation, once each carrier has really issued one to a customer.
--
-- They are copies of that one, with a serial, a locator and a scope of their own. Their DER is the
-- model's, so they weigh what real ones do and have true lists, but are no use to a verifier.
-- One of the ten follows its grant, and the others have ten numbers each.

-- This skips the checks of foreign keys.
SET session_replication_role = replica;
SET work_mem = '256MB';
BEGIN;
SELECT max(id) AS last_real FROM certificates \gset

INSERT INTO certificates (serial, locator, role, hierarchy_id, issuer_id, grant_id, holder_id, key_fingerprint, der,
                          issued_at, not_after, terms, by_reference, by_value, issued_numbers, numbers)
SELECT '\x40'::bytea || substr(hash, 17), substr(hash, 1, 24), role, hierarchy_id, issuer_id, g.id, g.holder_id, hash, der,
       issued_at, not_after, terms || jsonb_build_object('whole', n = 0, 'list', CASE n WHEN 0 THEN 'reference' ELSE 'auto' END),
       true, n > 0, part, part
FROM grants g
JOIN (SELECT c.*, giver_id FROM certificates c JOIN grants ON grants.id = grant_id WHERE role = 'end-entity') model USING (giver_id),
generate_series(0, 9) n,
LATERAL (SELECT sha256(int8send(g.id * 10 + n)),
                CASE WHEN n > 0 THEN int8multirange(int8range(lower(g.numbers) + n * 10, lower(g.numbers) + n * 10 + 10)) END
        ) own (hash, part);

INSERT INTO jobs (kind, subject, run_at)
SELECT 'warn-of-expiry', id, not_after - interval '30 days' FROM certificates WHERE id > :last_real;
-- These entries name no numbers, and stay outside the hash chain.
INSERT INTO audit_log (at, actor, action, refused, holder_id, grant_id, certificate_id, summary)
SELECT issued_at, 'benchmark', 'certificate.issue', false, holder_id, grant_id, id, 'issued certificate ' || encode(serial, 'hex')
FROM certificates WHERE id > :last_real;
COMMIT;
VACUUM ANALYZE;
CHECKPOINT;
