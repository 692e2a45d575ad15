//! A limit on fetches under way, in all and to one host, so that a slow host cannot take every place.

use std::collections::HashMap;

use parking_lot::Mutex;

const MAX_IN_ALL: usize = 1024;
const MAX_TO_ONE_HOST: usize = 64;
pub const BUSY: &str = "too many other fetches are under way";

#[derive(Default)]
pub struct Turns(Mutex<HashMap<String, usize>>);

pub struct Turn<'a>(&'a Turns, String);

impl Turns {
    pub fn take(&self, host: &str) -> Result<Turn<'_>, &'static str> {
        let mut hosts = self.0.lock();
        if hosts.values().sum::<usize>() >= MAX_IN_ALL || hosts.get(host) == Some(&MAX_TO_ONE_HOST)
        {
            return Err(BUSY);
        }
        *hosts.entry(host.to_owned()).or_default() += 1;
        Ok(Turn(self, host.to_owned()))
    }
}

impl Drop for Turn<'_> {
    fn drop(&mut self) {
        let mut hosts = self.0.0.lock();
        if let Some((host, count @ 2..)) = hosts.remove_entry(&self.1) {
            hosts.insert(host, count - 1);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_host_leaves_room_for_others() {
        let turns = Turns::default();
        let taken = Vec::from_iter(std::iter::from_fn(|| turns.take("slow").ok()));
        assert_eq!((taken.len(), turns.take("other").is_ok()), (MAX_TO_ONE_HOST, true));
        drop(taken);
        assert!(turns.0.lock().is_empty());
    }
}
