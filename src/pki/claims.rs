//! Constraints on PASSporT claims: RFC 8226 section 8, and RFC 9118's enhanced form.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use der::asn1::Ia5String;
use der::oid::ObjectIdentifier;
use der::{Decode, Encode, Sequence};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::oid;
use crate::text::quoted;

/// Every PASSporT has these claims.
pub const BASELINE: [&str; 3] = ["iat", "orig", "dest"];
const MAX_DER_BYTES: usize = 2048;

/// What the PASSporTs that a certificate signs must, may and must not claim.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ClaimConstraints {
    /// Claims that must be present, besides `iat`, `orig` and `dest`.
    pub must_include: BTreeSet<String>,
    /// The only values that a claim may have when it is present.
    pub permitted_values: BTreeMap<String, BTreeSet<String>>,
    /// Claims that must be absent. Any of these selects RFC 9118's extension.
    pub must_exclude: BTreeSet<String>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ClaimsError {
    #[error("{} is not a claim name: use printable ASCII with no spaces", quoted(.0))]
    Name(String),
    #[error("the claim {0} is in every PASSporT, so it can be neither required nor excluded")]
    Baseline(String),
    #[error("the claim {0} is both required and excluded, so no PASSporT could pass")]
    Contradiction(String),
    #[error(
        "no value is left for the claim {0}: choose among the values that the delegation permits"
    )]
    NoValue(String),
    #[error("a value of the claim {0} contains a control character")]
    Value(String),
    #[error("the claim constraints take more than {MAX_DER_BYTES} bytes")]
    TooLarge,
}

impl ClaimConstraints {
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }

    /// The constraints that hold when both these and `other` do, if they can be issued.
    pub fn and(&self, other: &Self) -> Result<Self, ClaimsError> {
        let mut both = self.clone();
        both.must_include.extend(other.must_include.iter().cloned());
        both.must_exclude.extend(other.must_exclude.iter().cloned());
        for (claim, values) in &other.permitted_values {
            let permitted =
                both.permitted_values.entry(claim.clone()).or_insert_with(|| values.clone());
            permitted.retain(|value| values.contains(value));
        }
        both.check()?;
        Ok(both)
    }

    pub fn check(&self) -> Result<(), ClaimsError> {
        let listed = || self.must_include.iter().chain(&self.must_exclude);
        let is_name =
            |name: &str| !name.is_empty() && name.bytes().all(|byte| byte.is_ascii_graphic());
        if let Some(name) = listed().chain(self.permitted_values.keys()).find(|name| !is_name(name))
        {
            return Err(ClaimsError::Name(name.clone()));
        }
        // RFC 9118 section 3 has verifiers ignore an extension that excludes one of these.
        if let Some(name) = listed().find(|name| BASELINE.contains(&name.as_str())) {
            return Err(ClaimsError::Baseline(name.clone()));
        }
        if let Some(name) = self.must_include.intersection(&self.must_exclude).next() {
            return Err(ClaimsError::Contradiction(name.clone()));
        }
        for (name, values) in &self.permitted_values {
            if values.is_empty() {
                return Err(ClaimsError::NoValue(name.clone()));
            }
            if values.iter().any(|value| value.contains(char::is_control)) {
                return Err(ClaimsError::Value(name.clone()));
            }
        }
        match self.to_der() {
            Ok(der) if der.len() <= MAX_DER_BYTES => Ok(()),
            _ => Err(ClaimsError::TooLarge),
        }
    }

    /// The extension that carries these constraints: the older one, which more verifiers know, when it can.
    pub fn oid(&self) -> ObjectIdentifier {
        if self.must_exclude.is_empty() {
            oid::CLAIM_CONSTRAINTS
        } else {
            oid::ENHANCED_CLAIM_CONSTRAINTS
        }
    }

    pub fn to_der(&self) -> der::Result<Vec<u8>> {
        let names = |names: &BTreeSet<String>| {
            names.iter().map(Ia5String::new).collect::<der::Result<Vec<_>>>()
        };
        let permitted = self.permitted_values.iter().map(|(claim, values)| {
            Ok(PermittedValues {
                claim: Ia5String::new(claim)?,
                values: values.iter().cloned().collect(),
            })
        });
        Encoded {
            must_include: present(names(&self.must_include)?),
            permitted_values: present(permitted.collect::<der::Result<_>>()?),
            must_exclude: present(names(&self.must_exclude)?),
        }
        .to_der()
    }

    /// Reads either extension's value.
    pub fn from_der(der: &[u8]) -> der::Result<Self> {
        let encoded = Encoded::from_der(der)?;
        let names = |names: Option<Vec<Ia5String>>| {
            names.iter().flatten().map(ToString::to_string).collect()
        };
        let permitted = encoded.permitted_values.into_iter().flatten();
        Ok(Self {
            must_include: names(encoded.must_include),
            permitted_values: permitted
                .map(|entry| (entry.claim.to_string(), entry.values.into_iter().collect()))
                .collect(),
            must_exclude: names(encoded.must_exclude),
        })
    }
}

