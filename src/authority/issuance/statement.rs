//! How a certificate states its scope: inline, by reference, or both.

use serde::{Deserialize, Serialize};
use sqlx::PgConnection;
use utoipa::ToSchema;

use super::Order;
use crate::authority::grants::GrantKind;
use crate::authority::{Refusal, Result};
use crate::pki::tn_auth_list;
use crate::text::grouped;
use crate::tn::NumberSet;

/// The most entries in a certificate's TNAuthList.
pub const MAX_INLINE_ENTRIES: usize = 1000;
/// The most that `auto` puts there.
const AUTO_INLINE_ENTRIES: usize = 50;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, clap::ValueEnum,
)]
#[serde(rename_all = "lowercase")]
pub enum ListMode {
    /// As `both`, or as `reference` above 50 entries with no SPC to stand in
    #[default]
    Auto,
    /// The ranges in the certificate, up to 1,000 entries, and no live list
    Value,
    /// Only the URL of the live list
    Reference,
    /// The live list's URL, and in the certificate the SPC for a carrier's whole holding, or else the ranges
    Both,
}

pub(super) struct Statement {
    pub tn_auth_list: Option<Vec<u8>>,
    pub by_reference: bool,
    pub by_value: bool,
    /// What the scope can never exceed; nothing when it follows the grant.
    pub numbers: Option<NumberSet>,
}

impl Statement {
    pub async fn decide(db: &mut PgConnection, order: &Order<'_>) -> Result<Self> {
        let (mode, part) = (order.terms.list, order.numbers.clone());
        let reference = |tn_auth_list| Self {
            tn_auth_list,
            by_reference: true,
            by_value: false,
            numbers: part.clone(),
        };
        let whole_holding = order.grant.kind == GrantKind::Holding && part.is_none();
        // An SPC would tell who is behind a pseudonym.
        let spc =
            order.holder.spc.as_deref().filter(|_| whole_holding && !order.terms.pseudonymous);
        if order.hierarchy.profile == crate::pki::lint::Profile::Shaken {
            return Ok(Self {
                by_reference: false,
                ..reference(spc.map(tn_auth_list::encode_spc))
            });
        }
        let limit = match (mode, spc) {
            (ListMode::Reference, _) => return Ok(reference(None)),
            (ListMode::Auto | ListMode::Both, Some(spc)) => {
                return Ok(reference(Some(tn_auth_list::encode_spc(spc))));
            }
            (ListMode::Auto, None) if order.is_hosted() => return Ok(reference(None)),
            (ListMode::Auto, None) => AUTO_INLINE_ENTRIES,
            (ListMode::Value | ListMode::Both, _) => MAX_INLINE_ENTRIES,
        };
        let mut entries = if whole_holding { order.holder.ranges as usize } else { 0 };
        if entries <= limit {
            let numbers = match &part {
                Some(part) => part.clone(),
                None => order.grant.numbers_within(db, None).await?,
            };
            entries = tn_auth_list::entry_count(&numbers);
            if entries <= limit {
                let tn_auth_list = tn_auth_list::encode_numbers(&numbers);
                return Ok(Self {
                    tn_auth_list,
                    by_reference: mode != ListMode::Value,
                    by_value: true,
                    numbers: Some(numbers),
                });
            }
        }
        // A port can split a range, and the replacement must be issued all the same.
        if mode == ListMode::Auto || order.replaces.is_some() {
            return Ok(reference(None));
        }
        let message = format!(
            "these numbers make {} entries, and a certificate has room for {}; use the list mode `reference`",
            grouped(entries),
            grouped(limit)
        );
        Err(Refusal::OverLimit.at("list", message))
    }
}
