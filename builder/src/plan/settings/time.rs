//! Plans the time zone and the NTP sources.

use ksbake_kickstarts::Kickstart;
use ksbake_kickstarts::model::TimeSource;
use serde::Serialize;

use crate::plan::Problems;
use crate::plan::problems::suggestion;

#[derive(Debug, Serialize)]
pub(crate) struct Time {
    pub(crate) zone: String,
    /// Whether the hardware clock keeps UTC.
    pub(crate) utc: bool,
    pub(crate) ntp: bool,
    /// The NTP servers and pools. If there are none, chrony keeps the distribution's defaults.
    pub(crate) sources: Vec<NtpSource>,
}

#[derive(Debug, Serialize)]
pub(crate) struct NtpSource {
    pub(crate) host: String,
    pub(crate) pool: bool,
    pub(crate) nts: bool,
}

pub(super) fn plan(kickstart: &Kickstart, known_zones: &[String], problems: &mut Problems) -> Time {
    let mut time = Time { zone: "Etc/UTC".into(), utc: true, ntp: true, sources: Vec::new() };
    if let Some(command) = &kickstart.timezone {
        let span = command.span;
        time.zone = command.name.clone().unwrap_or(time.zone);
        let zone = &time.zone;
        // In the zone UTC, local time and UTC are the same. Choosing UTC keeps the clock right if the zone is changed
        // later.
        time.utc = command.utc || matches!(zone.trim_start_matches("Etc/"), "UTC" | "GMT");
        let valid = problems.word(span, "the time zone", zone, "/_+-");
        if valid && !known_zones.is_empty() && !known_zones.contains(zone) {
            let help = suggestion(zone, known_zones.iter().map(String::as_str));
            let help = help.unwrap_or_else(|| "`timedatectl list-timezones` lists them".into());
            problems.warn(
                span,
                format!(
                    "this host knows no time zone {zone}; the build fails unless the image does"
                ),
                help,
            );
        }
        if !time.utc {
            problems.note(
                span,
                "without --utc the image takes the hardware clock for local time; KVM's keeps UTC",
            );
        }
    }
    for source in &kickstart.time_sources {
        match &source.value {
            TimeSource::Disabled => time.ntp = false,
            TimeSource::Server(ntp) | TimeSource::Pool(ntp) => {
                problems.word(source.span, "the time source", &ntp.host, "-_.:");
                let pool = matches!(source.value, TimeSource::Pool(_));
                time.sources.push(NtpSource { host: ntp.host.clone(), pool, nts: ntp.nts });
            }
        }
    }
    time
}
