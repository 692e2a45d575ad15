-- People, and the ways in which they come to a holder.

CREATE TABLE users (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    -- In lower case. It is a name to sign in with, and nothing has verified it.
    email text COLLATE "C" NOT NULL UNIQUE,
    name text NOT NULL,
    -- Argon2id, as a PHC string. Null until a link has been used to set it.
    password_hash text,
    staff_role text CHECK (staff_role IN ('admin', 'auditor')),
    sealed_totp_secret bytea,
    -- The time step of the last code accepted. Null while the secret is not yet confirmed.
    totp_step bigint,
    -- The holder of the numbers whose possession this person has proved.
    personal_holder_id bigint REFERENCES holders,
    created_at timestamptz NOT NULL
);

CREATE TABLE memberships (
    user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    holder_id bigint NOT NULL REFERENCES holders,
    owner boolean NOT NULL,
    PRIMARY KEY (user_id, holder_id)
);
CREATE INDEX memberships_by_holder ON memberships (holder_id);

CREATE TABLE sessions (
    sha256 bytea PRIMARY KEY,
    user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    -- Which of the user's holders it acts for.
    holder_id bigint,
    expires_at timestamptz NOT NULL
);
CREATE INDEX sessions_by_user ON sessions (user_id);

-- One-time links. Using one deletes it.
CREATE TABLE links (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    sha256 bytea NOT NULL UNIQUE,
    purpose jsonb NOT NULL,
    -- Whose password it sets, or who made it: it goes when that user does.
    user_id bigint REFERENCES users ON DELETE CASCADE,
    -- On whose behalf it invites.
    holder_id bigint REFERENCES holders,
    expires_at timestamptz NOT NULL
);

CREATE TABLE applications (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    user_id bigint NOT NULL REFERENCES users ON DELETE CASCADE,
    organization text NOT NULL,
    country text NOT NULL,
    spc text NOT NULL,
    state text NOT NULL DEFAULT 'pending' CHECK (state IN ('pending', 'approved', 'rejected')),
    reason text,
    created_at timestamptz NOT NULL,
    decided_at timestamptz
);
CREATE UNIQUE INDEX applications_one_pending ON applications (user_id, spc) WHERE state = 'pending';

-- A code on its way to a number.
CREATE TABLE possession_challenges (
    sha256 bytea PRIMARY KEY,
    number bigint NOT NULL,
    -- Over the code and the browser's secret, so that this table alone does not give the code away.
    code_sha256 bytea NOT NULL,
    tries integer NOT NULL DEFAULT 0,
    expires_at timestamptz NOT NULL
);

CREATE TABLE throttles (
    sha256 bytea PRIMARY KEY,
    count integer NOT NULL,
    expires_at timestamptz NOT NULL
);

-- A file uploaded in the portal, between its preview and its import.
CREATE TABLE uploads (
    id bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    request jsonb NOT NULL,
    file bytea NOT NULL,
    names bytea,
    state text NOT NULL CHECK (state IN ('previewing', 'previewed', 'importing', 'imported', 'failed')),
    -- The progress, or the cause of failure.
    message text NOT NULL DEFAULT '',
    report jsonb,
    updated_at timestamptz NOT NULL
);
