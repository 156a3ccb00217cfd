//! `ksbake run`: a shell or a command in a throw-away VM, from an image or from a kickstart.

use std::collections::HashSet;
use std::net::{Ipv4Addr, TcpListener};
use std::num::NonZeroU16;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use clap::ArgMatches;
use clap::parser::ValueSource;
use ksbake_kickstarts::Secret;
use ksbake_signing::{Certificate, VariableStore};

use super::building::{BuildingArgs, Purpose};
use super::input;
use super::options::KeyArgs;
use crate::audit::Contents;
use crate::doctor;
use crate::error::{OrBadInput, bad_input};
use crate::firmware::{self, Firmware, StoreFile};
use crate::formats::disk_image;
use crate::formats::esp::PUBLIC_PASSPHRASE;
use crate::host::cache::Cache;
use crate::host::interrupt;
use crate::host::ui::StageTimes;
use crate::pipeline::expectations;
use crate::vm::{Guest, Session, Subject};

/// The ids of the arguments that apply to an image too. All others are for building a kickstart.
const FOR_AN_IMAGE: [&str; 8] = [
    "cache_dir",
    "command",
    "forward",
    "kickstart",
    "no_network",
    "passphrase_file",
    "timeout",
    "vars",
];

#[derive(clap::Args)]
#[command(
    mut_arg("kickstart", |source| source.index(1).value_name("IMAGE|KICKSTART").help_heading(None).help(
        "A disk image, which is not changed, or a kickstart to build first"
    )),
    mut_arg("passphrase_file", |file| file.help_heading(None).help(
        "A file with the passphrase of the LUKS volumes"
    )),
    mut_arg("cache_dir", |folder| folder.help_heading(None)),
)]
pub(super) struct Args {
    /// Forward a TCP port of this host's loopback to a port of the guest, as in 8080:80; may be repeated
    #[arg(short = 'p', long, value_name = "PORT:PORT", value_parser = parse_ports)]
    forward: Vec<(u16, u16)>,
    /// Keep the guest from reaching this host and its network
    #[arg(long)]
    no_network: bool,
    /// An image's firmware variables [default: NAME.vars.fd, or new ones with the image's certificate]
    #[arg(long, value_name = "FILE")]
    vars: Option<PathBuf>,
    /// The limit for the boot [default: 300, emulated 600]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    timeout: Option<u32>,
    #[command(flatten, next_help_heading = "Building a kickstart")]
    input: input::Args,
    #[command(flatten)]
    key: KeyArgs,
    #[command(flatten)]
    building: BuildingArgs,
    /// The program to run as root, with its arguments [default: a shell]
    #[arg(index = 2, last = true, help_heading = None)]
    command: Vec<String>,
}

fn parse_ports(text: &str) -> Result<(u16, u16), &'static str> {
    let port = |text: &str| text.parse().ok().map(NonZeroU16::get);
    let (host, guest) = text.split_once(':').unwrap_or((text, text));
    port(host).zip(port(guest)).ok_or("give the host's port and the guest's, as in 8080:80")
}

/// Returns the exit status of the command or the shell.
pub(super) fn run(args: &Args, given: &ArgMatches) -> Result<u8> {
    args.check_ports()?;
    let source = args.input.source();
    if disk_image::is_image(source) {
        refuse_building_options(given, source)?;
        args.run_image(source)
    } else if args.vars.is_some() {
        Err(bad_input!("--vars is for an image, and {} is none", source.display()))
    } else {
        args.run_kickstart()
    }
}

fn refuse_building_options(given: &ArgMatches, image: &Path) -> Result<()> {
    let all = <Args as clap::Args>::augment_args(clap::Command::new("run"));
    let is_misplaced = |option: &&clap::Arg| {
        let id = option.get_id().as_str();
        given.value_source(id) == Some(ValueSource::CommandLine) && !FOR_AN_IMAGE.contains(&id)
    };
    match all.get_arguments().find(is_misplaced).and_then(clap::Arg::get_long) {
        Some(name) => Err(bad_input!(
            "--{name} is for building a kickstart, and {} is an image; leave it out",
            image.display()
        )),
        None => Ok(()),
    }
}

impl Args {
    fn run_image(&self, image: &Path) -> Result<u8> {
        let mut subject = Subject::of_image(image);
        subject.require_image()?;
        let contents = Contents::of(image, true)
            .with_context(|| format!("cannot read {}", image.display()))
            .or_bad_input()?;
        doctor::preflight_test(contents.arch)?;
        interrupt::install()?;
        subject.vars = self.vars.clone().unwrap_or(subject.vars);
        let variables = match self.vars.is_some() || subject.vars.exists() {
            true => StoreFile::read(&subject.vars)?.store,
            false => new_variables(&contents)?,
        };
        let mut passphrases = input::passphrases(self.input.passphrase_file())?;
        if contents.description.is_some_and(|image| image.public_passphrase == Some(true)) {
            passphrases.push(Secret::new(PUBLIC_PASSPHRASE));
        }
        let (subject, arch) = (&subject, contents.arch);
        self.start(&Guest { subject, arch, variables, passphrases, network: Default::default() })
    }

    fn run_kickstart(&self) -> Result<u8> {
        let (plan, build, _) = self.building.prepare(
            &self.input,
            &self.key,
            Purpose::Draft,
            &StageTimes::default(),
        )?;
        let draft = build.draft(&plan)?;
        let (subject, expected) = (&draft.subject(), expectations::of(&plan));
        self.start(&Guest {
            subject,
            arch: plan.target.arch,
            variables: StoreFile::read(&subject.vars)?.store,
            passphrases: expected.passphrases,
            network: expected.network,
        })
    }

    fn start(&self, guest: &Guest) -> Result<u8> {
        let session = Session {
            cache: &Cache::open(&self.building.cache.folder()?)?,
            has_network: !self.no_network,
            ports: &self.forward,
            timeout: self.timeout.map(|seconds| Duration::from_secs(seconds.into())),
            command: &self.command,
        };
        session.run(guest)
    }

    /// Fails at once for a port that QEMU could not listen on after the boot.
    fn check_ports(&self) -> Result<()> {
        let mut seen = HashSet::new();
        for &(port, _) in &self.forward {
            if !seen.insert(port) {
                return Err(bad_input!("--forward names the host's port {port} twice"));
            }
            TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(|error| {
                bad_input!("cannot listen on the host's port {port}: {error}; choose another")
            })?;
        }
        Ok(())
    }
}

/// Returns the variables for an image that comes without any.
fn new_variables(contents: &Contents) -> Result<VariableStore> {
    let firmware = Firmware::find(contents.arch)?;
    let Some(certificate) = &contents.certificate else { return Ok(firmware.new_store()?.store) };
    let certificate =
        Certificate::parse(certificate).context("the image's certificate is damaged")?;
    let mut store = firmware.enrolled_store(&certificate)?.store;
    if let Some(modules) = &contents.module_certificate {
        firmware::enroll_for_modules(&mut store, modules)?;
    }
    Ok(store)
}
