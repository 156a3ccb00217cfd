//! Tests the guest's shell scripts on a mock machine, and the package that holds `ksbake-boot`. That program has its
//! tests in `builder/boot/tests`, and `tests/image/libvirt` runs all of it under real firmware.

mod account;
mod guard;
mod hooks;
mod package;
mod secrets;

use std::process::Command;

use crate::fixture::Folder;
use crate::support::{Run, have};

const HERE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/quick/guest");

struct Machine(Folder);

impl Machine {
    fn new() -> Option<Self> {
        have(&["bwrap"]).then(|| Self(Folder::new()))
    }

    /// Runs shell commands, which can use `stand_in` of `machine.sh`.
    fn run(&self, commands: &str) -> Run {
        self.0.write("commands", commands);
        let mut command = Command::new("bash");
        command.arg(format!("{HERE}/machine.sh")).arg(env!("CARGO_MANIFEST_DIR"));
        command.current_dir(self.0.path(""));
        Run::of(command.stdin(std::fs::File::open(self.0.path("commands")).unwrap()))
    }

    #[track_caller]
    fn output(&self, commands: &str) -> String {
        self.run(commands).exits(0).stdout.trim().to_owned()
    }
}
