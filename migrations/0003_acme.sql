-- Automated enrolment.

-- A key for external account binding. It ties one new account to a holder.
CREATE TABLE acme_bindings (
    id text PRIMARY KEY,
    holder_id bigint NOT NULL REFERENCES holders,
    sealed_key bytea NOT NULL,
    expires_at timestamptz NOT NULL
);

CREATE TABLE acme_accounts (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    jwk jsonb NOT NULL,
    thumbprint bytea NOT NULL UNIQUE,
    contact text[] NOT NULL,
    deactivated boolean NOT NULL DEFAULT false,
    -- Set by an external account binding.
    holder_id bigint REFERENCES holders,
    created_at timestamptz NOT NULL
);

-- A nonce proves itself, so only those that have been used are kept, and only until they expire.
CREATE TABLE acme_used_nonces (
    nonce text PRIMARY KEY,
    expires_at timestamptz NOT NULL
);

-- An order has one identifier, so it is also its own authorization and challenge.
CREATE TABLE acme_orders (
    id text PRIMARY KEY,
    account_id bigint NOT NULL REFERENCES acme_accounts,
    issuer text NOT NULL,
    -- As the client wrote it.
    identifier text NOT NULL,
    not_after timestamptz,
    replaces text,
    -- There is no "processing": a certificate commits together with its order.
    status text NOT NULL DEFAULT 'pending' CHECK (status IN ('pending', 'ready', 'valid', 'invalid', 'deactivated')),
    error text,
    -- What the authority token said.
    validated_at timestamptz,
    holder_id bigint REFERENCES holders,
    delegation_id bigint,
    ca boolean NOT NULL DEFAULT false,
    certificate_id bigint REFERENCES certificates,
    expires_at timestamptz NOT NULL
);
CREATE INDEX acme_orders_by_account ON acme_orders (account_id, id);
CREATE INDEX acme_orders_by_certificate ON acme_orders (certificate_id) WHERE certificate_id IS NOT NULL;
CREATE INDEX acme_orders_by_expiry ON acme_orders (expires_at);
