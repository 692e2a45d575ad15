//! Authority tokens (RFC 9447, 9448): making our own, and judging ours and those of outside authorities.
//!
//! A token says only whose order it is. Whether that holder has the numbers is the ledger's to say, at issuance.

use std::sync::Arc;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use time::{Duration, OffsetDateTime};
use utoipa::ToSchema;

use super::accounts::Account;
use crate::authority::audit::Entry;
use crate::authority::change::{Change, Mode};
use crate::authority::installation::Installation;
use crate::authority::secrets::new_secret;
use crate::authority::{Actor, Authority, Refusal, Result, Scope, grants, holders};
use crate::calls::path::Path;
use crate::calls::sources::Sources;
use crate::pki::certificate::Certificate;
use crate::pki::jws::{self, Jws};
use crate::pki::signer::SoftwareKey;
use crate::pki::tn_auth_list::{Entry as ListEntry, TnAuthList};
use crate::text::{parse_duration, quoted};
use crate::tn::NumberSet;

const DEFAULT_LIFETIME: Duration = Duration::DAY;
const MAX_LIFETIME: Duration = Duration::days(365);

/// What an order or a token is for.
#[derive(PartialEq)]
pub enum Identifier {
    Spc(String),
    Numbers(NumberSet),
}

#[derive(Debug, Serialize, Deserialize, ToSchema, clap::Args)]
pub struct TokenRequest {
    /// The TNAuthList, as DER in base64 or base64url: one SPC, or numbers
    #[arg(long, value_name = "BASE64")]
    pub tkvalue: String,
    /// That of the ACME account's key, as the client writes it
    #[arg(long, value_name = "TEXT")]
    pub fingerprint: String,
    /// For a CA certificate
    #[arg(long)]
    #[serde(default)]
    pub ca: bool,
    /// The delegation to draw on, when several would do
    #[arg(long, value_name = "ID")]
    pub delegation: Option<i64>,
    /// How long the token works, up to 365d [default: 24h]
    #[arg(long, value_name = "DURATION")]
    pub lifetime: Option<String>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
pub struct AuthorityToken {
    pub token: String,
}

/// What a good token establishes.
pub(super) struct Entitlement {
    pub holder_id: i64,
    pub delegation_id: Option<i64>,
    pub ca: bool,
    pub expires_at: OffsetDateTime,
}

impl Identifier {
    pub fn parse(text: &str) -> Result<Self, String> {
        let list =
            TnAuthList::from_der(&jws::decode_any(text).ok_or("the TNAuthList is not in base64")?);
        Self::of(&list.map_err(|error| format!("the TNAuthList is malformed: {error}"))?)
    }

    pub fn of(list: &TnAuthList) -> Result<Self, String> {
        match list.entries() {
            [ListEntry::Spc(spc)] => Ok(Self::Spc(spc.clone())),
            _ if list.spcs().next().is_none() => Ok(Self::Numbers(list.numbers())),
            _ => Err("the TNAuthList must be one SPC, or only numbers".to_owned()),
        }
    }
}

impl Authority {
    pub async fn create_authority_token(
        &self,
        actor: &Actor,
        holder: &str,
        request: TokenRequest,
    ) -> Result<AuthorityToken> {
        self.change(actor, "acme.token", Mode::Shared, async |change| {
            create(change, holder, request).await
        })
        .await
    }

    /// The certificate of the key that signs our tokens, in DER.
    pub async fn token_certificate(&self) -> Result<Vec<u8>> {
        Ok(Installation::existing(&mut *self.pool.acquire().await?).await?.token_certificate)
    }

    /// RFC 9448 section 6, all but the last step, which needs the CSR.
    pub(super) async fn judge_token(
        &self,
        token: &str,
        account: &Account,
        ordered: &Identifier,
    ) -> Result<Entitlement> {
        let bad = |why: &str| Refusal::Forbidden.because(format!("the authority token {why}"));
        let jws = Jws::from_compact(token).ok_or_else(|| bad("is not a JWT"))?;
        let is_ours =
            jws.is_es256_by(Certificate::from_der(self.token_certificate().await?)?.key_bits());
        if !is_ours && !self.is_from_trusted_authority(&jws).await {
            return Err(bad("is not signed by a token authority that this service trusts"));
        }
        let claims: Value = serde_json::from_slice(&jws.payload).unwrap_or_default();
        let (atc, now) = (&claims["atc"], self.clock.now());
        let expires_at = claims["exp"]
            .as_i64()
            .and_then(|at| OffsetDateTime::from_unix_timestamp(at).ok())
            .filter(|&at| now < at);
        let expires_at = expires_at
            .filter(|_| claims["nbf"].as_i64().is_none_or(|at| at <= now.unix_timestamp() + 60))
            .ok_or_else(|| bad("has expired, or is not valid yet"))?;
        if !claims["jti"].is_string()
            || !atc["tktype"].as_str().is_some_and(|kind| kind.eq_ignore_ascii_case("TNAuthList"))
        {
            return Err(bad("lacks a jti, or an atc of the type TNAuthList"));
        }
        if !atc["tkvalue"]
            .as_str()
            .is_some_and(|value| Identifier::parse(value).is_ok_and(|granted| granted == *ordered))
        {
            return Err(bad("is for another TNAuthList than the order"));
        }
        let fingerprint = atc["fingerprint"].as_str().and_then(parse_fingerprint);
        if fingerprint.is_none()
            || ![Some(account.jwk.thumbprint()), account.jwk.spki_fingerprint()]
                .contains(&fingerprint)
        {
            return Err(bad("is for another account's key"));
        }

        let (ca, mut db) = (atc["ca"] == true, self.pool.acquire().await?);
        let (holder, delegation_id) = match ordered {
            _ if is_ours => (
                holders::find(
                    &mut db,
                    &format!("handle:{}", claims["sub"].as_str().unwrap_or_default()),
                )
                .await?,
                claims["delegation"].as_i64(),
            ),
            Identifier::Spc(spc) if !ca => (
                holders::with_spc(&mut db, spc).await?.ok_or_else(|| {
                    bad("names an SPC that has no holder here; ask the operator to add one")
                })?,
                None,
            ),
            _ => {
                return Err(bad(
                    "is from an outside authority, which can vouch only for an SPC's end-entity certificate",
                ));
            }
        };
        if account.holder_id.is_some_and(|bound| bound != holder.id) {
            return Err(bad("is another holder's than the one that this account is bound to"));
        }
        Ok(Entitlement { holder_id: holder.id, delegation_id, ca, expires_at })
    }

