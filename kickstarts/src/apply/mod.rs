//! Records each command's checked arguments in the model.
//!
//! When a command that describes one thing is repeated, pykickstart keeps the earlier values of
//! options that the later line leaves out, but not the earlier flags. These functions do the same.

mod accounts;
mod network;
mod software;
mod storage;
mod system;

use crate::Kickstart;
use crate::args::Args;
use crate::table::Command;

type Apply = fn(&mut Kickstart, &mut Args<'_>);

/// The function for each command that the table marks as applied, sorted by the command's first
/// name.
const FUNCTIONS: &[(&str, Apply)] = &[
    ("auth", accounts::authconfig),
    ("authselect", accounts::authselect),
    ("autopart", storage::autopart),
    ("bootloader", system::bootloader),
    ("btrfs", storage::btrfs),
    ("cdrom", software::medium),
    ("clearpart", storage::clearpart),
    ("firewall", network::firewall),
    ("firstboot", system::firstboot),
    ("graphical", system::graphical),
    ("group", accounts::group),
    ("harddrive", software::medium),
    ("ignoredisk", storage::ignoredisk),
    ("keyboard", system::keyboard),
    ("lang", system::lang),
    ("logvol", storage::logvol),
    ("module", software::module),
    ("network", network::network),
    ("nfs", software::medium),
    ("part", storage::part),
    ("rdp", system::remote_display),
    ("repo", software::repo),
    ("reqpart", storage::reqpart),
    ("rootpw", accounts::rootpw),
    ("selinux", system::selinux),
    ("services", system::services),
    ("skipx", system::skipx),
    ("sshkey", accounts::sshkey),
    ("syspurpose", system::syspurpose),
    ("text", system::text),
    ("timesource", system::timesource),
    ("timezone", system::timezone),
    ("url", software::url),
    ("user", accounts::user),
    ("vnc", system::remote_display),
    ("volgroup", storage::volgroup),
    ("xconfig", system::xconfig),
];

/// Records `command` in `kickstart`. A command that is only accepted changes nothing.
pub(crate) fn command(command: &Command, kickstart: &mut Kickstart, args: &mut Args<'_>) {
    if let Some((_, apply)) = FUNCTIONS.iter().find(|(name, _)| *name == command.name()) {
        apply(kickstart, args);
    }
}

/// Replaces `list` if the option `name` is given.
fn update_list(list: &mut Vec<String>, args: &Args<'_>, name: &str) {
    if args.has(name) {
        *list = args.list(name);
    }
}

#[cfg(test)]
mod tests {
    use super::FUNCTIONS;
    use crate::table::{self, Command, Support};

    #[test]
    fn exactly_the_applied_commands_have_a_function() {
        let applied = table::commands().filter(|command| command.support == Support::Applied);
        let mut applied: Vec<_> = applied.map(Command::name).collect();
        applied.sort_unstable();
        let with_function: Vec<_> = FUNCTIONS.iter().map(|(name, _)| *name).collect();
        assert_eq!(with_function, applied);
    }
}
