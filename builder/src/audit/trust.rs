//! Decides whether firmware or shim starts a program, by the rules of edk2's DxeImageVerificationLib.c and
//! shim's verify.c.

use std::rc::Rc;

use anyhow::Result;
use ksbake_signing::authenticode::{Signature, Status};
use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Certificate, VariableStore};
use ksbake_uki::pe::Pe;

use super::links::{Check, Reference};
use super::program::{Program, SHA384, SHA512, Tail, is_trusted_through_rsa};
use super::sbat;
use crate::firmware::Shim;
use crate::firmware::variables::{self, List};

/// A bit of `MokPolicy`.
const REQUIRE_NX: u8 = 1;

/// A list of allowed or denied entries: one firmware variable, or one table that is built into shim.
#[derive(Clone)]
struct TrustList {
    name: &'static str,
    variable: Option<List>,
    entries: Vec<(Entry, Option<Certificate>)>,
}

impl TrustList {
    fn new(name: &'static str, variable: Option<List>, entries: Vec<Entry>) -> Self {
        let parse = |entry: Entry| {
            let certificate =
                (entry.kind == Entry::X509).then(|| Certificate::parse(&entry.data).ok());
            (entry, certificate.flatten())
        };
        Self { name, variable, entries: entries.into_iter().map(parse).collect() }
    }

    fn of(list: List, store: &VariableStore) -> Result<Self> {
        Ok(Self::new(list.name(), Some(list), list.read(store)?))
    }

    /// Drops the entries that shim ignores: certificates that are not the first of a signature list or are for kernel
    /// modules, digests longer than SHA-256, and SHA-1 digests in its own lists.
    fn for_shim(mut self) -> Self {
        let takes_sha1 = !matches!(self.variable, Some(List::Mok | List::MokX));
        self.entries.retain(|(entry, certificate)| match certificate {
            Some(certificate) => entry.first && !certificate.is_for_modules(),
            None => entry.kind == Entry::SHA256 || (entry.kind == Entry::SHA1 && takes_sha1),
        });
        self
    }

    fn find(&self, test: impl Fn(&Entry, Option<&Certificate>) -> bool) -> Option<Reference> {
        let (entry, certificate) =
            self.entries.iter().find(|(entry, certificate)| test(entry, certificate.as_ref()))?;
        let source = self.variable.map(|list| (list, entry.clone()));
        Some(match certificate {
            Some(certificate) => Reference { source, ..Reference::of(self.name, certificate) },
            None => Reference {
                list: self.name,
                entry: format!("digest {}", hex::encode(&entry.data[..entry.data.len().min(32)])),
                certificate_sha256: None,
                source,
            },
        })
    }
}

fn find(
    lists: &[TrustList],
    test: impl Fn(&Entry, Option<&Certificate>) -> bool,
) -> Option<Reference> {
    lists.iter().find_map(|list| list.find(&test))
}

fn by_signature(lists: &[TrustList], signature: &Signature) -> Option<Reference> {
    find(lists, |_, trusted| {
        trusted.is_some_and(|trusted| is_trusted_through_rsa(signature, trusted))
    })
}

/// The firmware or shim, with the lists by which it decides whether a program may start.
#[derive(Clone)]
pub(super) struct Verifier {
    allowed: Vec<TrustList>,
    denied: Vec<TrustList>,
    /// The reason why verification is turned off, if it is.
    off_reason: Option<&'static str>,
    shim: Option<ShimRules>,
}

#[derive(Clone)]
struct ShimRules {
    sbat_level: String,
    version: String,
    /// Whether shim loads every later program itself. Before version 16, the firmware gets the last word on a program
    /// that shim refuses to a loader.
    replaces_loader: bool,
    /// Whether shim may refuse a program that does not say that it runs with non-executable data.
    may_require_nx: bool,
    firmware: Rc<Verifier>,
}

/// The way in which a program reaches the verifier.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Route {
    /// The verifier starts the program itself.
    Direct,
    /// A loader or a stub asks the verifier to check the program.
    Asked,
    /// GRUB asks shim to check the program, and does not turn to the firmware if shim refuses.
    AskedByGrub,
    /// The program is the kernel inside a UKI that has already passed.
    Embedded,
    /// The program is shim, which checks its own SBAT data.
    Itself,
}

impl Verifier {
    pub(super) fn firmware(store: &VariableStore) -> Result<Self> {
        Ok(Self {
            allowed: vec![TrustList::of(List::Db, store)?],
            denied: vec![TrustList::of(List::Dbx, store)?],
            off_reason: (!variables::secure_boot(store)).then_some("Secure Boot is off"),
            shim: None,
        })
    }

