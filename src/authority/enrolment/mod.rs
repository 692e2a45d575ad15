//! The two ways of enrolling that begin with a stranger (RFC 8226 section 5): a carrier's application,
//! and a proof of possession. The third, delegation, begins with an invitation.

pub mod applications;
pub mod possession;
