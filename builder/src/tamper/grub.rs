//! The forms that tamper cases take if the chain goes through GRUB. Each rewrites the `grub.cfg` on the ESP.

use anyhow::{Context, Result, bail, ensure};

use super::bench::{Bench, MARK, marking_initrd};
use crate::audit::devices::{Devices, Found};
use crate::audit::links::{Load, Place, Startup};
use crate::audit::trial::Outcome;
use crate::host::shell_word;

/// The offset of a byte that is in the signed part of every kernel, and that GRUB does not read.
const KERNEL_BYTE: usize = 1 << 20;

impl<'a> Bench<'a> {
    /// How GRUB starts the kernel, if the chain goes through GRUB.
    pub(super) fn grub(&self) -> Option<&'a Startup> {
        self.chain.kernel()?.grub.as_ref()
    }

    /// Adds a file to the ESP, and returns its place.
    fn plant(&mut self, startup: &Startup, path: &str, bytes: Vec<u8>) -> Place {
        self.changes.files.push((path.into(), Some(bytes)));
        Place { device: startup.config.device.clone(), path: path.into() }
    }

    /// Makes GRUB boot `load` at once. GRUB quotes words as a shell does.
    fn configure_grub(&mut self, startup: &Startup, load: &Load) -> Result<()> {
        let esp = Devices::new(self.disk, &[])?.name(self.volume.partition.number);
        ensure!(startup.config.device == esp, "GRUB's first configuration file is not on the ESP");
        let arguments: Vec<_> = load.arguments.iter().map(shell_word).collect();
        let mut script =
            format!("linux {} {}\n", shell_word(load.program.to_string()), arguments.join(" "));
        if !load.initrds.is_empty() {
            let initrds: Vec<_> =
                load.initrds.iter().map(|initrd| shell_word(initrd.to_string())).collect();
            script += &format!("initrd {}\n", initrds.join(" "));
        }
        self.changes.files.push((startup.config.path.clone(), Some((script + "boot\n").into())));
        Ok(())
    }
}

pub(super) fn kernel_byte(bench: &mut Bench, startup: &Startup) -> Result<Outcome> {
    let devices = Devices::new(bench.disk, std::slice::from_ref(bench.volume))?;
    let Found::File(kernel) = devices.read(&startup.load.program, false)? else {
        bail!("the kernel is gone")
    };
    let (mut kernel, mut load) = (kernel.to_vec(), startup.load.clone());
    *kernel.get_mut(KERNEL_BYTE).context("the kernel is too small")? ^= 1;
    load.program = bench.plant(startup, "/tamper-linux", kernel);
    bench.configure_grub(startup, &load).map(|()| Outcome::Refused)
}

pub(super) fn load_options(bench: &mut Bench, startup: &Startup) -> Result<Outcome> {
    let mut load = startup.load.clone();
    load.arguments.push(MARK.into());
    bench.configure_grub(startup, &load).map(|()| Outcome::BootsAltered)
}

pub(super) fn foreign_initrd(bench: &mut Bench, startup: &Startup) -> Result<Outcome> {
    let mut load = startup.load.clone();
    load.arguments.push(MARK.into());
    load.initrds.push(bench.plant(startup, "/tamper-initrd", marking_initrd()));
    bench.configure_grub(startup, &load).map(|()| Outcome::BootsAltered)
}
