//! Writes the domain XML of a new VM (libvirt's formatdomain.rst).

use std::str::FromStr;

use uuid::Uuid;

use super::Setup;
use super::first_boot::CHANNEL;
use crate::formats::text::{credential, escape_markup as escape};
use crate::platform::{Arch, Target};
use crate::size::Size;
use crate::vm::SETUP_SWITCH;

/// Each device takes one port, and a running VM cannot get more. This is the number that virt-install gives.
const PCIE_PORTS: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum VirtType {
    Kvm,
    /// The machine is emulated.
    Qemu,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Network {
    Named(String),
    Bridge(String),
    /// QEMU's user-mode network, with ssh forwarded from a port of the host's loopback.
    User {
        ssh_port: Option<u16>,
    },
    None,
}

impl FromStr for Network {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Ok(match text.split_once('=') {
            None if text == "none" => Self::None,
            None if text == "user" => Self::User { ssh_port: None },
            None if !text.is_empty() => Self::Named(text.into()),
            Some(("network", name)) => Self::Named(name.into()),
            Some(("bridge", name)) => Self::Bridge(name.into()),
            Some(("user", port)) => {
                Self::User { ssh_port: Some(port.parse().map_err(|_| "the port is not a number")?) }
            }
            _ => {
                return Err(
                    "use a network's name, bridge=DEVICE, user, user=SSH_PORT or none".into()
                );
            }
        })
    }
}

pub(super) struct Definition<'a> {
    pub(super) name: &'a str,
    pub(super) arch: &'a Arch,
    /// The image's operating system, if it is known.
    pub(super) system: Option<&'a Target>,
    pub(super) virt_type: VirtType,
    pub(super) memory: Size,
    pub(super) cpus: u32,
    pub(super) disk: &'a str,
    pub(super) disk_format: &'a str,
    /// The file on the VM's host that gets a copy of the serial console.
    pub(super) console_log: &'a str,
    /// The path of the volume with the seed for cloud-init.
    pub(super) seed: Option<&'a str>,
    pub(super) network: &'a Network,
    pub(super) setup: &'a Setup,
    pub(super) accepts_machine_key: bool,
    pub(super) strict: bool,
}

impl Definition<'_> {
    pub(super) fn xml(&self) -> String {
        let (kind, cpu) = match self.virt_type {
            VirtType::Kvm => ("kvm", "<cpu mode=\"host-passthrough\"/>".to_owned()),
            VirtType::Qemu => {
                let disable = |feature| format!("<feature policy=\"disable\" name=\"{feature}\"/>");
                let features: String = self.arch.qemu.slow_features.iter().map(disable).collect();
                let (mode, model) = self.arch.libvirt.emulated_cpu;
                ("qemu", format!("<cpu {mode}>{model}{features}</cpu>"))
            }
        };
        let (loader, smm) = match self.arch.firmware.has_smm {
            true => ("<loader secure=\"yes\"/>", "<smm state=\"on\"/>"),
            false => ("", ""),
        };
        let mut credentials = self.setup.credentials();
        credentials.extend(self.accepts_machine_key.then(|| ("ksbake.import", "1".to_owned())));
        let entries = credentials
            .iter()
            .map(|(name, value)| format!("<entry>{}</entry>", credential(name, value)));
        let strings: String = entries.collect();
        let strings = if strings.is_empty() {
            strings
        } else {
            format!("<oemStrings>{strings}</oemStrings>")
        };
        let card = |kind, name: &str| {
            format!(
                "<interface type=\"{kind}\"><source {kind}=\"{}\"/><model type=\"virtio\"/></interface>",
                escape(name)
            )
        };
        let (interface, qemu_options) = match self.network {
            Network::Named(name) => (card("network", name), String::new()),
            Network::Bridge(name) => (card("bridge", name), String::new()),
            Network::User { ssh_port } => {
                (String::new(), user_network(ssh_port.unwrap_or_default()))
            }
            Network::None => Default::default(),
        };
        let channel = self.accepts_machine_key.then(|| {
            format!("<channel type=\"unix\"><target type=\"virtio\" name=\"{CHANNEL}\"/></channel>")
        });
        // The setup menu lets anyone at the console turn Secure Boot off.
        let firmware_options = self.strict.then(|| {
            format!("<sysinfo type=\"fwcfg\"><entry name=\"{SETUP_SWITCH}\">no</entry></sysinfo>")
        });
        let metadata = self.system.map(|system| {
            format!(
                "<metadata><libosinfo:libosinfo xmlns:libosinfo=\"http://libosinfo.org/xmlns/libvirt/domain/1.0\">\
                 <libosinfo:os id=\"{}\"/></libosinfo:libosinfo></metadata>",
                escape(&system.osinfo()[0].id())
            )
        });
        let seed = self.seed.map(|path| {
            format!(
                "<disk type=\"file\" device=\"disk\"><driver name=\"qemu\" type=\"raw\"/><source file=\"{}\"/>\
                 <target dev=\"vdb\" bus=\"virtio\"/><readonly/></disk>",
                escape(path)
            )
        });
        format!(
            include_str!("domain.xml"),
            kind = kind,
            arch = self.arch,
            machine = self.arch.qemu.machine,
            loader = loader,
            smm = smm,
            features = self.arch.libvirt.features,
            power_management = self.arch.libvirt.power_management,
            tpm_model = self.arch.libvirt.tpm_model,
            name = escape(self.name),
            uuid = Uuid::new_v4(),
            memory = self.memory.mib(),
            cpus = self.cpus,
            strings = strings,
            firmware_options = firmware_options.unwrap_or_default(),
            channel = channel.unwrap_or_default(),
            metadata = metadata.unwrap_or_default(),
            seed = seed.unwrap_or_default(),
            cpu = cpu,
            format = self.disk_format,
            disk = escape(self.disk),
            console_log = escape(self.console_log),
            ports = "<controller type=\"pci\" model=\"pcie-root-port\"/>".repeat(PCIE_PORTS),
            interface = interface,
            qemu_options = qemu_options,
        )
    }
}

/// Returns raw QEMU arguments for a user-mode network. libvirt's own XML can forward a port only with passt, which many
/// hosts lack.
fn user_network(ssh_port: u16) -> String {
    let netdev = format!("user,id=ksbake,hostfwd=tcp:127.0.0.1:{ssh_port}-:22");
    let words = [
        "-netdev",
        &netdev,
        "-device",
        "virtio-net-pci,netdev=ksbake,bus=pcie.0,addr=0x10,romfile=",
    ];
    let arguments = words.map(|word| format!("<arg value=\"{word}\"/>")).concat();
    format!(
        "<commandline xmlns=\"http://libvirt.org/schemas/domain/qemu/1.0\">{arguments}</commandline>"
    )
}