    pub(super) fn shim(store: &VariableStore, shim: &Shim) -> Result<Self> {
        let firmware = Self::firmware(store)?;
        let is_set = |name| {
            variables::shim_variable(store, name).is_some_and(|variable| variable.data == [1])
        };
        let mut allowed = if is_set("MokDBState") { Vec::new() } else { firmware.allowed.clone() };
        allowed.push(TrustList::of(List::Mok, store)?);
        allowed.push(TrustList::new("shim's vendor certificate", None, shim.trusted.clone()));
        let mut denied = firmware.denied.clone();
        denied.push(TrustList::of(List::MokX, store)?);
        denied.push(TrustList::new("shim's vendor dbx", None, shim.revoked.clone()));
        Ok(Self {
            allowed: allowed.into_iter().map(TrustList::for_shim).collect(),
            denied: denied.into_iter().map(TrustList::for_shim).collect(),
            off_reason: firmware
                .off_reason
                .or(is_set("MokSBState").then_some("MokSBState turns shim's validation off")),
            shim: Some(ShimRules {
                sbat_level: sbat::level(store, shim),
                version: shim.version.clone(),
                replaces_loader: shim.replaces_loader(),
                may_require_nx: variables::shim_variable(store, "MokPolicy").is_some_and(
                    |policy| policy.data.first().is_some_and(|bits| bits & REQUIRE_NX != 0),
                ),
                firmware: firmware.into(),
            }),
        })
    }

    /// Returns shim's verifier as it is before it has read its own variables, which is when it checks the certificate
    /// files beside it.
    pub(super) fn before_variables(&self) -> Self {
        let mut early = self.clone();
        early.allowed.retain(|list| list.variable != Some(List::Mok));
        early
    }

    /// Adds the entries of a `shim_certificate*.efi` file.
    pub(super) fn trust_too(&mut self, entries: Vec<Entry>) {
        self.allowed.push(TrustList::new("shim's certificate file", None, entries).for_shim());
    }

    /// A shim that is itself NX compatible requires that of all programs, if the firmware enforces it.
    pub(super) fn expect_nx(&mut self) {
        self.shim.iter_mut().for_each(|rules| rules.may_require_nx = true);
    }

    /// The firmware's verifier, if this one is shim's.
    pub(super) fn below(&self) -> Option<&Rc<Self>> {
        self.shim.as_ref().map(|rules| &rules.firmware)
    }

    /// Whether this is a shim 16 that checks nothing, and therefore leaves loading to the firmware.
    pub(super) fn is_bypassed(&self) -> bool {
        self.replaces_loader() && self.off_reason.is_some()
    }

    pub(super) fn replaces_loader(&self) -> bool {
        self.shim.as_ref().is_some_and(|rules| rules.replaces_loader)
    }

