//! Sorts errors by exit code: 2 for bad usage or input, and 1 for everything else.

/// Marks an error as caused by the user's input. The wrapper has the message and causes of that error, and adds none.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
struct BadInput(anyhow::Error);

pub(crate) fn blame_input(error: anyhow::Error) -> anyhow::Error {
    BadInput(error).into()
}

/// Like `anyhow!`, for an error that the user's input caused.
macro_rules! bad_input {
    ($($format:tt)*) => { $crate::error::blame_input(anyhow::Error::msg(format!($($format)*))) };
}
pub(crate) use bad_input;

/// Blames an error on the user's input.
pub(crate) trait OrBadInput<T> {
    fn or_bad_input(self) -> anyhow::Result<T>;
}

impl<T, E: Into<anyhow::Error>> OrBadInput<T> for Result<T, E> {
    fn or_bad_input(self) -> anyhow::Result<T> {
        self.map_err(|error| blame_input(error.into()))
    }
}

/// Whether the user's input is to blame for `error` or for one of its causes.
pub(crate) fn is_bad_input(error: &anyhow::Error) -> bool {
    error.chain().any(|cause| cause.is::<BadInput>())
}

pub(crate) fn exit_code(error: &anyhow::Error) -> u8 {
    if is_bad_input(error) { 2 } else { 1 }
}

#[cfg(test)]
mod tests {
    use std::io;

    use anyhow::Context;

    use super::*;

    #[test]
    fn blaming_the_input_keeps_every_cause() {
        let failed: io::Result<()> = Err(io::Error::other("no such file"));
        let error =
            failed.context("cannot read a.ks").or_bad_input().context("--lock").unwrap_err();

        assert_eq!(format!("{error:#}"), "--lock: cannot read a.ks: no such file");
        assert!(error.root_cause().is::<io::Error>());
        assert_eq!(exit_code(&error), 2);
    }
}
