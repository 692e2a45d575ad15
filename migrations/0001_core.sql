-- Numbers are stored as the integer keys of src/tn/number.rs. A range runs from `start` up to, and
-- not including, `stop`. Columns named `sealed_*` are encrypted under the master key.

CREATE TABLE installation (
    only_row boolean PRIMARY KEY DEFAULT true CHECK (only_row),
    public_url text NOT NULL,
    country text NOT NULL,
    demo boolean NOT NULL,
    -- The CA behind the self-issued HTTPS certificate. It has nothing to do with STIR.
    tls_ca_certificate bytea NOT NULL,
    sealed_tls_ca_key bytea NOT NULL,
    -- What signs ACME authority tokens.
    token_certificate bytea NOT NULL,
    sealed_token_key bytea NOT NULL
);

CREATE TABLE holders (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    handle text COLLATE "C" NOT NULL UNIQUE,
    name text NOT NULL,
    spc text UNIQUE,
    country text NOT NULL,
    -- Totals of the holder's rows in `holdings`, kept by the ledger.
    number_count bigint NOT NULL DEFAULT 0,
    range_count bigint NOT NULL DEFAULT 0,
    created_at timestamptz NOT NULL,
    suspended_at timestamptz
);

-- How files name holders that have no SPC to go by: in lower case, after the registry and a colon.
CREATE TABLE holder_names (
    name text PRIMARY KEY,
    holder_id bigint NOT NULL REFERENCES holders
);

-- The ledger. Holders are never deleted, so its two large tables go without foreign keys, which
-- would triple the time of an import.

CREATE TABLE sources (
    id bigint GENERATED ALWAYS AS IDENTITY (START WITH 3) PRIMARY KEY,
    name text COLLATE "C" NOT NULL UNIQUE,
    -- The highest layer that covers a number wins: 1 codes, 2 blocks, 3 assigned, 4 ported.
    layer smallint NOT NULL CHECK (layer BETWEEN 1 AND 4),
    format text,
    imported_at timestamptz
);
INSERT INTO sources (id, name, layer) OVERRIDING SYSTEM VALUE VALUES (1, 'assigned', 3), (2, 'ported', 4);

-- What each source says. Its ranges are disjoint, and merged where the holder is the same.
CREATE TABLE ledger_entries (
    source_id bigint NOT NULL,
    start bigint NOT NULL,
    stop bigint NOT NULL CHECK (start < stop),
    -- Null says "nobody", and hides the layers beneath.
    holder_id bigint,
    PRIMARY KEY (source_id, start)
);

-- What the layers add up to, in the same form.
CREATE TABLE holdings (
    start bigint PRIMARY KEY,
    stop bigint NOT NULL CHECK (start < stop),
    holder_id bigint NOT NULL
);
CREATE INDEX holdings_by_holder ON holdings (holder_id, start) INCLUDE (stop);

CREATE TABLE grants (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    kind text NOT NULL CHECK (kind IN ('holding', 'delegation', 'possession')),
    holder_id bigint NOT NULL REFERENCES holders,
    parent_id bigint REFERENCES grants CHECK ((parent_id IS NOT NULL) = (kind = 'delegation')),
    -- The parent's holder.
    giver_id bigint REFERENCES holders,
    -- From the top of the tree down to the parent.
    ancestors bigint[] NOT NULL DEFAULT '{}',
    -- An own holding's numbers are in `holdings`.
    numbers int8multirange CHECK ((numbers IS NULL) = (kind = 'holding')),
    may_delegate boolean NOT NULL,
    -- Includes those of every ancestor.
    claims jsonb NOT NULL DEFAULT '{}',
    created_at timestamptz NOT NULL,
    expires_at timestamptz,
    ended_at timestamptz,
    end_cause text
);
CREATE UNIQUE INDEX grants_one_holding ON grants (holder_id) WHERE kind = 'holding';
CREATE INDEX grants_by_holder ON grants (holder_id, id);
CREATE INDEX grants_by_giver ON grants (giver_id, id);
CREATE INDEX grants_by_ancestor ON grants USING gin (ancestors) WHERE ended_at IS NULL;
CREATE INDEX grants_by_number ON grants USING gist (numbers) WHERE ended_at IS NULL;

-- A named root with everything beneath it.
CREATE TABLE hierarchies (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    name text COLLATE "C" NOT NULL UNIQUE,
    profile text NOT NULL,
    organization text NOT NULL,
    country text NOT NULL,
    key_algorithm text NOT NULL,
    -- Under the SHAKEN profile: the policy's OID, the indirect CRL's URL, and its signer's name in DER.
    policy text,
    crl_url text,
    crl_issuer bytea,
    -- We do not have the root's key. The key of the intermediate that awaits its signature is kept here.
    outside_root boolean NOT NULL,
    next_key_bits bytea,
    sealed_next_key bytea
);

