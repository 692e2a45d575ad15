//! OCSP responses, signed by the issuer itself.

use der::asn1::{Any, BitString, GeneralizedTime, Null, OctetString};
use der::{Decode, Encode};
use time::{Duration, OffsetDateTime};

use super::asn1::{
    BasicResponse, CertId, CertStatus, OcspResponse, ResponderId, ResponseBytes, ResponseData,
    ResponseStatus, RevokedInfo, SingleResponse,
};
use super::{Request, extensions, read_extensions};
use crate::pki::certificate::Certificate;
use crate::pki::crl::Reason;
use crate::pki::signer::Signer;
use crate::pki::{Error, crypto, oid};
use crate::text::moment;
use crate::tn::Number;

/// How far a responder's clock may be from ours.
const CLOCK_SKEW: Duration = Duration::minutes(5);

pub struct Response {
    pub answers: Vec<Answer>,
    pub nonce: Option<Vec<u8>>,
    /// The echo of the whole request's TNQuery.
    pub number: Option<Number>,
    pub this_update: OffsetDateTime,
    pub next_update: OffsetDateTime,
}

pub struct Answer {
    pub cert_id: CertId,
    pub status: Status,
    /// The echo of this certificate's TNQuery.
    pub number: Option<Number>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Good,
    Revoked(OffsetDateTime, Reason),
    Unknown,
}

/// What an authentic, current response says of the one certificate that was asked about.
#[derive(Clone, Copy)]
pub enum Verified {
    Good { confirmed: Option<Number> },
    Revoked(OffsetDateTime),
    Unknown,
}

#[derive(Debug, thiserror::Error)]
pub enum ResponseError {
    #[error("the response is malformed")]
    Malformed,
    #[error("the responder answered {0:?}")]
    Refused(ResponseStatus),
    #[error("the response is not signed by the certificate's issuer")]
    Signature,
    #[error("the response answers another request")]
    OtherRequest,
    #[error("the response, made at {}, is not current", moment(*.0))]
    Stale(OffsetDateTime),
}

/// The unsigned response for a request that gets no answer.
pub fn refusal(status: ResponseStatus) -> [u8; 5] {
    [0x30, 3, 0x0a, 1, status as u8]
}

impl Response {
    /// The issuer's certificate is left out: the client has it, and it may hold a list's secret URL.
    pub fn sign(self, issuer: &dyn Signer) -> Result<Vec<u8>, Error> {
        let (this_update, next_update) =
            (encode_time(self.this_update)?, Some(encode_time(self.next_update)?));
        let single = |answer: Answer| {
            let status = match answer.status {
                Status::Good => CertStatus::Good(Null),
                Status::Revoked(at, reason) => CertStatus::Revoked(RevokedInfo {
                    time: encode_time(at)?,
                    reason: reason.code(),
                }),
                Status::Unknown => CertStatus::Unknown(Null),
            };
            let extensions = extensions(None, answer.number)?;
            Ok(SingleResponse {
                cert_id: answer.cert_id,
                status,
                this_update,
                next_update,
                extensions,
            })
        };
        let data = ResponseData {
            version: None,
            responder_id: ResponderId::ByKey(OctetString::new(issuer.public_key().identifier())?),
            produced_at: this_update,
            responses: self.answers.into_iter().map(single).collect::<der::Result<_>>()?,
            extensions: extensions(self.nonce.as_deref(), self.number)?,
        }
        .to_der()?;
        let basic = BasicResponse {
            signature: BitString::new(0, issuer.sign(&data)?)?,
            data: Any::from_der(&data)?,
            signature_algorithm: issuer.public_key().algorithm.signature_identifier(),
            certificates: None,
        };
        let bytes = ResponseBytes {
            response_type: oid::OCSP_BASIC,
            response: OctetString::new(basic.to_der()?)?,
        };
        Ok(OcspResponse { status: ResponseStatus::Successful, bytes: Some(bytes) }.to_der()?)
    }
}

impl Verified {
    /// Checks the response to `request`, which asked about one certificate of `issuer`. It holds until the time that comes with it.
    pub fn new(
        der: &[u8],
        request: &Request,
        issuer: &Certificate,
        now: OffsetDateTime,
    ) -> Result<(Self, OffsetDateTime), ResponseError> {
        let malformed = |_| ResponseError::Malformed;
        let response = OcspResponse::from_der(der).map_err(malformed)?;
        if response.status != ResponseStatus::Successful {
            return Err(ResponseError::Refused(response.status));
        }
        let bytes = response
            .bytes
            .filter(|bytes| bytes.response_type == oid::OCSP_BASIC)
            .ok_or(ResponseError::Malformed)?;
        let basic = BasicResponse::from_der(bytes.response.as_bytes()).map_err(malformed)?;
        let signed = basic.data.to_der().map_err(malformed)?;
        let key = issuer.subject_public_key_info();
        if !crypto::verify(key, basic.signature_algorithm.oid, &signed, basic.signature.raw_bytes())
        {
            return Err(ResponseError::Signature);
        }

        let data = ResponseData::from_der(&signed).map_err(malformed)?;
        let (nonce, _) = read_extensions(data.extensions).ok_or(ResponseError::Malformed)?;
        let asked = |single: &SingleResponse| {
            request.questions.iter().any(|question| question.cert_id == single.cert_id)
        };
        let single = data.responses.into_iter().find(asked).ok_or(ResponseError::OtherRequest)?;
        // RFC 5019 section 4 lets a responder leave the nonce out, and then the times must do.
        if nonce.is_some() && nonce != request.nonce {
            return Err(ResponseError::OtherRequest);
        }
        let this_update = decode_time(single.this_update);
        let until = single.next_update.map_or(this_update, decode_time);
        if now < this_update - CLOCK_SKEW || now - CLOCK_SKEW > until {
            return Err(ResponseError::Stale(this_update));
        }
        let verified = match single.status {
            CertStatus::Good(_) => Self::Good {
                confirmed: read_extensions(single.extensions).ok_or(ResponseError::Malformed)?.1,
            },
            CertStatus::Revoked(info) => Self::Revoked(decode_time(info.time)),
            CertStatus::Unknown(_) => Self::Unknown,
        };
        Ok((verified, until))
    }
}

fn encode_time(at: OffsetDateTime) -> der::Result<GeneralizedTime> {
    GeneralizedTime::from_unix_duration(std::time::Duration::from_secs(
        at.unix_timestamp().max(0).cast_unsigned(),
    ))
}

fn decode_time(at: GeneralizedTime) -> OffsetDateTime {
    OffsetDateTime::UNIX_EPOCH + at.to_unix_duration()
}
