-- The key with which the service signs a holder's calls, for holders who asked for that.
-- Its certificates are found by the key's fingerprint.
CREATE TABLE signers (
    holder_id bigint PRIMARY KEY REFERENCES holders,
    sealed_key bytea NOT NULL,
    key_fingerprint bytea NOT NULL,
    created_at timestamptz NOT NULL
);
