//! Passwords: Argon2id, off the request threads and a few at a time.

use argon2::{Argon2, PasswordHasher, PasswordVerifier};
use tokio::sync::Semaphore;

use crate::authority::{Error, Refusal, Result};

/// Each takes 19 MiB and a core.
static AT_ONCE: Semaphore = Semaphore::const_new(4);

pub async fn hash(password: &str) -> Result<String> {
    if !(12..=256).contains(&password.chars().count()) {
        return Err(Refusal::Invalid
            .at("password", "a password must have at least 12 characters, and at most 256"));
    }
    let password = password.to_owned();
    let hashed = elsewhere(move || {
        Argon2::default().hash_password(password.as_bytes()).map(|hash| hash.to_string())
    })
    .await?;
    hashed.map_err(|error| Error::Internal(error.to_string()))
}

/// With no hash it takes just as long to say no, so that the time does not show who has an account.
pub async fn matches(password: &str, hash: Option<String>) -> Result<bool> {
    let password = password.to_owned();
    elsewhere(move || match hash {
        Some(hash) => Argon2::default().verify_password(password.as_bytes(), hash.as_str()).is_ok(),
        None => {
            std::hint::black_box(Argon2::default().hash_password(password.as_bytes()).is_ok());
            false
        }
    })
    .await
}

async fn elsewhere<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> Result<T> {
    let turn = AT_ONCE.acquire().await;
    Ok(tokio::task::spawn_blocking(move || (work(), turn).0).await?)
}
