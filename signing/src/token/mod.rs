//! Finds keys and certificates in a PKCS #11 token, and signs with the keys.

mod uri;

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};

use cryptoki::context::{CInitializeArgs, Pkcs11};
use cryptoki::error::RvError;
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, ObjectClass, ObjectHandle};
use cryptoki::session::{Session, UserType};
use cryptoki::types::AuthPin;
use openssl::bn::BigNum;
use openssl::pkey::{PKey, Public};
use openssl::rsa::Rsa;

use self::uri::Uri;
use crate::Error;
use crate::error::crypto;

/// The default module, which offers the tokens of every module that the system has registered.
const PROXY_MODULE: &str = "p11-kit-proxy.so";
/// The start of the DigestInfo of a SHA-256 digest (RFC 8017, 9.2). Not every token can hash, so we build it here.
const SHA256_PREFIX: &[u8] =
    b"\x30\x31\x30\x0d\x06\x09\x60\x86\x48\x01\x65\x03\x04\x02\x01\x05\x00\x04\x20";

/// A private key in a token, with the session in which it can be used.
pub(crate) struct TokenKey {
    session: Mutex<Session>,
    handle: ObjectHandle,
}

impl From<cryptoki::error::Error> for Error {
    fn from(error: cryptoki::error::Error) -> Self {
        match error {
            cryptoki::error::Error::Pkcs11(RvError::PinIncorrect, _) => Self::WrongPassphrase,
            other => Self::Token(other.to_string()),
        }
    }
}

impl TokenKey {
    pub(crate) fn open(uri: &str, pin: Option<&str>) -> Result<Self, Error> {
        let uri = Uri::parse(uri)?;
        let (session, needs_pin) = open_session(&uri)?;
        let pin = pin_of(&uri)?.or(pin.map(str::to_owned)).map(AuthPin::new);
        if needs_pin && pin.is_none() {
            return Err(Error::EncryptedKey);
        }
        match session.login(UserType::User, pin.as_ref()) {
            // Another key of ours is in the same token, or the token takes no login.
            Err(cryptoki::error::Error::Pkcs11(RvError::UserAlreadyLoggedIn, _)) => {}
            Err(_) if pin.is_none() => {}
            result => result?,
        }
        let handle = find(&session, &uri, ObjectClass::PRIVATE_KEY, "private key")?;
        Ok(Self { session: Mutex::new(session), handle })
    }

    pub(crate) fn public(&self) -> Result<PKey<Public>, Error> {
        let session = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        let wanted = [AttributeType::Modulus, AttributeType::PublicExponent];
        let [Attribute::Modulus(modulus), Attribute::PublicExponent(exponent)] =
            &session.get_attributes(self.handle, &wanted)?[..]
        else {
            return Err(Error::Token("the key is not an RSA key".into()));
        };
        let modulus = BigNum::from_slice(modulus).map_err(crypto)?;
        let exponent = BigNum::from_slice(exponent).map_err(crypto)?;
        Rsa::from_public_components(modulus, exponent).and_then(PKey::from_rsa).map_err(crypto)
    }

    pub(crate) fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        let session = self.session.lock().unwrap_or_else(PoisonError::into_inner);
        let digest = [SHA256_PREFIX, &openssl::sha::sha256(message)].concat();
        Ok(session.sign(&Mechanism::RsaPkcs, self.handle, &digest)?)
    }
}

/// Reads the certificate that `uri` names, in DER form.
pub(crate) fn certificate(uri: &str) -> Result<Vec<u8>, Error> {
    let uri = Uri::parse(uri)?;
    let (session, _) = open_session(&uri)?;
    let handle = find(&session, &uri, ObjectClass::CERTIFICATE, "certificate")?;
    match session.get_attributes(handle, &[AttributeType::Value])?.pop() {
        Some(Attribute::Value(der)) => Ok(der),
        _ => Err(Error::NotCertificate),
    }
}

/// Loads the module that `uri` names. A module can be initialised only once in a process, so each stays loaded.
fn module(uri: &Uri) -> Result<Pkcs11, Error> {
    static LOADED: Mutex<BTreeMap<String, Pkcs11>> = Mutex::new(BTreeMap::new());
    let path = (uri.text("module-path"))
        .or_else(|| uri.text("module-name").map(|name| format!("{name}.so")))
        .or_else(|| std::env::var("PKCS11_MODULE_PATH").ok())
        .unwrap_or(PROXY_MODULE.into());
    let mut loaded = LOADED.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(module) = loaded.get(&path) {
        return Ok(module.clone());
    }
    let module = Pkcs11::new(&path).map_err(|error| {
        Error::Token(format!("cannot load {path}: {error}; add ?module-path=FILE to the URI"))
    })?;
    module.initialize(CInitializeArgs::OsThreads)?;
    Ok(loaded.entry(path).or_insert(module).clone())
}

/// Opens a session with the one token that matches `uri`. Also returns whether we must give that token a PIN.
fn open_session(uri: &Uri) -> Result<(Session, bool), Error> {
    let module = module(uri)?;
    let mut matching = Vec::new();
    for slot in module.get_slots_with_initialized_token()? {
        let (token, slot_info) = (module.get_token_info(slot)?, module.get_slot_info(slot)?);
        let attributes = [
            ("token", token.label()),
            ("manufacturer", token.manufacturer_id()),
            ("model", token.model()),
            ("serial", token.serial_number()),
            ("slot-description", slot_info.slot_description()),
            ("slot-id", &slot.id().to_string()),
        ];
        if attributes
            .iter()
            .all(|(name, value)| uri.text(name).is_none_or(|wanted| wanted == *value))
        {
            matching.push((slot, token.login_required() && !token.protected_authentication_path()));
        }
    }
    // Trying a PIN on the wrong token could lock it.
    let (slot, needs_pin) = exactly_one(matching, "token", "token= or serial=")?;
    Ok((module.open_ro_session(slot)?, needs_pin))
}

fn pin_of(uri: &Uri) -> Result<Option<String>, Error> {
    let Some(source) = uri.text("pin-source") else { return Ok(uri.text("pin-value")) };
    let path = source.strip_prefix("file:").unwrap_or(&source);
    let text = std::fs::read_to_string(path)
        .map_err(|error| Error::Token(format!("cannot read the PIN from {path}: {error}")))?;
    Ok(Some(text.trim_end_matches(['\r', '\n']).to_owned()))
}

fn find(
    session: &Session,
    uri: &Uri,
    class: ObjectClass,
    what: &str,
) -> Result<ObjectHandle, Error> {
    let mut template = vec![Attribute::Class(class)];
    template.extend(uri.bytes("object").map(Attribute::Label));
    template.extend(uri.bytes("id").map(Attribute::Id));
    exactly_one(session.find_objects(&template)?, what, "object= or id=")
}

/// Returns the only match, or an error that names the `attributes` by which the URI can select one.
fn exactly_one<T>(mut found: Vec<T>, what: &str, attributes: &str) -> Result<T, Error> {
    match (found.pop(), found.is_empty()) {
        (Some(one), true) => Ok(one),
        (None, _) => {
            Err(Error::Token(format!("no {what} matches the URI; check its {attributes}")))
        }
        _ => Err(Error::Token(format!("more than one {what} matches the URI; add {attributes}"))),
    }
}
