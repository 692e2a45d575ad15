//! What the stories share: a CA to act on, and the programs that judge it.

pub mod acme;
pub mod browser;
pub mod ca;
pub mod calls;
pub mod der;
pub mod judges;
pub mod portal;
pub mod postgres;
pub mod process;
pub mod receiver;
pub mod site;

use std::time::{Duration, Instant};

pub use ca::{Ca, Issued};
pub use serde_json::{Value, json};

pub const HOUR: Duration = Duration::from_secs(3600);
pub const DAY: Duration = Duration::from_secs(86_400);

/// Waits for something that happens in the background. The limit is there to end a failing test, not to time it.
#[track_caller]
pub fn eventually<T>(what: &str, mut probe: impl FnMut() -> Option<T>) -> T {
    let began = Instant::now();
    loop {
        if let Some(found) = probe() {
            return found;
        }
        assert!(began.elapsed() < Duration::from_secs(90), "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

#[track_caller]
pub fn text(value: &Value) -> String {
    value.as_str().unwrap_or_else(|| panic!("{value} is not text")).to_owned()
}

/// One member of each object in an array.
pub fn column(array: &Value, member: &str) -> Value {
    array.as_array().unwrap().iter().map(|item| item[member].clone()).collect()
}

#[track_caller]
pub fn assert_contains(haystack: &str, needle: &str) {
    assert!(haystack.contains(needle), "{needle:?} is not in:\n{haystack}");
}
