//! How a holder's blocks are divided among its delegates, and theirs.

use super::DelegationFilter;
use crate::authority::grants::{self, GrantKind};
use crate::authority::ledger::store;
use crate::authority::{Actor, Authority, Page, PageRequest, Result};
use crate::tn::{NumberRange, NumberSet};

const MAX_BLOCKS: usize = 24;
const MAX_SHARES: usize = 60;

/// A round block of numbers in which a holder has delegated some.
pub struct Block {
    pub range: NumberRange,
    /// What the holder has of it, and what it has passed on of that.
    pub held: NumberSet,
    pub delegated: NumberSet,
    /// Parents first.
    pub shares: Vec<Share>,
    /// How many more shares there are than are listed.
    pub unlisted: usize,
}

pub struct Share {
    pub delegation: i64,
    pub to: String,
    /// 0 for the holder's own delegates.
    pub depth: usize,
    /// Which of the holder's own delegates it descends from, counted along the block.
    pub branch: usize,
    pub numbers: NumberSet,
}

impl Authority {
    /// The blocks around one page of the delegations that a holder has given.
    pub async fn division(
        &self,
        actor: &Actor,
        name: &str,
        page: &PageRequest,
    ) -> Result<Page<Block>> {
        let holder = self.holder(actor, name).await?;
        let filter =
            DelegationFilter { from: Some(holder.exact_name()), ..DelegationFilter::active() };
        let given = self.delegations(actor, &filter, page).await?;
        let ranges = given
            .items
            .iter()
            .flat_map(|delegation| &delegation.scope.sample)
            .filter_map(|range| crate::tn::parse_range(range, None).ok());
        // Round blocks are nested or apart, so after sorting each is either inside the last one kept or new.
        let mut windows = Vec::from_iter(ranges.map(block_around));
        windows.sort_by_key(|window| (window.start, -window.stop));
        windows.dedup_by(|next, kept| next.stop <= kept.stop);

        let (mut db, mut blocks, now) = (self.pool.acquire().await?, Vec::new(), self.clock.now());
        for range in windows.into_iter().take(MAX_BLOCKS) {
            let window = NumberSet::from(range);
            let mut grants = grants::overlapping(&mut db, &window).await?;
            grants.retain(|grant| grant.kind == GrantKind::Delegation && grant.is_live(now));
            let inside = |grant: &grants::Grant| {
                grant
                    .numbers
                    .as_ref()
                    .map(|numbers| numbers.intersection(&window))
                    .unwrap_or_default()
            };
            let all_of = |wanted: &dyn Fn(&grants::Grant) -> bool| {
                grants
                    .iter()
                    .filter(|grant| wanted(grant))
                    .flat_map(|grant| inside(grant).ranges().to_vec())
                    .collect::<NumberSet>()
            };
            let held = store::holding(&mut db, holder.id, Some(&window))
                .await?
                .union(&all_of(&|grant| grant.holder_id == holder.id));
            let delegated = all_of(&|grant| grant.giver_id == Some(holder.id));

            // Each share is placed by the first numbers of those above it, from the holder's own delegate down.
            let (mut places, mut shares) =
                (std::collections::HashMap::<i64, Vec<(i64, i64)>>::new(), Vec::new());
            for grant in
                grants.iter().filter(|grant| actor.sees_grant(grant.holder_id, grant.giver_id))
            {
                let above = grant.ancestors.last().and_then(|parent| places.get(parent).cloned());
                let Some(mut place) = above.or((grant.giver_id == Some(holder.id)).then(Vec::new))
                else {
                    continue;
                };
                let share = Share {
                    delegation: grant.id,
                    to: grant.handle.clone(),
                    depth: place.len(),
                    branch: 0,
                    numbers: inside(grant),
                };
                place.push((
                    share.numbers.ranges().first().map_or(0, |first| first.start),
                    grant.id,
                ));
                places.insert(grant.id, place.clone());
                shares.push((place, share));
            }
            shares.sort_by(|a, b| a.0.cmp(&b.0));
            let mut branches = 0;
            for (_, share) in &mut shares {
                branches += usize::from(share.depth == 0);
                share.branch = branches - 1;
            }
            let unlisted = shares.len().saturating_sub(MAX_SHARES);
            blocks.push(Block {
                range,
                held,
                delegated,
                unlisted,
                shares: shares.into_iter().take(MAX_SHARES).map(|(_, share)| share).collect(),
            });
        }
        Ok(Page { items: blocks, next: given.next })
    }
}

/// The smallest round block, of 100 numbers or more, that has `range` and some room besides.
fn block_around(range: NumberRange) -> NumberRange {
    let round = |size: i64| {
        NumberRange::from_keys(range.start / size * size, range.start / size * size + size)
    };
    let blocks = (2..=15).filter_map(|digits| round(10_i64.pow(digits)));
    blocks
        .into_iter()
        .find(|block| block.stop >= range.stop && block.count() > range.count())
        .unwrap_or(range)
}
