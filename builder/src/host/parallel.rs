//! Runs work on several threads at once.

use std::sync::atomic::{AtomicUsize, Ordering};

use anyhow::Result;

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

/// Runs `work` on each of `items`, with one thread per core, and returns the results in the order of `items`. Each
/// thread has its own state, which `new_state` creates.
pub(crate) fn on_all_cores<I: Sync, S, R: Send>(
    items: &[I],
    new_state: impl Fn() -> Result<S> + Sync,
    work: impl Fn(&mut S, &I) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let next = AtomicUsize::new(0);
    let worker = || -> Result<Vec<_>> {
        let mut state = new_state()?;
        let indexes = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
        let claimed = indexes.map_while(|index| Some((index, items.get(index)?)));
        claimed.map(|(index, item)| Ok((index, work(&mut state, item)?))).collect()
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let mut results = Vec::with_capacity(items.len());
    std::thread::scope(|scope| -> Result<()> {
        let threads: Vec<_> = (0..cores).map(|_| scope.spawn(worker)).collect();
        for thread in threads {
            results.extend(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?);
        }
        Ok(())
    })?;
    results.sort_by_key(|(index, _)| *index);
    Ok(results.into_iter().map(|(_, result)| result).collect())
}
