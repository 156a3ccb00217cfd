//! Tests the guest's scripts on a mock machine. `tests/image/libvirt` runs them under real
//! firmware.

mod account;
mod guard;
mod modules;
mod secrets;
mod strict;
mod updates;

use std::process::Command;

use ksbake_signing::signature_list::Entry;
use ksbake_signing::{Certificate, mok};

use crate::fixture::{Folder, HOST_STUB, shim};
use crate::support::{Run, have};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/quick/guest");
const SCRIPTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/guest/files");

struct Machine(Folder);

impl Machine {
    /// Makes a machine that has just booted its image for the first time.
    fn new() -> Option<Self> {
        if !have(&["bwrap", "objcopy", "sbsign", "pesign", HOST_STUB]) {
            return None;
        }
        let folder = Folder::with_keys(&["build"]);
        let certificate = Certificate::parse(&folder.read("build.crt")).unwrap();
        // The second shim revokes nothing that is in use, and the third shim revokes the first.
        for (generation, min_generation) in [(1, 1), (2, 1), (3, 2)] {
            folder.write("plain", shim(certificate.der(), generation, min_generation));
            let sign = format!("sign --key build.key --cert build.crt plain -o shim-{generation}");
            folder.ksbake(&sign).exits(0);
        }
        let machine = Self(folder);
        let digest = hex::decode(machine.digest("shim-1")).unwrap().try_into().unwrap();
        machine.0.write("db", Entry::digest(mok::SHIM, &digest).to_list());
        machine.0.write("pk", Entry::certificate(mok::SHIM, &certificate).to_list());
        machine.run("ship").exits(0).never_says("changed");
        Some(machine)
    }

    /// Runs shell commands, which can use the functions of `helpers.sh`.
    fn run(&self, commands: &str) -> Run {
        self.0.write("commands", commands);
        let mut command = Command::new("bash");
        command.arg(format!("{HERE}/machine.sh")).arg(SCRIPTS).current_dir(self.0.path(""));
        Run::of(command.stdin(std::fs::File::open(self.0.path("commands")).unwrap()))
    }

    #[track_caller]
    fn output(&self, commands: &str) -> String {
        self.run(commands).exits(0).stdout.trim().to_owned()
    }

    /// Returns the Authenticode digest of a file, as pesign computes it.
    fn digest(&self, file: &str) -> String {
        self.0
            .shell(&format!("pesign --hash --in {file} | grep -oE '[0-9a-f]{{64}}'"))
            .trim()
            .into()
    }

    /// Returns what the scripts last wrote to a variable, in hexadecimal.
    fn written_to(&self, variable: &str) -> String {
        self.output(&format!("od -An -v -tx1 $efivars/{variable}-* | tr -d ' \\n'"))
    }
}
