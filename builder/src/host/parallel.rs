//! Runs work on several threads at once.

use anyhow::Result;
use rayon::prelude::*;
use rayon::{ThreadBuilder, ThreadPoolBuilder};

/// Runs `background` on a new thread and `foreground` on this one, and waits for both. Only `foreground` may mount
/// anything, because each thread enters our mount namespace separately.
pub(crate) fn in_parallel<A: Send, B>(
    background: impl FnOnce() -> Result<A> + Send,
    foreground: impl FnOnce() -> Result<B>,
) -> Result<(A, B)> {
    std::thread::scope(|scope| {
        let thread = scope.spawn(background);
        let second = foreground()?;
        let first = thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?;
        Ok((first, second))
    })
}

/// Runs `work` on each of `items`, with one thread per core, and returns the results in the order of `items`. Items that
/// one thread takes in a row share a state, which `new_state` creates.
pub(crate) fn on_all_cores<I: Sync, S, R: Send>(
    items: &[I],
    new_state: impl Fn() -> S + Sync,
    work: impl Fn(&mut S, &I) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    // The threads start here, so that they are in the caller's mount namespace, and end with the work.
    ThreadPoolBuilder::new().build_scoped(ThreadBuilder::run, |pool| {
        pool.install(|| items.par_iter().map_init(&new_state, &work).collect())
    })?
}
