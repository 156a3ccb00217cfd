//! The types in which the model describes a boot. Their JSON form is part of the public contract.

use ksbake_signing::Certificate;
use ksbake_signing::authenticode::Signature;
use ksbake_signing::signature_list::Entry;
use serde::Serialize;

use crate::firmware::variables::List;

/// The programs of a boot, and how it ends.
#[derive(Serialize)]
pub(crate) struct Chain {
    pub(crate) prediction: Prediction,
    pub(crate) secure_boot: bool,
    /// The SBAT revocations in force, each as `component,generation`.
    pub(crate) sbat_level: Vec<String>,
    /// The program that the firmware starts, which is the root of the tree of all later programs.
    #[serde(rename = "chain")]
    pub(crate) first: Option<Link>,
    /// The programs of the other boot entries that the firmware tries, all in vain.
    pub(crate) passed_over: Vec<Link>,
    /// The inputs that can change the boot without breaking a signature.
    pub(crate) unsigned: Vec<Finding>,
    /// The other certificates that can sign a program that this machine would start.
    pub(crate) trusted_signers: Vec<Reference>,
    /// The reason why a verifier checks nothing, if one does not.
    #[serde(skip)]
    pub(crate) off_reason: Option<&'static str>,
}

impl Chain {
    /// The links of an unattended boot, in order.
    pub(crate) fn default_path(&self) -> impl Iterator<Item = &Link> {
        std::iter::successors(self.first.as_ref(), |link| {
            link.next.iter().find(|next| next.default)
        })
    }

    /// Every link, also of the boots that need a choice or a failure.
    pub(crate) fn links(&self) -> Vec<&Link> {
        let mut links = Vec::from_iter(self.first.iter().chain(&self.passed_over));
        for index in 0.. {
            let Some(link) = links.get(index).copied() else { break };
            links.extend(&link.next);
        }
        links
    }

