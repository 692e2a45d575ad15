-- So that a page of certificates which have ended, or are about to, does not read them all.
CREATE INDEX certificates_by_expiry ON certificates (not_after);
CREATE INDEX grants_by_expiry ON grants (expires_at) WHERE expires_at IS NOT NULL AND ended_at IS NULL;
