-- The holders, the ledger and the delegations of a national load, for a new database.
-- Variables: carriers, blocks, delegations.
--
-- Blocks of 1,000 numbers go to the carriers in turn. Seven or eight single numbers are ported out
-- of each, at offsets 200, 300 and so on, and a tenth of all those go to one holder, `giant`.
-- The first 100 numbers of every 13th block are delegated, each to a customer of its own.

-- The key of +1 200 200 0000, as src/tn/number.rs has it.
\set base 112002000000
SET maintenance_work_mem = '1GB';
SET work_mem = '256MB';
BEGIN;
-- A holder's id is also that of its own grant: the carriers, the giant, and then the customers.
INSERT INTO holders (handle, name, spc, country, created_at)
SELECT handle, handle, CASE WHEN n <= :carriers + 1 THEN (1000 + n)::text END, 'US', now()
FROM generate_series(1, :carriers + 1 + :delegations) n,
     LATERAL (SELECT CASE WHEN n <= :carriers THEN 'carrier-' || n WHEN n = :carriers + 1 THEN 'giant'
                          ELSE 'customer-' || n - :carriers - 1 END) names (handle);
INSERT INTO grants (kind, holder_id, may_delegate, created_at)
SELECT 'holding', id, true, now() FROM holders ORDER BY id;

INSERT INTO grants (kind, holder_id, parent_id, giver_id, ancestors, numbers, may_delegate, created_at)
SELECT 'delegation', :carriers + 2 + n, giver, giver, ARRAY[giver], int8multirange(int8range(start, start + 100)), false, now()
FROM generate_series(0::bigint, :delegations - 1) n,
     LATERAL (SELECT 1 + n * 13 % :carriers, :base + n * 13000) block (giver, start);

CREATE TEMPORARY VIEW blocks AS
SELECT block, :base + block * 1000 AS start, 1 + block % :carriers AS holder_id, 7 + (block % 7 = 0)::int AS ports
FROM generate_series(0::bigint, :blocks - 1) block;

-- Even pieces are what is left of a block, and odd ones are the ported numbers between them.
CREATE TEMPORARY VIEW pieces AS
SELECT piece % 2 = 1 AS ported,
       start + CASE WHEN piece = 0 THEN 0 ELSE 100 + (piece + 1) / 2 * 100 + 1 - piece % 2 END AS start,
       start + CASE WHEN piece = 2 * ports THEN 1000 ELSE 200 + piece / 2 * 100 + piece % 2 END AS stop,
       CASE WHEN piece % 2 = 0 THEN holder_id WHEN piece = 1 AND block % 7 < 5 THEN :carriers + 1
            ELSE 1 + (block + (piece + 1) / 2) % :carriers END AS holder_id
FROM (SELECT *, generate_series(0, 2 * ports) AS piece FROM blocks) cut;

-- An index is built far faster than it is kept up. These are put back as the migrations made them.
CREATE TEMPORARY TABLE set_aside AS
SELECT coalesce('ALTER TABLE ' || indrelid::regclass || ' DROP CONSTRAINT ' || conname, 'DROP INDEX ' || indexrelid::regclass) AS remove,
       coalesce('ALTER TABLE ' || indrelid::regclass || ' ADD CONSTRAINT ' || conname || ' ' || pg_get_constraintdef(c.oid),
                pg_get_indexdef(indexrelid)) AS restore
FROM pg_index LEFT JOIN pg_constraint c ON conindid = indexrelid
WHERE indrelid IN ('holdings'::regclass, 'ledger_entries'::regclass);
SELECT remove FROM set_aside \gexec

INSERT INTO sources (name, layer, format, imported_at) VALUES ('blocks', 2, 'table', now()) RETURNING id AS source \gset
INSERT INTO ledger_entries (source_id, start, stop, holder_id) SELECT :source, start, start + 1000, holder_id FROM blocks;
INSERT INTO ledger_entries (source_id, start, stop, holder_id)
SELECT (SELECT id FROM sources WHERE name = 'ported'), start, stop, holder_id FROM pieces WHERE ported;
INSERT INTO holdings (start, stop, holder_id) SELECT start, stop, holder_id FROM pieces;
SELECT restore FROM set_aside \gexec

UPDATE holders SET number_count = numbers, range_count = ranges
FROM (SELECT holder_id, sum(stop - start) AS numbers, count(*) AS ranges FROM holdings GROUP BY holder_id) totals
WHERE id = holder_id;
COMMIT;
VACUUM ANALYZE;
