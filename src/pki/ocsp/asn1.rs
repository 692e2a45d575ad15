//! The structures of RFC 6960 appendix B.1.

use der::asn1::{Any, BitString, GeneralizedTime, Null, OctetString};
use der::oid::ObjectIdentifier;
use der::{Choice, Enumerated, Sequence};
use x509_cert::ext::Extensions;
use x509_cert::ext::pkix::CrlReason;
use x509_cert::spki::AlgorithmIdentifierOwned;

#[derive(Sequence)]
pub struct OcspRequest {
    pub tbs_request: TbsRequest,
    #[asn1(context_specific = "0", optional = "true")]
    pub signature: Option<Any>,
}

#[derive(Sequence)]
pub struct TbsRequest {
    #[asn1(context_specific = "0", optional = "true")]
    pub version: Option<u8>,
    #[asn1(context_specific = "1", optional = "true")]
    pub requestor_name: Option<Any>,
    pub request_list: Vec<SingleRequest>,
    #[asn1(context_specific = "2", optional = "true")]
    pub extensions: Option<Extensions>,
}

#[derive(Sequence)]
pub struct SingleRequest {
    pub cert_id: CertId,
    #[asn1(context_specific = "0", optional = "true")]
    pub extensions: Option<Extensions>,
}

#[derive(Clone, Debug, PartialEq, Eq, Sequence)]
pub struct CertId {
    pub hash_algorithm: AlgorithmIdentifierOwned,
    pub issuer_name_hash: OctetString,
    pub issuer_key_hash: OctetString,
    pub serial_number: der::asn1::Int,
}

#[derive(Sequence)]
pub struct OcspResponse {
    pub status: ResponseStatus,
    #[asn1(context_specific = "0", optional = "true")]
    pub bytes: Option<ResponseBytes>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Enumerated)]
#[repr(u8)]
pub enum ResponseStatus {
    Successful = 0,
    MalformedRequest = 1,
    InternalError = 2,
    TryLater = 3,
    SigRequired = 5,
    Unauthorized = 6,
}

#[derive(Sequence)]
pub struct ResponseBytes {
    pub response_type: ObjectIdentifier,
    pub response: OctetString,
}

#[derive(Sequence)]
pub struct BasicResponse {
    /// A `ResponseData`, kept as the bytes that were signed.
    pub data: Any,
    pub signature_algorithm: AlgorithmIdentifierOwned,
    pub signature: BitString,
    #[asn1(context_specific = "0", optional = "true")]
    pub certificates: Option<Vec<Any>>,
}

#[derive(Sequence)]
pub struct ResponseData {
    #[asn1(context_specific = "0", optional = "true")]
    pub version: Option<u8>,
    pub responder_id: ResponderId,
    pub produced_at: GeneralizedTime,
    pub responses: Vec<SingleResponse>,
    #[asn1(context_specific = "1", optional = "true")]
    pub extensions: Option<Extensions>,
}

#[derive(Choice)]
pub enum ResponderId {
    #[asn1(context_specific = "1", constructed = "true")]
    ByName(x509_cert::name::Name),
    #[asn1(context_specific = "2", constructed = "true")]
    ByKey(OctetString),
}

#[derive(Sequence)]
pub struct SingleResponse {
    pub cert_id: CertId,
    pub status: CertStatus,
    pub this_update: GeneralizedTime,
    #[asn1(context_specific = "0", optional = "true")]
    pub next_update: Option<GeneralizedTime>,
    #[asn1(context_specific = "1", optional = "true")]
    pub extensions: Option<Extensions>,
}

#[derive(Choice)]
pub enum CertStatus {
    #[asn1(context_specific = "0", tag_mode = "IMPLICIT")]
    Good(Null),
    #[asn1(context_specific = "1", tag_mode = "IMPLICIT", constructed = "true")]
    Revoked(RevokedInfo),
    #[asn1(context_specific = "2", tag_mode = "IMPLICIT")]
    Unknown(Null),
}

#[derive(Sequence)]
pub struct RevokedInfo {
    pub time: GeneralizedTime,
    #[asn1(context_specific = "0", optional = "true")]
    pub reason: Option<CrlReason>,
}
