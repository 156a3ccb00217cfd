//! `ksbake generate`: writes man pages and shell completions, or the package `ksbake-boot`.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use clap::CommandFactory;
use clap_complete::Shell;

use super::Cli;
use crate::guest::boot_package;
use crate::host::{files, ui};
use crate::platform::{DEBIAN, FEDORA};
use std::io::Write;

#[derive(clap::Args)]
pub(super) struct Args {
    /// A folder such as /usr/local/share. The files go where man, bash, fish and zsh look below it
    folder: PathBuf,
    /// Write the deb and the RPM of ksbake-boot into that folder instead
    #[arg(long)]
    boot_package: bool,
}

const COMPLETIONS: [(Shell, &str); 3] = [
    (Shell::Bash, "bash-completion/completions"),
    (Shell::Fish, "fish/vendor_completions.d"),
    (Shell::Zsh, "zsh/site-functions"),
];

pub(super) fn run(args: &Args) -> Result<()> {
    if args.boot_package {
        return write_boot_packages(&args.folder);
    }
    let folder = |name| {
        let path = args.folder.join(name);
        std::fs::create_dir_all(&path).map(|()| path)
    };
    let write = || -> std::io::Result<()> {
        let mut command = Cli::command().disable_help_subcommand(true);
        command.build();
        write_pages(&command, &folder("man/man1")?)?;
        for (shell, name) in COMPLETIONS {
            clap_complete::generate_to(shell, &mut Cli::command(), "ksbake", folder(name)?)?;
        }
        Ok(())
    };
    write().with_context(|| format!("cannot write to {}", args.folder.display()))
}

fn write_boot_packages(folder: &Path) -> Result<()> {
    fs_err::create_dir_all(folder)?;
    for family in [&DEBIAN, &FEDORA] {
        let (name, bytes) = boot_package::make(family)?;
        files::replace(&folder.join(&name), |mut out| Ok(out.write_all(&bytes)?))?;
        ui::print(&format!("{}\n", folder.join(name).display()))?;
    }
    Ok(())
}

/// Writes the man pages of `command` and of all commands below it.
fn write_pages(command: &clap::Command, folder: &Path) -> std::io::Result<()> {
    clap_mangen::Man::new(command.clone())
        // Without the quotes, the empty date is no argument to `.TH`, and the source takes its place.
        .date(r#""""#)
        .source(concat!("ksbake ", env!("CARGO_PKG_VERSION")))
        .manual("ksbake Manual")
        .generate_to(folder)?;
    let mut visible = command.get_subcommands().filter(|command| !command.is_hide_set());
    visible.try_for_each(|command| write_pages(command, folder))
}
