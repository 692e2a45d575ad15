//! Paged lists. A page ends with a cursor, so that a late page costs no more than the first.

use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::{Refusal, Result};

const DEFAULT_ITEMS: u32 = 100;
const MAX_ITEMS: u32 = 1000;

#[derive(Clone, Debug, Default, Serialize, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PageRequest {
    /// The previous page's `next`.
    pub after: Option<String>,
    /// How many items at most: 100 unless given, and up to 1,000.
    pub limit: Option<u32>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// The `after` of the next page; null on the last.
    pub next: Option<String>,
}

impl PageRequest {
    pub fn first(limit: u32) -> Self {
        Self { after: None, limit: Some(limit) }
    }

    /// How many rows to read: one more than fits, to learn whether there is a next page.
    pub(super) fn rows(&self) -> i64 {
        i64::from(self.limit.unwrap_or(DEFAULT_ITEMS).clamp(1, MAX_ITEMS)) + 1
    }

    /// The cursor of a list that is ordered by an integer.
    pub(super) fn after_id(&self) -> Result<Option<i64>> {
        let id = self.after.as_deref().map(str::parse).transpose();
        id.map_err(|_| {
            Refusal::Invalid.at("after", "`after` must be the `next` of an earlier page")
        })
    }

    /// The same, for a list that has the newest first.
    pub(super) fn before_id(&self) -> Result<i64> {
        Ok(self.after_id()?.unwrap_or(i64::MAX))
    }

    pub(super) fn page<T, C: ToString>(
        &self,
        mut items: Vec<T>,
        cursor: impl Fn(&T) -> C,
    ) -> Page<T> {
        let more = items.len() as i64 >= self.rows();
        items.truncate(self.rows() as usize - 1);
        Page { next: items.last().filter(|_| more).map(|last| cursor(last).to_string()), items }
    }
}

impl<T> Default for Page<T> {
    fn default() -> Self {
        Self { items: Vec::new(), next: None }
    }
}

impl<T> Page<T> {
    pub fn map<U>(self, convert: impl FnMut(T) -> U) -> Page<U> {
        Page { items: self.items.into_iter().map(convert).collect(), next: self.next }
    }

    pub(super) fn try_map<U>(self, convert: impl FnMut(T) -> Result<U>) -> Result<Page<U>> {
        Ok(Page {
            items: self.items.into_iter().map(convert).collect::<Result<_>>()?,
            next: self.next,
        })
    }
}
