//! `ksbake import`: checks the image and the options, and has libvirt run it.

mod encryption;
mod setup;

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use self::setup::{parse_hostname, parse_user, public_keys, user_data};
use super::download::{Download, StrictArgs, Strictness};
use super::input::parse_name;
use super::options::{Choice, one_of};
use crate::audit::{self, Contents};
use crate::error::bad_input;
use crate::host::{interrupt, shell_word, ui};
use crate::libvirt::import::{Import, Request};
use crate::libvirt::{Hypervisor, Network, Setup, VirtType};
use crate::size::Size;

const VIRT_TYPES: &[Choice<VirtType>] =
    &[("kvm", VirtType::Kvm, None), ("qemu", VirtType::Qemu, Some("Emulation"))];

#[derive(clap::Args)]
pub(super) struct Args {
    /// The disk image, qcow2 or raw. The VM gets a copy
    image: PathBuf,
    /// The VM's name
    #[arg(long, value_parser = parse_name)]
    name: String,
    /// The libvirt to use, such as qemu:///system or qemu+ssh://HOST/system [default: as for virsh]
    #[arg(short, long, value_name = "URI")]
    connect: Option<String>,
    /// Memory, such as 4G; a bare number means mebibytes
    #[arg(long, value_name = "SIZE", default_value = "2G", value_parser = parse_memory)]
    memory: Size,
    /// Processors
    #[arg(long, alias = "vcpus", value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u32).range(1..))]
    cpus: u32,
    /// A network's name, bridge=DEVICE, user, user=SSH_PORT or none [default: default, or user in a session]
    #[arg(long)]
    network: Option<Network>,
    /// The storage pool for the disk [default: default]
    #[arg(long, value_name = "NAME")]
    pool: Option<String>,
    /// A larger disk, such as 40G. The volumes that have --grow, or else the root, share the new space at first boot
    #[arg(long)]
    size: Option<Size>,
    /// The machine's host name
    #[arg(long, value_name = "NAME", value_parser = parse_hostname)]
    hostname: Option<String>,
    /// A user to make, with the ssh key. It becomes root with sudo, or with su if the image has no sudo
    #[arg(long, value_name = "NAME", requires = "ssh_key", value_parser = parse_user)]
    user: Option<String>,
    /// A public ssh key for that user, or else for root; may be repeated. Root can then no longer log in over ssh by password
    #[arg(long, value_name = "FILE")]
    ssh_key: Vec<PathBuf>,
    /// User data for cloud-init, which then also applies --hostname, --user and --ssh-key
    #[arg(long, value_name = "FILE")]
    user_data: Option<PathBuf>,
    /// The certificate to enrol [default: NAME.cer, or else the one on the image's ESP]
    #[arg(long, value_name = "FILE")]
    cert: Option<PathBuf>,
    #[command(flatten)]
    strict: StrictArgs,
    /// Require that the checksum file is signed by this gpg key: a file, or a name in your keyring
    #[arg(long, value_name = "KEY")]
    signed_by: Option<String>,
    #[command(flatten)]
    encryption: encryption::Args,
    /// How the VM runs [default: kvm, where that works]
    #[arg(long, value_name = "TYPE", value_parser = one_of(VIRT_TYPES))]
    virt_type: Option<VirtType>,
    /// Wait until ssh answers, and print its address
    #[arg(long)]
    wait: bool,
    /// How long to wait for each step of the first boot, and for ssh
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    timeout: u64,
    /// Print the VM's definition, and change nothing
    #[arg(long, conflicts_with = "wait")]
    print_xml: bool,
}

fn parse_memory(text: &str) -> Result<Size, String> {
    let size = text
        .parse()
        .map(Size::from_mib)
        .or_else(|_| text.parse::<Size>().map_err(|error| error.to_string()))?;
    (size >= Size::from_mib(512))
        .then_some(size)
        .ok_or_else(|| "a UKI needs at least 512M to boot".into())
}

pub(super) fn run(args: &Args) -> Result<()> {
    let started = Instant::now();
    let (request, asks_for_passphrase) = args.request()?;
    if request.passphrase.is_some() && !args.print_xml {
        args.encryption.check_file(&args.name)?;
    }
    interrupt::install()?;
    let hypervisor = Hypervisor::connect(args.connect.as_deref())?;
    let import = Import::prepare(&hypervisor, request)?;
    if args.print_xml {
        return ui::print(&import.xml);
    }
    import.run(|key| args.encryption.keep_recovery_key(&args.name, key))?;

    let console = format!("{} console {}", import.virsh(), shell_word(&args.name));
    let state = match asks_for_passphrase {
        true => "has started under Secure Boot, and waits for its LUKS passphrase",
        false => "is running under Secure Boot",
    };
    ui::say(&format!("{} {state}. Its console: {console}", args.name));
    ui::say(&format!("Its host keeps the console's output in {}", import.console_log));
    let user = args.user.as_deref().unwrap_or("root");
    if let Network::User { ssh_port: Some(port) } = import.network {
        ui::say(&format!("To log in from its host: ssh -p {port} {user}@127.0.0.1"));
    }
    if args.wait {
        let reached = import.wait(Duration::from_secs(args.timeout)).with_context(|| {
            format!("{} is imported and stays, but cannot be reached", args.name)
        })?;
        let (address, seconds) = (reached.address, started.elapsed().as_secs());
        ui::say(&if reached.has_answered {
            format!("ssh answers after {seconds} s")
        } else {
            format!(
                "the VM is up after {seconds} s; ssh was not tried, as that takes a login on its host"
            )
        });
        ui::print(&if address.port() == 22 {
            format!("{}\n", address.ip())
        } else {
            format!("{address}\n")
        })?;
    }
    Ok(())
}

