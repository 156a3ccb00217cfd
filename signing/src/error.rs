//! The errors of working with keys, signatures and variable stores.

/// The reason why an operation of this crate failed.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The bytes hold no certificate.
    #[error("not an X.509 certificate in PEM or DER form")]
    NotCertificate,
    /// The bytes hold this many certificates, where one was expected.
    #[error("it holds {0} certificates; give a file with one")]
    SeveralCertificates(usize),
    /// The bytes hold no private key.
    #[error("not a private key in PEM or DER form, nor a PKCS #12 file")]
    NotKey,
    /// A PKCS #12 file cannot be used.
    #[error("a PKCS #12 file, but {0}")]
    Pkcs12(&'static str),
    /// The key needs a passphrase.
    #[error("the private key needs a passphrase or PIN")]
    EncryptedKey,
    /// The passphrase does not open the key.
    #[error("the passphrase or PIN is wrong")]
    WrongPassphrase,
    /// A PKCS #11 URI or its token cannot be used.
    #[error("PKCS #11: {0}")]
    Token(String),
    /// The key cannot sign a TPM policy.
    #[error("a key for PCR policies must be an RSA key")]
    NotRsa,
    /// shim would not accept signatures by this key.
    #[error("shim cannot use this key: {0}; use an RSA-2048 key for code signing")]
    UnusableKey(String),
    /// The certificate is for another key.
    #[error("the private key does not match the certificate")]
    KeyMismatch,
    /// A certificate cannot carry this name.
    #[error("a certificate's common name must have 1 to 64 characters")]
    CommonName,
    /// The program cannot be read.
    #[error(transparent)]
    Pe(#[from] ksbake_uki::Error),
    /// The program's certificate table cannot be read.
    #[error("damaged certificate table: {0}")]
    CertificateTable(&'static str),
    /// A variable does not hold signature lists.
    #[error("damaged EFI signature list: {0}")]
    SignatureList(&'static str),
    /// The bytes are not a variable store, or the store is damaged.
    #[error("not a usable firmware variable store: {0}")]
    Store(String),
    /// The variables need this many more bytes than the store has.
    #[error(
        "the variable store is full: it needs {0} more bytes; start from a fresh or larger one"
    )]
    StoreFull(usize),
    /// A [`Signer`](crate::Signer) or the cryptographic library failed.
    #[error("cryptographic operation failed: {0}")]
    Crypto(Box<dyn std::error::Error + Send + Sync>),
    /// Reading or writing failed.
    #[error(transparent)]
    Io(#[from] std::io::Error),
}

/// Wraps a library's error without making its type part of this crate's interface.
pub(crate) fn crypto(error: impl Into<Box<dyn std::error::Error + Send + Sync>>) -> Error {
    Error::Crypto(error.into())
}