    pub(super) fn name(&self) -> &'static str {
        if self.shim.is_some() { "shim" } else { "firmware" }
    }

    pub(super) fn sbat_level(&self) -> Option<&str> {
        self.shim.as_ref().map(|rules| rules.sbat_level.as_str())
    }

    pub(super) fn off_reason(&self) -> Option<&'static str> {
        self.off_reason
    }

    /// Returns the certificates that admit programs and are not revoked, each with the name of its list.
    pub(super) fn signers(&self) -> impl Iterator<Item = (Reference, &Certificate)> {
        let denied = |certificate: &Certificate| {
            self.denied.iter().any(|list| list.find(|_, own| own == Some(certificate)).is_some())
        };
        let all =
            self.allowed.iter().flat_map(|list| list.entries.iter().map(move |item| (list, item)));
        all.filter_map(move |(list, (entry, certificate))| {
            let certificate = certificate.as_ref().filter(|certificate| !denied(certificate))?;
            let source = list.variable.map(|variable| (variable, entry.clone()));
            Some((Reference { source, ..Reference::of(list.name, certificate) }, certificate))
        })
    }

    pub(super) fn check(&self, program: &Program, route: Route) -> Check {
        let mut check = Check { checked_by: self.name(), ..Check::default() };
        match (&self.shim, route) {
            _ if self.off_reason.is_some() => {}
            (None, Route::Direct | Route::Asked | Route::AskedByGrub) => {
                self.as_firmware(program, &mut check)
            }
            (None, _) => {}
            (Some(rules), Route::Embedded) if !rules.replaces_loader => {}
            (Some(rules), _) => {
                if route == Route::Embedded && rules.version != "16.0" {
                    check.revoked_by = self.by_digest(&self.denied, program);
                } else if route != Route::Itself {
                    self.as_shim(program, &mut check);
                }
                let objection =
                    sbat::objection(&program.pe, &rules.sbat_level, route == Route::Direct);
                check.refusal = check.refusal.or(objection);
                let lacks_nx = route != Route::Itself && !program.pe.headers().nx_compatible();
                if rules.may_require_nx
                    && lacks_nx
                    && check.refusal.is_none()
                    && check.revoked_by.is_none()
                {
                    check.doubt = Some("it is not NX compatible, which this shim may require");
                }
            }
        }
        if let Some(revoker) = &check.revoked_by {
            check.refusal = Some(format!("{} revokes it ({})", revoker.list, revoker.entry));
        }
        if let Some(firmware) = self.below()
            && !self.replaces_loader()
            && check.refusal.is_some()
            && route == Route::Asked
        {
            let by_firmware = firmware.check(program, route);
            if by_firmware.refusal.is_none() {
                return by_firmware;
            }
        }
        check
    }

    fn by_digest(&self, lists: &[TrustList], program: &Program) -> Option<Reference> {
        find(lists, |entry, _| match &self.shim {
            None => entry.kind == Entry::SHA256 && program.has_digest(entry, Tail::Whole),
            Some(rules) if rules.replaces_loader => program.has_digest(entry, Tail::Padded),
            Some(_) => program.has_digest(entry, Tail::Dropped),
        })
    }

    /// Says why the firmware's verdict depends on how it was built, if it does.
    fn firmware_doubt(&self, program: &Program, is_admitted: bool) -> Option<&'static str> {
        let lists = if is_admitted { &self.denied } else { &self.allowed };
        let by_other_digest = find(lists, |entry, _| {
            [Entry::SHA1, SHA384, SHA512].contains(&entry.kind)
                && program.has_digest(entry, Tail::Whole)
        });
        let is_unusual = |signature: &Signature| {
            signature.status() == Status::UnsupportedDigest
                || find(lists, |_, trusted| trusted.is_some_and(|own| signature.is_trusted_by(own)))
                    .is_some()
        };
        if program.signatures.is_empty() {
            by_other_digest.map(|_| "db or dbx lists it by another digest than SHA-256, which only some firmware reads")
        } else {
            let reason = "it is signed with another algorithm than RSA and SHA-256, which only some firmware checks";
            program.signatures.iter().any(is_unusual).then_some(reason)
        }
    }

    /// Applies the firmware's rule: one revoked signature outweighs any that is admitted.
    fn as_firmware(&self, program: &Program, check: &mut Check) {
        let by_tbs_digest = |signature: &Signature| {
            let digests: Vec<_> =
                signature.certificates().iter().filter_map(Certificate::tbs_sha256).collect();
            let is_listed =
                |entry: &Entry| digests.iter().any(|digest| entry.data.starts_with(digest));
            find(&self.denied, |entry, _| entry.kind == Entry::X509_SHA256 && is_listed(entry))
        };
        let signatures = || program.signatures.iter();
        check.revoked_by = self.by_digest(&self.denied, program).or_else(|| {
            signatures().find_map(|signature| {
                by_signature(&self.denied, signature).or_else(|| by_tbs_digest(signature))
            })
        });
        check.admitted_by = (signatures()
            .find_map(|signature| by_signature(&self.allowed, signature)))
        .or_else(|| self.by_digest(&self.allowed, program));
        check.refusal = check.admitted_by.is_none().then(|| program.why_not_admitted("db"));
        if check.revoked_by.is_none() {
            check.doubt = self.firmware_doubt(program, check.admitted_by.is_some());
        }
    }

    /// Applies shim's rule: one signature that is admitted and not revoked is enough.
    fn as_shim(&self, program: &Program, check: &mut Check) {
        let verdicts: Vec<_> = (program.signatures.iter())
            .map(|signature| {
                (by_signature(&self.allowed, signature), by_signature(&self.denied, signature))
            })
            .collect();
        let clean = verdicts
            .iter()
            .find_map(|(allowed, denied)| allowed.clone().filter(|_| denied.is_none()));
        let admitted = self.by_digest(&self.allowed, program).or(clean);
        let revoked =
            verdicts.iter().find_map(|(_, denied)| denied.clone()).filter(|_| admitted.is_none());
        check.revoked_by = self.by_digest(&self.denied, program).or(revoked);
        check.admitted_by =
            admitted.or_else(|| verdicts.into_iter().find_map(|(allowed, _)| allowed));
        let lists = "db, MokList or shim's vendor certificate";
        check.refusal = check.admitted_by.is_none().then(|| program.why_not_admitted(lists));
    }
}

/// Returns the certificates that admit programs under `store`. If the file `shim` really is a shim, its rules and lists
/// apply; otherwise the firmware's do.
pub(crate) fn trusted_signers(store: &VariableStore, shim: &[u8]) -> Result<Vec<Certificate>> {
    let shim = Pe::parse(shim).ok().map(|pe| Shim::of(&pe)).transpose()?.flatten();
    let verifier =
        shim.map_or_else(|| Verifier::firmware(store), |shim| Verifier::shim(store, &shim))?;
    Ok(verifier.signers().map(|(_, certificate)| certificate.clone()).collect())
}
