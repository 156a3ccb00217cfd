//! `ksbake adopt`: moves the running system from GRUB to locally signed UKIs, or undoes that.

use anyhow::Result;

use crate::adopt;

#[derive(clap::Args)]
pub(super) struct Args {
    /// Say what would be done, and change nothing
    #[arg(long)]
    dry_run: bool,
    /// Remove all that adopt added, but for the key
    #[arg(long)]
    undo: bool,
}

pub(super) fn run(args: &Args) -> Result<()> {
    if args.undo { adopt::undo(args.dry_run) } else { adopt::adopt(args.dry_run) }
}
