//! The whole pipeline: from a kickstart to a tested image in the output folder.

mod build;
mod delivery;
mod draft;
mod expectations;
pub(crate) mod input;
mod licence;
mod lock;
mod output;
mod request;
mod resign;
mod result;
mod spdx;
mod summary;

pub(crate) use self::delivery::Delivery;
use self::draft::Draft;
use self::output::Output;
pub(crate) use self::request::Request;
pub(crate) use self::resign::Resign;
pub(crate) use self::result::BuildResult;
