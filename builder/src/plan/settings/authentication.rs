//! Plans the `authselect` and `auth` commands, and checks their arguments before any package is installed.

use ksbake_kickstarts::Span;

use crate::plan::problems::suggestion;
use crate::plan::{Packages, Problems, Request};
use crate::platform::{Need, Target};

/// The options of `authselect select`. It is the only command of authselect that takes `--force`, which Anaconda adds.
const SELECT_OPTIONS: [&str; 9] =
    ["--force", "-f", "--backup", "-b", "--nobackup", "--quiet", "-q", "--debug", "--trace"];

/// The features of authselect's profiles that servers use. They serve only to catch a misspelling.
const FEATURES: &str = "with-altfiles with-faillock with-files-access-provider with-files-domain with-fingerprint \
    with-gssapi with-krb5 with-libvirt with-mdns4 with-mdns6 with-mkhomedir with-pam-u2f with-pam-u2f-2fa with-pamaccess \
    with-pwhistory with-silent-lastlog with-smartcard with-smartcard-lock-on-removal with-smartcard-required with-subid \
    with-sudo with-systemd-homed with-tlog without-lastlog-showfailed without-nullok without-pam-u2f-nouserok";
/// The name of each of authconfig's options starts with one of these.
const AUTHCONFIG_OPTIONS: [&str; 13] = [
    "disable",
    "enable",
    "faillock",
    "hesiod",
    "ipav2",
    "krb5",
    "ldap",
    "nis",
    "pass",
    "smartcard",
    "smb",
    "use",
    "winbind",
];

/// Returns the arguments of authselect and those of authconfig. A program that gets none does not run.
pub(super) fn plan(
    request: &Request,
    packages: &Packages,
    problems: &mut Problems,
) -> (Vec<String>, Vec<String>) {
    let Request { kickstart, target, .. } = *request;
    let mut authselect = Vec::new();
    if let Some(command) = &kickstart.authselect {
        if target.packages_for(Need::Authselect).is_empty() {
            let help = "run pam-auth-update in %post";
            problems.refuse(
                command.span,
                "authselect",
                format!("{target} has no authselect"),
                help,
            );
        } else if is_selection(command.span, &command.value, target, problems) {
            authselect.clone_from(&command.value);
        }
    }
    let Some(span) = kickstart.auth else { return (authselect, Vec::new()) };
    let has_authconfig = !target.packages_for(Need::Authconfig).is_empty();
    match &kickstart.authconfig {
        // This option holds an administrator's password, and would make the image a member of a domain.
        Some(command) if command.value.iter().any(|word| word.starts_with("--winbindjoin")) => {
            let message =
                "with --winbindjoin, every copy of the image would share one machine account";
            problems.refuse(
                span,
                "auth",
                message,
                "remove the option, and join the domain at first boot",
            );
        }
        Some(command) if has_authconfig => {
            let mut options =
                command.value.iter().filter_map(|word| word.strip_prefix("--")?.split('=').next());
            if let Some(name) =
                options.find(|name| !AUTHCONFIG_OPTIONS.iter().any(|start| name.starts_with(start)))
            {
                let message =
                    format!("authconfig has no setting --{name}, so the build is likely to fail");
                problems.warn(span, message, "correct the option, or use authselect");
            }
            return (authselect, command.value.clone());
        }
        Some(_) => {
            let help = "use authselect, and configure the directory service in %post";
            problems.refuse(
                span,
                "auth",
                format!("{target} has no authconfig to take these options"),
                help,
            );
        }
        None if !has_authconfig => {
            let message = format!(
                "{target} has no authconfig, and needs none for shadow passwords with a strong hash"
            );
            problems.warn(span, message, "delete the line");
        }
        // Asked only for the defaults, authconfig selects this profile.
        None if authselect.is_empty() && !packages.excludes("authselect") => {
            authselect = vec!["select".into(), "sssd".into()];
        }
        None => {}
    }
    (authselect, Vec::new())
}

/// Whether authselect would take `arguments`. If not, it would change nothing, and Anaconda would install all the same.
fn is_selection(
    span: Span,
    arguments: &[String],
    target: &Target,
    problems: &mut Problems,
) -> bool {
    let (options, words): (Vec<&str>, Vec<&str>) =
        arguments.iter().map(String::as_str).partition(|word| word.starts_with('-'));
    let mut names = options.iter().map(|option| option.split('=').next().unwrap_or(option));
    let is_feature = |word: &&&str| word.starts_with("with-") || word.starts_with("without-");
    let fault = match (names.find(|name| !SELECT_OPTIONS.contains(name)), &words[..]) {
        (Some(option), _) => format!("has no option {option}"),
        (None, ["select", profile, features @ ..]) => {
            match features.iter().find(|word| !is_feature(word)) {
                Some(word) => format!("has no feature {word:?}"),
                None => {
                    check_profile(span, profile, target, problems);
                    features.iter().for_each(|feature| check_feature(span, feature, problems));
                    return true;
                }
            }
        }
        (None, _) => "needs `select` and a profile".to_owned(),
    };
    let message = format!("authselect {fault}, so this line has no effect, as in Anaconda");
    let help = "write it like `authselect select sssd with-mkhomedir`; shadow passwords with a strong hash are the default";
    problems.warn(span, message, help);
    false
}

fn check_profile(span: Span, profile: &str, target: &Target, problems: &mut Problems) {
    let known = target.authselect_profiles();
    if !known.contains(&profile) {
        let message = format!(
            "the authselect of {target} has no profile {profile:?}; the build fails unless a package adds it"
        );
        let help = suggestion(profile, known.into_iter());
        problems.warn(
            span,
            message,
            help.unwrap_or_else(|| format!("it has {}", known.join(", "))),
        );
    }
}

fn check_feature(span: Span, feature: &str, problems: &mut Problems) {
    if !FEATURES.split(' ').any(|known| known == feature)
        && let Some(help) = suggestion(feature, FEATURES.split(' '))
    {
        problems.warn(
            span,
            format!("the build fails unless the profile has the feature {feature}"),
            help,
        );
    }
}
