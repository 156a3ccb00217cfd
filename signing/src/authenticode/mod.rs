//! Makes and checks Authenticode signatures, which firmware and shim require on EFI programs.
//!
//! A signature holds no time, so the same program and key always give the same bytes.

mod signed_data;
mod table;
mod verify;

use std::io::{self, Write};

use ksbake_uki::Image;
use ksbake_uki::pe::{Headers, Pe};
use openssl::sha::Sha256;

pub use self::verify::{Signature, Status, signatures};
use crate::error::crypto;
use crate::{Error, Signer};

/// The Authenticode SHA-256 digest of a program, as db, dbx and the MOK lists name it.
pub fn digest(program: &Pe) -> Result<[u8; 32], Error> {
    Ok(hash(&program.signed_parts()?).finish())
}

/// Writes `program` with one more signature, after those that it has. A [broken](Status::is_broken) one is dropped,
/// because some verifiers read only the first.
pub fn sign(program: &[u8], signer: &dyn Signer, out: &mut dyn Write) -> Result<(), Error> {
    let pe = Pe::parse(program)?;
    let (body, old_table) = pe.split_certificates()?;
    // A signature behind a damaged entry would never be found, so such a table is an error.
    let old = table::split(old_table)?.into_iter().zip(signatures(program)?);
    let kept = old.filter(|(_, signature)| !signature.status().is_broken());
    let old_table: Vec<u8> =
        kept.flat_map(|((entry, _), _)| [entry, table::padding(entry.len())].concat()).collect();
    // The padding before a first signature becomes part of the program, so the digest must cover it.
    let padding = if old_table.is_empty() { table::padding(body.len()) } else { &[] };
    let mut hasher = hash(&pe.signed_parts()?);
    hasher.update(padding);
    let entry = signed_entry(&hasher.finish(), signer)?;
    let table = [old_table, entry].concat();

    let headers = headers_for(pe.headers(), (body.len() + padding.len()) as u64, &table)?;
    for part in [&headers, &body[headers.len()..], padding, &table] {
        out.write_all(part)?;
    }
    Ok(())
}

/// Writes `image` with a signature. The image is read, hashed and written in one pass.
pub fn sign_image(image: &Image, signer: &dyn Signer, out: &mut dyn Write) -> Result<(), Error> {
    let headers = image.headers()?;
    // The headers go first and state the signature's length, which depends on the key alone.
    let key_size = signer.certificate().x509.public_key().map_err(crypto)?.size();
    let placeholder = signed_data::encode(&[0; 32], signer, |_| Ok(vec![0; key_size]))?;
    let placeholder = table::entry(&placeholder);
    out.write_all(&headers_for(&headers, image.size(), &placeholder)?)?;

    let mut writer = HashingWriter { hasher: hash(&headers.signed_parts()), out };
    image.write_body_to(&mut writer)?;
    let entry = signed_entry(&writer.hasher.finish(), signer)?;
    if entry.len() != placeholder.len() {
        return Err(Error::KeyMismatch);
    }
    Ok(out.write_all(&entry)?)
}

/// Signs a program's digest, and returns the entry for its certificate table.
fn signed_entry(digest: &[u8; 32], signer: &dyn Signer) -> Result<Vec<u8>, Error> {
    Ok(table::entry(&signed_data::encode(digest, signer, |message| signer.sign(message))?))
}

/// Returns a copy of `headers` that points to `table` at the offset `table_start`.
fn headers_for(headers: &Headers, table_start: u64, table: &[u8]) -> Result<Vec<u8>, Error> {
    Ok(headers.with_certificate_table(table_start..table_start + table.len() as u64)?)
}

fn hash(parts: &[&[u8]]) -> Sha256 {
    let mut hasher = Sha256::new();
    parts.iter().for_each(|part| hasher.update(part));
    hasher
}

/// A writer that hashes the bytes which it passes on.
struct HashingWriter<'a> {
    hasher: Sha256,
    out: &'a mut dyn Write,
}

impl Write for HashingWriter<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let written = self.out.write(bytes)?;
        self.hasher.update(&bytes[..written]);
        Ok(written)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.out.flush()
    }
}