    /// The kernel of an unattended boot, if the chain reaches one.
    pub(crate) fn kernel(&self) -> Option<&Link> {
        self.default_path().last().filter(|link| link.covered.is_some())
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[serde(tag = "outcome", rename_all = "snake_case")]
pub(crate) enum Prediction {
    Boots {
        command_line: String,
    },
    Refused {
        at: Role,
        path: String,
        reason: String,
    },
    /// The outcome depends on something that the audit cannot see, or does not model.
    Unknown {
        reason: String,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Role {
    Firmware,
    Shim,
    Fallback,
    Loader,
    Uki,
    Kernel,
    Addon,
    /// A file that cannot be read, or that has none of the other roles.
    #[default]
    Program,
}

/// One program in the boot chain.
#[derive(Default, Serialize)]
pub(crate) struct Link {
    pub(crate) role: Role,
    pub(crate) partition: u32,
    pub(crate) path: String,
    pub(crate) description: String,
    /// The setting or rule that makes the previous link start this program.
    pub(crate) chosen_by: String,
    /// Whether an unattended boot goes through this program.
    pub(crate) default: bool,
    /// Whether an unattended boot tries this program too, but then goes on to another.
    pub(crate) failed: bool,
    /// The Authenticode digest.
    pub(crate) sha256: Option<String>,
    pub(crate) signatures: Vec<Signed>,
    /// The rows of the program's SBAT section, each as `component,generation`.
    pub(crate) sbat: Vec<String>,
    pub(crate) command_line: Option<String>,
    /// For a kernel, the initrds that it gets as separate files, which no signature covers.
    pub(crate) initrds: Vec<String>,
    /// For a kernel, the parts of its boot that a checked signature covers.
    pub(crate) covered: Option<Covered>,
    #[serde(flatten)]
    pub(crate) check: Check,
    pub(crate) next: Vec<Link>,
    #[serde(skip)]
    pub(crate) is_missing: bool,
    /// For a kernel inside a UKI, the reason why it can be given another initrd all the same.
    #[serde(skip)]
    pub(crate) takes_foreign_initrd: Option<&'static str>,
    #[serde(skip)]
    pub(crate) grub: Option<Startup>,
}

#[derive(Clone, Copy, Default, Serialize)]
pub(crate) struct Covered {
    pub(crate) kernel: bool,
    pub(crate) initrd: bool,
    pub(crate) command_line: bool,
}

impl Covered {
    /// A kernel outside a UKI takes its initrd and its command line from whoever starts it.
    pub(crate) fn kernel_alone(check: &Check) -> Self {
        Self { kernel: check.admitted_by.is_some(), ..Self::default() }
    }

    pub(crate) fn describe(self) -> &'static str {
        match (self.kernel, self.initrd, self.command_line) {
            (true, true, true) => "the kernel, its initrd and its command line are signed",
            (true, true, false) => "the kernel and its initrd are signed; the command line is not",
            (true, false, true) => "the kernel and its command line are signed; the initrd is not",
            (true, false, false) => "the kernel is signed; the initrd and the command line are not",
            (false, ..) => "no trusted signature covers the kernel, its initrd or its command line",
        }
    }
}

#[derive(Serialize)]
pub(crate) struct Signed {
    pub(crate) signer: Option<String>,
    pub(crate) issuer: Option<String>,
    pub(crate) certificate_sha256: Option<String>,
    pub(crate) status: String,
    #[serde(skip)]
    pub(crate) certificate: Option<Certificate>,
}

impl Signed {
    pub(crate) fn of(signature: &Signature) -> Self {
        let signer = signature.signer();
        Self {
            signer: signer.map(Certificate::subject),
            issuer: signer.map(Certificate::issuer),
            certificate_sha256: signer.map(|signer| hex::encode(signer.sha256())),
            status: signature.status().to_string(),
            certificate: signer.cloned(),
        }
    }
}

#[derive(Default, Serialize)]
pub(crate) struct Check {
    /// The name of the verifier: `firmware` or `shim`.
    pub(crate) checked_by: &'static str,
    pub(crate) admitted_by: Option<Reference>,
    pub(crate) revoked_by: Option<Reference>,
    /// The reason why the program is refused, if it is.
    pub(crate) refusal: Option<String>,
    /// The reason why another firmware could decide otherwise, if it could.
    #[serde(skip)]
    pub(crate) doubt: Option<&'static str>,
}

/// An entry of a trust list, such as db, dbx or MokList.
#[derive(Clone, Serialize)]
pub(crate) struct Reference {
    pub(crate) list: &'static str,
    pub(crate) entry: String,
    /// The fingerprint, if the entry is a certificate. Many keys have the same name.
    pub(crate) certificate_sha256: Option<String>,
    /// The variable that holds the entry, and the entry itself. This is `None` for an entry that is built into shim.
    #[serde(skip)]
    pub(crate) source: Option<(List, Entry)>,
}

impl Reference {
    pub(crate) fn of(list: &'static str, certificate: &Certificate) -> Self {
        let certificate_sha256 = Some(hex::encode(certificate.sha256()));
        Self { list, entry: certificate.subject(), certificate_sha256, source: None }
    }

    pub(crate) fn is_same(&self, other: &Self) -> bool {
        (self.list, &self.certificate_sha256) == (other.list, &other.certificate_sha256)
    }

    /// The entry's name with its fingerprint.
    pub(crate) fn identity(&self) -> String {
        with_fingerprint(&self.entry, self.certificate_sha256.as_deref())
    }
}

pub(crate) fn with_fingerprint(name: &str, sha256: Option<&str>) -> String {
    sha256.map_or(name.into(), |sha256| format!("{name} (SHA-256 {sha256})"))
}

#[derive(Serialize)]
pub(crate) struct Finding {
    pub(crate) what: String,
    pub(crate) effect: String,
}

impl Role {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Firmware => "firmware",
            Self::Shim => "shim",
            Self::Fallback => "fallback loader",
            Self::Loader => "loader",
            Self::Uki => "UKI",
            Self::Kernel => "kernel",
            Self::Addon => "add-on",
            Self::Program => "program",
        }
    }
}

impl Prediction {
    pub(crate) fn describe(&self) -> String {
        match self {
            Prediction::Boots { .. } => "boots".into(),
            Prediction::Refused { at, path, reason } => {
                format!("refused at {} {path} because {reason}", at.name())
            }
            Prediction::Unknown { reason } => format!("unknown, because {reason}"),
        }
    }
}

/// How GRUB starts a kernel, for the tamper cases that change that.
#[derive(Clone)]
pub(crate) struct Startup {
    /// The first configuration file that GRUB reads.
    pub(crate) config: Place,
    pub(crate) load: Load,
}

/// A file or folder on a device.
#[derive(Clone, derive_more::Display)]
#[display("({device}){path}")]
pub(crate) struct Place {
    pub(crate) device: String,
    pub(crate) path: String,
}

/// A program that a script has loaded.
#[derive(Clone)]
pub(crate) struct Load {
    /// Whether `chainloader` has loaded it, and not `linux`.
    pub(crate) is_chained: bool,
    /// The program's path as the script spells it.
    name: String,
    pub(crate) program: Place,
    pub(crate) arguments: Vec<String>,
    pub(crate) initrds: Vec<Place>,
}

impl Load {
    pub(crate) fn new(is_chained: bool, name: &str, program: Place, arguments: &[String]) -> Self {
        Self {
            is_chained,
            name: name.into(),
            program,
            arguments: arguments.into(),
            initrds: Vec::new(),
        }
    }

    /// The kernel's command line, quoted as in GRUB's lib/cmdline.c.
    pub(crate) fn command_line(&self) -> String {
        let quote = |word: &String| {
            let escaped = word.replace('\\', "\\\\").replace('\'', "\\'").replace('"', "\\\"");
            if word.contains(' ') { format!("\"{escaped}\"") } else { escaped }
        };
        let words: Vec<_> = [&self.name].into_iter().chain(&self.arguments).map(quote).collect();
        format!("BOOT_IMAGE={}", words.join(" "))
    }
}
