//! Runs the user's own check, which is a script that passes by exiting with 0.

use anyhow::Result;

use crate::vm::probe::{Probe, Script};
use crate::vm::report::Check;

/// The exit status of `timeout` when it has stopped its program.
const TIMED_OUT: u8 = 124;

pub(in crate::vm) fn check(probe: &mut Probe, script: &Script) -> Result<Check> {
    let output = probe.run(script, "the script")?;
    let lines: String = output.text.lines().flat_map(|line| ["\n| ", line]).collect();
    Ok(match output.status {
        0 => Check::passed("script", format!("exit status 0{lines}")),
        TIMED_OUT => Check::failed("script", format!("exit status {TIMED_OUT} (timed out){lines}")),
        status => Check::failed("script", format!("exit status {status}{lines}")),
    })
}