CREATE TABLE certificates (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    serial bytea NOT NULL UNIQUE,
    -- The unguessable part of its x5u and list URLs.
    locator bytea NOT NULL,
    role text NOT NULL CHECK (role IN ('root', 'intermediate', 'crl-signer', 'hosted-ca', 'ca', 'end-entity')),
    hierarchy_id bigint NOT NULL REFERENCES hierarchies,
    issuer_id bigint REFERENCES certificates,
    grant_id bigint REFERENCES grants,
    holder_id bigint REFERENCES holders,
    key_fingerprint bytea NOT NULL,
    der bytea NOT NULL,
    issued_at timestamptz NOT NULL,
    not_after timestamptz NOT NULL,
    -- What was asked for, so that a renewal or a replacement can ask again.
    terms jsonb,
    -- Whether it carries a list's URL, and whether it carries ranges.
    by_reference boolean NOT NULL,
    by_value boolean NOT NULL,
    -- Its scope at issuance and now. Both are null when it follows its grant.
    issued_numbers int8multirange,
    numbers int8multirange,
    -- The end of its grace period.
    revoke_at timestamptz,
    replaced_by bigint REFERENCES certificates,
    renewed_by bigint REFERENCES certificates,
    -- A replacement that its holder has not fetched, and so cannot be using.
    uncollected boolean NOT NULL DEFAULT false,
    revoked_at timestamptz,
    revocation_reason text CHECK ((revocation_reason IS NULL) = (revoked_at IS NULL)),
    revocation_cause text
);
CREATE INDEX certificates_by_holder ON certificates (holder_id, id);
CREATE INDEX certificates_by_grant ON certificates (grant_id, not_after);
CREATE INDEX certificates_by_key ON certificates (key_fingerprint);
CREATE INDEX certificates_by_number ON certificates USING gist (numbers)
    WHERE numbers IS NOT NULL AND revoked_at IS NULL;
CREATE INDEX certificates_revoked ON certificates (issuer_id, not_after) WHERE revoked_at IS NOT NULL;
CREATE INDEX certificates_in_grace ON certificates (revoke_at) WHERE revoke_at IS NOT NULL AND revoked_at IS NULL;
CREATE INDEX certificates_replaced ON certificates (replaced_by) WHERE replaced_by IS NOT NULL;
CREATE INDEX certificates_signing ON certificates (hierarchy_id, grant_id, id)
    WHERE role IN ('root', 'intermediate', 'crl-signer', 'hosted-ca');

-- The CA certificates whose keys we hold.
CREATE TABLE issuers (
    id bigint PRIMARY KEY REFERENCES certificates,
    sealed_key bytea NOT NULL
);

-- Each issuer's newest CRL.
CREATE TABLE crls (
    issuer_id bigint PRIMARY KEY REFERENCES certificates,
    number bigint NOT NULL,
    this_update timestamptz NOT NULL,
    next_update timestamptz NOT NULL,
    der bytea NOT NULL
);

CREATE TABLE blocked_keys (
    key_fingerprint bytea NOT NULL,
    -- Null blocks the key for everyone.
    holder_id bigint REFERENCES holders,
    blocked_at timestamptz NOT NULL
);
CREATE INDEX blocked_keys_by_key ON blocked_keys (key_fingerprint);

CREATE TABLE tokens (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    sha256 bytea NOT NULL UNIQUE,
    name text NOT NULL,
    role text NOT NULL CHECK (role IN ('admin', 'auditor', 'holder')),
    holder_id bigint REFERENCES holders CHECK ((holder_id IS NOT NULL) = (role = 'holder')),
    created_at timestamptz NOT NULL,
    expires_at timestamptz,
    revoked_at timestamptz
);
CREATE INDEX tokens_by_holder ON tokens (holder_id, id);

-- The change feed. A row says what to read again, not what it became.
CREATE TABLE changes (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    transaction_id xid8 NOT NULL DEFAULT pg_current_xact_id(),
    at timestamptz NOT NULL DEFAULT clock_timestamp(),
    kind text NOT NULL,
    subject bigint NOT NULL,
    numbers int8multirange
);
CREATE INDEX changes_by_transaction ON changes (transaction_id);

CREATE TABLE jobs (
    kind text NOT NULL,
    subject bigint NOT NULL,
    run_at timestamptz NOT NULL,
    attempts integer NOT NULL DEFAULT 0,
    last_error text,
    PRIMARY KEY (kind, subject)
);
CREATE INDEX jobs_due ON jobs (run_at);

CREATE TABLE events (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    holder_id bigint NOT NULL REFERENCES holders,
    at timestamptz NOT NULL,
    kind text NOT NULL,
    message text NOT NULL,
    data jsonb NOT NULL
);
CREATE INDEX events_by_holder ON events (holder_id, id);

CREATE TABLE webhooks (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    holder_id bigint NOT NULL REFERENCES holders,
    url text NOT NULL,
    sealed_secret bytea NOT NULL,
    created_at timestamptz NOT NULL,
    last_attempt_at timestamptz,
    last_error text
);
CREATE INDEX webhooks_by_holder ON webhooks (holder_id);

-- An event that a webhook has yet to receive.
CREATE TABLE deliveries (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    webhook_id bigint NOT NULL REFERENCES webhooks ON DELETE CASCADE,
    event_id bigint NOT NULL REFERENCES events ON DELETE CASCADE
);
CREATE INDEX deliveries_by_event ON deliveries (event_id);

CREATE TABLE audit_log (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    at timestamptz NOT NULL,
    actor text NOT NULL,
    action text NOT NULL,
    refused boolean NOT NULL,
    holder_id bigint,
    grant_id bigint,
    certificate_id bigint,
    numbers int8multirange,
    summary text NOT NULL
);
CREATE INDEX audit_log_by_time ON audit_log (at);
CREATE INDEX audit_log_by_holder ON audit_log (holder_id, id);
CREATE INDEX audit_log_by_number ON audit_log USING gist (numbers) WHERE numbers IS NOT NULL;

-- Entries join the hash chain a moment after they commit, so that writers share no lock.
CREATE TABLE audit_unchained (entry_id bigint PRIMARY KEY);

CREATE TABLE audit_chain (
    position bigint PRIMARY KEY,
    entry_id bigint NOT NULL UNIQUE,
    hash bytea NOT NULL
);

CREATE FUNCTION refuse_rewriting() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    RAISE EXCEPTION '% is append-only', TG_TABLE_NAME;
END $$;

CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_log
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_rewriting();
CREATE TRIGGER append_only BEFORE UPDATE OR DELETE OR TRUNCATE ON audit_chain
    FOR EACH STATEMENT EXECUTE FUNCTION refuse_rewriting();