impl fmt::Display for ClaimConstraints {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let required = self.must_include.iter().map(|claim| format!("must include {claim}"));
        let permitted = self.permitted_values.iter().map(|(claim, values)| {
            format!("{claim} may be {}", Vec::from_iter(values.iter().cloned()).join(" or "))
        });
        let excluded = self.must_exclude.iter().map(|claim| format!("must not include {claim}"));
        let rules: Vec<_> = required.chain(permitted).chain(excluded).collect();
        formatter.write_str(&if rules.is_empty() { "none".to_owned() } else { rules.join("; ") })
    }
}

#[derive(Sequence)]
struct Encoded {
    #[asn1(context_specific = "0", optional = "true")]
    must_include: Option<Vec<Ia5String>>,
    #[asn1(context_specific = "1", optional = "true")]
    permitted_values: Option<Vec<PermittedValues>>,
    #[asn1(context_specific = "2", optional = "true")]
    must_exclude: Option<Vec<Ia5String>>,
}

#[derive(Sequence)]
struct PermittedValues {
    claim: Ia5String,
    values: Vec<String>,
}

fn present<T>(items: Vec<T>) -> Option<Vec<T>> {
    (!items.is_empty()).then_some(items)
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn constraints(value: serde_json::Value) -> ClaimConstraints {
        serde_json::from_value(value).unwrap()
    }

    #[test]
    fn the_example_of_rfc_9118_encodes_as_printed_there() {
        let example = constraints(json!({
            "must_include": ["confidence"],
            "permitted_values": {"confidence": ["high", "medium"]},
            "must_exclude": ["priority"],
        }));
        let der = "3040a00e300c160a636f6e666964656e6365a120301e301c160a636f6e666964656e6365\
                   300e0c04686967680c066d656469756da20c300a16087072696f72697479";
        assert_eq!(hex::encode(example.to_der().unwrap()), der);
        assert_eq!(ClaimConstraints::from_der(&hex::decode(der).unwrap()).unwrap(), example);
        assert_eq!(example.oid(), oid::ENHANCED_CLAIM_CONSTRAINTS);
    }

    #[test]
    fn combining_only_tightens() {
        let parent = constraints(
            json!({"permitted_values": {"attest": ["B", "C"]}, "must_exclude": ["rph"]}),
        );
        let and = |child| parent.and(&constraints(child));
        let both = and(json!({"permitted_values": {"attest": ["A", "B"]}})).unwrap();
        assert_eq!(both.to_string(), "attest may be B; must not include rph");
        assert_eq!(
            and(json!({"permitted_values": {"attest": ["A"]}})),
            Err(ClaimsError::NoValue("attest".into()))
        );
        assert_eq!(
            and(json!({"must_include": ["rph"]})),
            Err(ClaimsError::Contradiction("rph".into()))
        );
        assert_eq!(
            and(json!({"must_exclude": ["orig"]})),
            Err(ClaimsError::Baseline("orig".into()))
        );
    }
}
