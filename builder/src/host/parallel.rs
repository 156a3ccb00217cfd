//! Several pieces of work at once.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;

/// Runs `other` on a thread of its own and `own` on this one, and waits for both. Mounts are for `own` to make, as
/// our namespace is entered by thread.
pub(crate) fn in_parallel<A: Send, B>(
    other: impl FnOnce() -> Result<A> + Send,
    own: impl FnOnce() -> Result<B>,
) -> Result<(A, B)> {
    std::thread::scope(|scope| {
        let other = scope.spawn(other);
        let own = own()?;
        Ok((other.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?, own))
    })
}

/// The results of `work` for each of `items`, in their order. Each thread has a state of its own, from `start`.
pub(crate) fn on_all_cores<I: Sync, S, R: Send>(
    items: &[I],
    start: impl Fn() -> Result<S> + Sync,
    work: impl Fn(&mut S, &I) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let worker = || -> Result<Vec<_>> {
        let mut state = start()?;
        let indexes = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let own = indexes.map_while(|index| Some((index, items.get(index)?)));
        own.map(|(index, item)| Ok((index, work(&mut state, item)?))).collect()
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut results = Vec::with_capacity(items.len());
    std::thread::scope(|scope| -> Result<()> {
        for thread in Vec::from_iter((0..cores).map(|_| scope.spawn(worker))) {
            results.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(())
    })?;
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
