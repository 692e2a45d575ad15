//! Who is asking, and what they may touch.

use super::{Refusal, Result};

#[derive(Clone, Debug)]
pub struct Actor {
    /// As the audit log will have it.
    pub name: String,
    pub access: Access,
    /// The user, when it is one.
    pub user_id: Option<i64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    Admin,
    /// Reads all that an admin can, and changes nothing.
    Auditor,
    /// Sees and acts on one holder's grants, and on those that it delegated.
    Holder {
        id: i64,
        /// May also let others in.
        owner: bool,
    },
}

impl Actor {
    /// The CA, acting on its own.
    pub fn system() -> Self {
        Self { name: "system".to_owned(), access: Access::Admin, user_id: None }
    }

    /// Someone with no rights over any holder. It is confined to the id 0, which none has.
    pub fn visitor(name: String, user_id: Option<i64>) -> Self {
        Self { name, access: Access::Holder { id: 0, owner: false }, user_id }
    }

    /// The one holder to which this actor is confined, if it is.
    pub fn holder_id(&self) -> Option<i64> {
        match self.access {
            Access::Holder { id, .. } => Some(id),
            Access::Admin | Access::Auditor => None,
        }
    }

    pub(super) fn sees(&self, holder_id: i64) -> bool {
        self.holder_id().is_none_or(|own| own == holder_id)
    }

    /// Whether it sees a grant with this holder and this giver.
    pub(super) fn sees_grant(&self, holder_id: i64, giver_id: Option<i64>) -> bool {
        self.sees(holder_id) || giver_id.is_some_and(|giver| self.sees(giver))
    }

    pub fn require_admin(&self) -> Result<()> {
        require(self.access == Access::Admin, "only an admin may do this")
    }

    pub fn require_staff(&self) -> Result<()> {
        require(self.holder_id().is_none(), "only an admin or an auditor may see this")
    }

    pub fn require_writer(&self) -> Result<()> {
        require(self.access != Access::Auditor, "an auditor may read, and change nothing")
    }

    pub fn require_owner(&self) -> Result<()> {
        let allowed = matches!(self.access, Access::Admin | Access::Holder { owner: true, .. });
        require(allowed, "only an admin, or one of the holder's owners in the portal, may do this")
    }
}

fn require(allowed: bool, otherwise: &str) -> Result<()> {
    if allowed { Ok(()) } else { Err(Refusal::Forbidden.because(otherwise)) }
}
