//! Settles which volume gets a mount point that several lines name.

use std::collections::HashMap;

use ksbake_kickstarts::model::Storage;
use ksbake_kickstarts::{Diagnostic, Span};

/// Returns `written` without the volumes that are replaced. As in Anaconda, the last line wins, and the `part` commands
/// count as coming before those of `logvol`, and those before `btrfs`.
pub(super) fn without_replaced(written: &Storage, diagnostics: &mut Vec<Diagnostic>) -> Storage {
    let lines: Vec<(&str, Span)> =
        (written.partitions.iter().map(|line| (&*line.mount, line.span)))
            .chain(written.logical_volumes.iter().map(|line| (&*line.mount, line.span)))
            .chain(written.btrfs.iter().map(|line| (&*line.mount, line.span)))
            .filter(|(mount, _)| mount.starts_with('/'))
            .collect();
    let winners: HashMap<_, _> = lines.iter().copied().collect();
    let mut is_kept = |mount: &str, span: Span| {
        let Some(winner) = winners.get(mount).filter(|winner| **winner != span) else {
            return true;
        };
        let message = format!(
            "this line replaces the volume that line {} mounts at {mount}, as it does in Anaconda",
            span.line()
        );
        diagnostics
            .push(Diagnostic::warning(*winner, message).with_help("remove one of the lines"));
        false
    };
    let mut storage = written.clone();
    storage.partitions.retain(|line| is_kept(&line.mount, line.span));
    storage.logical_volumes.retain(|line| is_kept(&line.mount, line.span));
    storage.btrfs.retain_mut(|line| {
        let is_mounted = is_kept(&line.mount, line.span);
        // A btrfs volume stays for the sake of its subvolumes.
        if !is_mounted {
            line.mount = "none".into();
        }
        is_mounted || line.subvolume.is_none()
    });
    storage
}