impl Args {
    /// Returns the request, and whether the VM will ask for a passphrase at its console.
    fn request(&self) -> Result<(Request<'_>, bool)> {
        let keys = self.ssh_key.iter().map(|file| public_keys(file)).collect::<Result<Vec<_>>>()?;
        let mut setup = Setup {
            hostname: self.hostname.clone(),
            user: self.user.clone(),
            ssh_keys: keys.concat(),
            user_data: self.user_data.as_deref().map(user_data).transpose()?,
            keeps_network: false,
        };
        if self.wait && self.network == Some(Network::None) {
            return Err(bad_input!("--wait needs a network"));
        }
        let image = self.image.display();
        let download = Download {
            image: &self.image,
            cert: ("--cert", self.cert.as_deref()),
            signed_by: self.signed_by.as_deref(),
        };
        download.verify_image()?;
        let contents = Contents::of(&self.image, false)?;
        if self.user_data.is_some()
            && contents.description.is_none_or(|description| description.cloud_init.is_none())
        {
            ui::note(format!(
                "{image} does not say whether it has cloud-init, without which --user-data has no effect"
            ));
        }
        if self.size.is_some_and(|size| size < contents.size) {
            return Err(bad_input!("--size cannot shrink the image's disk of {}", contents.size));
        } else if self.user_data.is_some() && contents.lacks_cloud_init() {
            return Err(bad_input!(
                "--user-data needs cloud-init, which {image} lacks; add it to %packages, or build debian-server-cloud or fedora-server-cloud"
            ));
        } else if !contents.is_built_by_ksbake
            && self.user_data.is_none()
            && setup != Setup::default()
        {
            return Err(bad_input!(
                "ksbake did not build {image}, so it would ignore --hostname, --user and --ssh-key; if it has cloud-init, add --user-data"
            ));
        } else if !contents.is_built_by_ksbake && self.size.is_some() {
            ui::warn(format!(
                "ksbake did not build {image}, so its file systems may not grow with the disk"
            ));
        }
        setup.keeps_network =
            contents.description.is_some_and(|description| description.own_network != Some(false));
        let passphrase = self.encryption.passphrase(&self.image, &contents)?;
        let Strictness { is_strict, published_variables } =
            download.strictness(&self.strict, &contents, passphrase.is_some())?;
        let asks_for_passphrase = contents.is_encrypted() && passphrase.is_none();
        self.warn_if_without_machine_key(&contents, asks_for_passphrase);
        let certificate = download.certificate(contents.certificate)?;
        if is_strict && certificate.is_none() {
            return Err(bad_input!("--strict needs the image's certificate; give --cert"));
        }
        let request = Request {
            accepts_machine_key: contents.description.is_some() && !asks_for_passphrase,
            passphrase,
            timeout: Duration::from_secs(self.timeout),
            name: &self.name,
            image: &self.image,
            image_size: contents.size,
            arch: contents.arch,
            system: audit::system_of(&self.image),
            published_variables,
            certificate,
            module_certificate: contents.module_certificate,
            strict: is_strict,
            size: self.size,
            memory: self.memory,
            cpus: self.cpus,
            pool: self.pool.as_deref(),
            network: self.network.clone(),
            virt_type: self.virt_type,
            setup,
        };
        Ok((request, asks_for_passphrase))
    }

    /// Warns if the first boot takes no key from `import`, with which the machine would sign its later kernels.
    fn warn_if_without_machine_key(&self, contents: &Contents, asks_for_passphrase: bool) {
        let image = self.image.display();
        let waits = "its first new kernel will wait for `ksbake enroll --domain`";
        if asks_for_passphrase {
            let remedy =
                if contents.has_encrypted_root { "; --encrypt changes all that" } else { "" };
            ui::warn(format!(
                "the VM shares its volume key with every copy of {image}, \
                 it asks for the passphrase at each boot, and {waits}{remedy}"
            ));
        } else if contents.description.is_none() && contents.is_built_by_ksbake {
            ui::warn(format!(
                "an earlier ksbake built {image}, so {waits}; run `ksbake adopt` in the VM to upgrade it"
            ));
        }
    }
}
