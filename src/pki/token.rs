//! Keys that are made in a PKCS#11 token and never leave it.

use std::path::Path;
use std::sync::Arc;

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::RvError;
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use der::Encode;
use der::asn1::UintRef;
use parking_lot::Mutex;

use super::signer::{KeyAlgorithm, PublicKey, Signer};
use super::{Error, crypto, oid};

pub struct Token {
    module: Pkcs11,
    label: String,
    pin: AuthPin,
    /// Opened again after any failure, so that a token which comes back needs no restart.
    session: Mutex<Option<Session>>,
}

pub struct TokenKey {
    token: Arc<Token>,
    pub id: Vec<u8>,
    public_key: PublicKey,
}

impl Token {
    /// Loads the module and logs in, so that a wrong label or PIN shows at once.
    pub fn open(module: &Path, label: &str, pin: &str) -> Result<Arc<Self>, Error> {
        let module = Pkcs11::new(module)?;
        module.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK))?;
        let token =
            Self { module, label: label.to_owned(), pin: pin.into(), session: Mutex::default() };
        token.with_session(|_| Ok(())).map(|()| Arc::new(token))
    }

    pub fn generate(self: &Arc<Self>, algorithm: KeyAlgorithm) -> Result<TokenKey, Error> {
        let id = crypto::random::<16>().to_vec();
        let common = [
            Attribute::Token(true),
            Attribute::Id(id.clone()),
            Attribute::Label(b"stirca".to_vec()),
        ];
        let private = [
            &common[..],
            &[
                Attribute::Private(true),
                Attribute::Sensitive(true),
                Attribute::Extractable(false),
                Attribute::Sign(true),
            ],
        ]
        .concat();
        let (mechanism, shape, parts) = match algorithm {
            KeyAlgorithm::P256 => (
                Mechanism::EccKeyPairGen,
                vec![Attribute::EcParams(oid::P256.to_der()?)],
                vec![AttributeType::EcPoint],
            ),
            KeyAlgorithm::Rsa => (
                Mechanism::RsaPkcsKeyPairGen,
                vec![Attribute::ModulusBits(3072.into()), Attribute::PublicExponent(vec![1, 0, 1])],
                vec![AttributeType::Modulus],
            ),
        };
        let found = self.with_session(|session| {
            Ok(session.get_attributes(
                session.generate_key_pair(&mechanism, &[&common[..], &shape].concat(), &private)?.0,
                &parts,
            )?)
        })?;
        let bits = match found.as_slice() {
            // Some tokens wrap the point in an OCTET STRING, and some do not.
            [Attribute::EcPoint(point)] => point[point.len().saturating_sub(65)..].to_vec(),
            [Attribute::Modulus(modulus)] => {
                vec![UintRef::new(modulus)?, UintRef::new(&[1, 0, 1])?].to_der()?
            }
            _ => return Err(Error::Token("it did not give the new key's public half".into())),
        };
        Ok(self.key(id, PublicKey { algorithm, bits }))
    }

    pub fn key(self: &Arc<Self>, id: Vec<u8>, public_key: PublicKey) -> TokenKey {
        TokenKey { token: self.clone(), id, public_key }
    }

    fn with_session<T>(&self, work: impl FnOnce(&Session) -> Result<T, Error>) -> Result<T, Error> {
        let mut kept = self.session.lock();
        let session = kept.take().map_or_else(|| self.log_in(), Ok)?;
        work(&session).inspect(|_| *kept = Some(session))
    }

    fn log_in(&self) -> Result<Session, Error> {
        let slot = self.module.get_slots_with_token()?.into_iter().find(|&slot| {
            self.module.get_token_info(slot).is_ok_and(|info| info.label() == self.label)
        });
        let session =
            self.module.open_rw_session(slot.ok_or_else(|| {
                Error::Token(format!("there is none labelled {:?}", self.label))
            })?)?;
        match session.login(UserType::User, Some(&self.pin)) {
            Ok(()) | Err(cryptoki::error::Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {
                Ok(session)
            }
            Err(error) => Err(error.into()),
        }
    }
}

impl TokenKey {
    fn handle(&self, session: &Session) -> Result<ObjectHandle, Error> {
        let found = session.find_objects(&[
            Attribute::Class(ObjectClass::PRIVATE_KEY),
            Attribute::Id(self.id.clone()),
        ])?;
        found.first().copied().ok_or_else(|| {
            Error::Token(format!("it has no key with the id {}", hex::encode(&self.id)))
        })
    }
}

impl Signer for TokenKey {
    fn public_key(&self) -> &PublicKey {
        &self.public_key
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        self.token.with_session(|session| match self.public_key.algorithm {
            KeyAlgorithm::Rsa => {
                Ok(session.sign(&Mechanism::Sha256RsaPkcs, self.handle(session)?, message)?)
            }
            KeyAlgorithm::P256 => {
                let pair = session.sign(
                    &Mechanism::Ecdsa,
                    self.handle(session)?,
                    &crypto::sha256(message),
                )?;
                Ok(p256::ecdsa::Signature::from_slice(&pair)
                    .map_err(|_| Error::Token("its signature is malformed".into()))?
                    .to_der()
                    .as_bytes()
                    .to_vec())
            }
        })
    }
}

impl From<cryptoki::error::Error> for Error {
    fn from(error: cryptoki::error::Error) -> Self {
        Self::Token(error.to_string())
    }
}
