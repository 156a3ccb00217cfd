//! Loads a private key from its bytes or from a PKCS #11 token, and signs with it.

use std::fmt;
use std::sync::Arc;

use openssl::hash::MessageDigest;
use openssl::pkcs12::Pkcs12;
use openssl::pkey::{PKey, Private, Public};

use crate::Error;
use crate::error::crypto;
use crate::token::TokenKey;

/// A key that can sign.
#[derive(Clone)]
pub struct PrivateKey {
    secret: Secret,
    pub(crate) public: PKey<Public>,
}

#[derive(Clone)]
enum Secret {
    Memory(PKey<Private>),
    Token(Arc<TokenKey>),
}

impl PrivateKey {
    /// Reads a key in PEM, DER or PKCS #12 form. An encrypted one without a `passphrase` gives [`Error::EncryptedKey`].
    pub fn parse(bytes: &[u8], passphrase: Option<&str>) -> Result<Self, Error> {
        if let Ok(bundle) = Pkcs12::from_der(bytes) {
            return Self::in_memory(key_of_bundle(&bundle, passphrase)?);
        }
        // Without a callback, OpenSSL would ask for the passphrase on the terminal. It calls back only for an
        // encrypted key.
        let encrypted = std::cell::Cell::new(false);
        let answer = |buffer: &mut [u8]| {
            encrypted.set(true);
            let answer = passphrase.unwrap_or_default().as_bytes();
            let length = answer.len().min(buffer.len());
            buffer[..length].copy_from_slice(&answer[..length]);
            Ok(length)
        };
        let key = PKey::private_key_from_pem_callback(bytes, answer)
            .or_else(|_| PKey::private_key_from_der(bytes))
            .or_else(|_| PKey::private_key_from_pkcs8_callback(bytes, answer));
        Self::in_memory(key.map_err(|_| match (encrypted.get(), passphrase) {
            (false, _) => Error::NotKey,
            (true, None) => Error::EncryptedKey,
            (true, Some(_)) => Error::WrongPassphrase,
        })?)
    }

    /// Opens the RSA key that a `pkcs11:` URI names (RFC 7512). A token that needs a PIN, where neither the URI
    /// nor `pin` has one, gives [`Error::EncryptedKey`].
    pub fn from_token(uri: &str, pin: Option<&str>) -> Result<Self, Error> {
        let key = TokenKey::open(uri, pin)?;
        Ok(Self { public: key.public()?, secret: Secret::Token(Arc::new(key)) })
    }

    pub(crate) fn in_memory(key: PKey<Private>) -> Result<Self, Error> {
        let public = key.public_key_to_der().and_then(|der| PKey::public_key_from_der(&der));
        Ok(Self { public: public.map_err(crypto)?, secret: Secret::Memory(key) })
    }

    /// The public key, in PEM form.
    pub fn public_key_pem(&self) -> Result<Vec<u8>, Error> {
        self.public.public_key_to_pem().map_err(crypto)
    }

    pub(crate) fn to_pem(&self) -> Result<Vec<u8>, Error> {
        match &self.secret {
            Secret::Memory(key) => key.private_key_to_pem_pkcs8().map_err(crypto),
            Secret::Token(_) => Err(Error::Token("the key cannot leave its token".into())),
        }
    }

    /// Signs `message` with RSASSA-PKCS1-v1_5 and SHA-256.
    pub(crate) fn sign(&self, message: &[u8]) -> Result<Vec<u8>, Error> {
        match &self.secret {
            Secret::Memory(key) => openssl::sign::Signer::new(MessageDigest::sha256(), key)
                .and_then(|mut signer| signer.sign_oneshot_to_vec(message))
                .map_err(crypto),
            Secret::Token(key) => key.sign(message),
        }
    }
}

fn key_of_bundle(bundle: &Pkcs12, passphrase: Option<&str>) -> Result<PKey<Private>, Error> {
    // The binding panics at a NUL, which no bundle's passphrase can hold.
    let opened =
        bundle.parse2(&passphrase.unwrap_or_default().replace('\0', " ")).map_err(|stack| {
            let is_locked =
                stack.errors().iter().any(|error| error.reason() == Some("mac verify failure"));
            match (is_locked, passphrase) {
                (true, None) => Error::EncryptedKey,
                (true, Some(_)) => Error::WrongPassphrase,
                (false, _) => Error::Pkcs12(
                    "its cipher is too old; `openssl pkcs12 -legacy -nocerts` extracts the key",
                ),
            }
        })?;
    opened.pkey.ok_or(Error::Pkcs12("it holds no private key"))
}

impl fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PrivateKey").finish_non_exhaustive()
    }
}