    /// The operator may trust a signer's own certificate, or a root that the token's chain leads to.
    async fn is_from_trusted_authority(&self, jws: &Jws) -> bool {
        let trusted = &self.policy.token_authorities;
        let signed_by = |signer: &Certificate| {
            (signer.not_before()..=signer.not_after()).contains(&self.clock.now())
                && jws.is_es256_by(signer.key_bits())
        };
        if trusted.iter().any(|signer| signed_by(signer)) {
            return true;
        }
        let chain: Vec<Arc<Certificate>> = match (jws.certificates(), jws.text("x5u")) {
            (Some(chain), _) => chain,
            (None, Some(url))
                if url.starts_with("https://") && trusted.iter().any(|root| root.is_ca()) =>
            {
                Sources::fetching(self.fetcher.clone())
                    .chain(url)
                    .await
                    .and_then(|chain| Certificate::read_all(&chain))
                    .unwrap_or_default()
            }
            _ => Vec::new(),
        };
        Path::new(&chain, trusted)
            .is_ok_and(|path| path.check_time(self.clock.now()).is_ok() && signed_by(path.leaf()))
    }
}

async fn create(
    change: &mut Change<'_>,
    holder: &str,
    request: TokenRequest,
) -> Result<AuthorityToken> {
    let (authority, actor) = (change.authority, change.actor);
    let holder = holders::find_own(change.db(), actor, holder).await?;
    change.concerns = Some(holder.id);
    parse_fingerprint(&request.fingerprint).ok_or_else(|| {
        Refusal::Invalid
            .at("fingerprint", "a fingerprint is `SHA256 AA:BB:...` or 32 bytes in base64url")
    })?;
    let lifetime = request
        .lifetime
        .as_deref()
        .map_or(Ok(DEFAULT_LIFETIME), parse_duration)
        .map_err(|error| Refusal::Invalid.at("lifetime", error))?;
    let (grant, scope) = match Identifier::parse(&request.tkvalue)
        .map_err(|why| Refusal::Invalid.at("tkvalue", why))?
    {
        Identifier::Spc(spc) if holder.spc.as_ref() == Some(&spc) => (
            grants::holdings_of(change.db(), &[holder.id]).await?.remove(0),
            format!("the SPC {spc}"),
        ),
        Identifier::Spc(spc) => {
            return Err(Refusal::OutsideGrant.at(
                "tkvalue",
                format!("the SPC {} does not belong to {}", quoted(&spc), holder.handle),
            ));
        }
        Identifier::Numbers(numbers) => (
            grants::choose(change, &holder, request.delegation, Some(&numbers), request.ca).await?,
            Scope::from(numbers).to_string(),
        ),
    };
    grant.require_active(change.db(), &holder).await?;
    if request.ca && !grant.may_delegate {
        return Err(Refusal::Forbidden.at(
            "ca",
            format!("{grant} does not allow sub-delegation, so it cannot have a CA certificate"),
        ));
    }
    let (id, public) = (new_secret(), &authority.urls.public);
    let claims = json!({
        "iss": public,
        "sub": holder.handle,
        "exp": (change.now + lifetime.min(MAX_LIFETIME)).unix_timestamp(),
        "jti": id,
        "delegation": grant.delegation_id(),
        "atc": {"tktype": "TNAuthList", "tkvalue": request.tkvalue, "ca": request.ca, "fingerprint": request.fingerprint},
    });
    let header =
        json!({"alg": "ES256", "typ": "JWT", "x5u": format!("{public}/at/certificate.pem")});
    let key = SoftwareKey::from_pkcs8(
        &Installation::existing(change.db()).await?.token_key(&authority.keyring)?,
    )?;
    change.audit(
        Entry::new("acme.token", format!("made the authority token {id} for {scope}"))
            .grant(&grant),
    );
    Ok(AuthorityToken { token: jws::sign(&header.to_string(), &claims.to_string(), &key)? })
}

/// `SHA256 AA:BB:...` in either case, or base64url.
fn parse_fingerprint(text: &str) -> Option<[u8; 32]> {
    let bytes = match text.trim().split_once(' ') {
        Some((name, pairs)) if name.eq_ignore_ascii_case("SHA256") => {
            hex::decode(pairs.replace(':', "")).ok()
        }
        _ => jws::decode_any(text),
    };
    bytes?.try_into().ok()
}
