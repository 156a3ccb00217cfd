//! A guard for a child process. The child is killed when the guard is dropped or this process dies.

use std::io;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, ExitStatus};

use anyhow::{Context, Result};
use rustix::process::{Pid, Signal, kill_process_group, set_parent_process_death_signal};

use super::interrupt;

pub(crate) struct Process {
    pub(super) child: Child,
    ended: bool,
}

impl Process {
    /// Starts `command`. The kernel kills the child when the calling thread ends, so that thread must outlive it.
    pub(super) fn start(command: &mut Command) -> io::Result<Self> {
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { command.pre_exec(|| Ok(set_parent_process_death_signal(Some(Signal::KILL))?)) };
        let mut groups = interrupt::groups();
        let child = command.process_group(0).spawn()?;
        groups.push(Pid::from_child(&child));
        Ok(Self { child, ended: false })
    }

    /// The exit status, if the child has ended.
    pub(crate) fn try_wait(&mut self) -> Result<Option<ExitStatus>> {
        let status = self.child.try_wait().context("cannot wait for a child process")?;
        if status.is_some() {
            self.mark_ended();
        }
        interrupt::check()?;
        Ok(status)
    }

    pub(super) fn wait(&mut self) -> Result<ExitStatus> {
        let status = self.child.wait().context("cannot wait for a child process")?;
        self.mark_ended();
        interrupt::check()?;
        Ok(status)
    }

    /// Stops tracking the child. Once it is reaped, its id may go to another process, which we must never signal.
    fn mark_ended(&mut self) {
        let group = Pid::from_child(&self.child);
        interrupt::groups().retain(|&other| other != group);
        self.ended = true;
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if !self.ended {
            let _ = kill_process_group(Pid::from_child(&self.child), Signal::KILL);
            self.mark_ended();
            let _ = self.child.wait();
        }
    }
}
