//! Two-step sign-in with time-based codes (RFC 6238).

use aws_lc_rs::hmac;
use time::OffsetDateTime;

use super::sessions::Session;
use crate::authority::audit::Entry;
use crate::authority::change::Mode;
use crate::authority::{Authority, Refusal, Result};
use crate::pki::crypto;

impl Authority {
    /// The secret, in base32, that the user is to put in an authenticator. It counts once confirmed.
    pub async fn totp_secret_to_confirm(&self, session: &Session) -> Result<String> {
        let (master, purpose) = (self.keyring.master(), purpose(session.user.id));
        let keep = sqlx::query_scalar(
            "UPDATE users SET sealed_totp_secret = coalesce(sealed_totp_secret, $2) WHERE id = $1 AND totp_step IS NULL RETURNING sealed_totp_secret",
        );
        let sealed: Option<Vec<u8>> = keep
            .bind(session.user.id)
            .bind(master.seal(&purpose, &crypto::random::<20>())?)
            .fetch_optional(&self.pool)
            .await?;
        let sealed =
            sealed.ok_or_else(|| Refusal::Conflict.because("two-step sign-in is already on"))?;
        Ok(data_encoding::BASE32_NOPAD.encode(&master.unseal(&purpose, &sealed)?))
    }

    /// Turns two-step sign-in on or off. Either takes the password and a current code.
    pub async fn set_totp(
        &self,
        session: &Session,
        on: bool,
        password: &str,
        code: &str,
    ) -> Result<()> {
        self.confirm_password(session, "totp_password", password).await?;
        if !self.use_totp_code(session.user.id, code).await? {
            return Err(Refusal::Invalid
                .at("code", "that code is wrong, or has been used; wait for the next one"));
        }
        self.change(&session.user.as_self(), "user.totp", Mode::Shared, async |change| {
            if !on {
                turn_off(change.db(), session.user.id).await?;
            }
            change.audit(Entry::new(
                "user.totp",
                format!("turned two-step sign-in {}", if on { "on" } else { "off" }),
            ));
            Ok(())
        })
        .await
    }

    /// Whether `code` is current. A code works once, and the first to work confirms the secret.
    pub(super) async fn use_totp_code(&self, user_id: i64, code: &str) -> Result<bool> {
        let sealed: Option<Vec<u8>> =
            sqlx::query_scalar("SELECT sealed_totp_secret FROM users WHERE id = $1")
                .bind(user_id)
                .fetch_one(&self.pool)
                .await?;
        let Some(sealed) = sealed else { return Ok(false) };
        let secret = self.keyring.master().unseal(&purpose(user_id), &sealed)?;
        let Some(step) = matching_step(&secret, code, self.clock.now()) else { return Ok(false) };
        let claim = sqlx::query(
            "UPDATE users SET totp_step = $2 WHERE id = $1 AND coalesce(totp_step < $2, true)",
        );
        Ok(claim.bind(user_id).bind(step).execute(&self.pool).await?.rows_affected() == 1)
    }
}

pub(in crate::authority) fn purpose(user_id: i64) -> String {
    format!("TOTP secret of user {user_id}")
}

/// The 30-second step, this one or a neighbour, whose code this is.
fn matching_step(secret: &[u8], code: &str, now: OffsetDateTime) -> Option<i64> {
    let (code, current): (u32, _) =
        (code.replace(' ', "").parse().ok()?, now.unix_timestamp() / 30);
    (current - 1..=current + 1).find(|step| {
        let mac = hmac::sign(
            &hmac::Key::new(hmac::HMAC_SHA1_FOR_LEGACY_USE_ONLY, secret),
            &step.to_be_bytes(),
        );
        let word = mac.as_ref()[usize::from(mac.as_ref()[19] & 15)..]
            .first_chunk()
            .map(|word| u32::from_be_bytes(*word));
        word.is_some_and(|word| (word & 0x7fff_ffff) % 1_000_000 == code)
    })
}

pub(super) async fn turn_off(db: &mut sqlx::PgConnection, user_id: i64) -> Result<()> {
    let update =
        sqlx::query("UPDATE users SET sealed_totp_secret = NULL, totp_step = NULL WHERE id = $1");
    Ok(update.bind(user_id).execute(db).await.map(drop)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_codes_of_rfc_6238_match_at_their_times_alone() {
        let at = |seconds| {
            matching_step(
                b"12345678901234567890",
                "081 804",
                OffsetDateTime::from_unix_timestamp(seconds).unwrap(),
            )
        };
        assert_eq!(
            [at(1_111_111_109), at(1_111_111_139), at(1_111_111_141)],
            [Some(37_037_036), Some(37_037_036), None]
        );
    }
}
