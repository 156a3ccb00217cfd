//! Does the work of the OpenSCAP add-on. The content's remediations are scripts that were written for a real machine,
//! so they run in the same sandbox as the kickstart's own, before `%post`.

use std::collections::BTreeMap;

use anyhow::Result;

use super::scripts::{Image, ScriptRunner};
use crate::host::{Tree, shell_word, ui};
use crate::plan::{Oscap, Script, ScriptKind};

/// These are the names that Anaconda's add-on gives the files.
const RESULTS: &str = "eval_remediate_results.xml";
const REPORT: &str = "eval_remediate_report.html";

/// What oscap wrote.
pub(crate) struct Scan {
    /// The results in XCCDF.
    pub(crate) results: Vec<u8>,
    /// The report in HTML.
    pub(crate) report: Vec<u8>,
}

pub(super) fn run(oscap: &Oscap, runner: &ScriptRunner, image: &Image) -> Result<Scan> {
    let scripts: Vec<_> = fetch(oscap).into_iter().chain([scan(oscap)]).collect();
    runner.run_addon("OpenSCAP", &scripts, image)?;
    let scan = read(image.tree)?;
    let counts = count_results(&String::from_utf8_lossy(&scan.results));
    let count = |names: &[&str]| names.iter().filter_map(|name| counts.get(*name)).sum::<usize>();
    let (passed, fixed, failed) =
        (count(&["pass"]), count(&["fixed"]), count(&["fail", "error", "unknown"]));
    let summary = format!("OpenSCAP: {passed} rules pass, {fixed} were fixed, and {failed} fail");
    if failed > 0 {
        ui::warn(format!("{summary}; the report among the outputs names them"));
    } else if passed + fixed == 0 {
        ui::warn(
            "OpenSCAP: no rule applies to this image; check that the content and the profile are for its release",
        );
    } else {
        ui::note(summary);
    }
    Ok(scan)
}

fn read(tree: &Tree) -> Result<Scan> {
    let file = |name| tree.read(format!("{}/{name}", Oscap::FOLDER));
    Ok(Scan { results: file(RESULTS)?, report: file(REPORT)? })
}

fn fetch(oscap: &Oscap) -> Option<Script> {
    let download = oscap.download.as_ref()?;
    let (program, digest) = download.fingerprint.clone().unwrap_or_default();
    let variables = [
        ("url", &*download.url),
        ("kind", &download.kind),
        ("digest_program", program),
        ("digest", &digest),
    ];
    Some(script(
        oscap,
        ScriptKind::PostNochroot,
        &variables,
        &[],
        include_str!("files/oscap-fetch.sh"),
    ))
}

fn scan(oscap: &Oscap) -> Script {
    let options = [
        ("--profile", &oscap.profile),
        ("--datastream-id", &oscap.datastream_id),
        ("--xccdf-id", &oscap.xccdf_id),
        ("--tailoring-file", &oscap.tailoring),
        ("--cpe", &oscap.cpe),
    ];
    let given =
        options.iter().filter_map(|(name, value)| Some(format!("{name}={}", value.as_ref()?)));
    let arguments: Vec<_> =
        given.chain(oscap.remediate.then(|| "--remediate".to_owned())).collect();
    let variables = [("content", &*oscap.content), ("results", RESULTS), ("report", REPORT)];
    script(oscap, ScriptKind::Post, &variables, &arguments, include_str!("files/oscap-scan.sh"))
}

fn script(
    oscap: &Oscap,
    kind: ScriptKind,
    variables: &[(&str, &str)],
    arguments: &[String],
    text: &str,
) -> Script {
    let variables = variables.iter().chain(&[("folder", Oscap::FOLDER)]);
    let assignments: String =
        variables.map(|(name, value)| format!("{name}={}\n", shell_word(value))).collect();
    let arguments: Vec<_> = arguments.iter().map(shell_word).collect();
    Script {
        kind,
        origin: oscap.origin.clone(),
        interpreter: "/bin/bash".into(),
        error_on_fail: true,
        log: None,
        body: format!("{assignments}set -- {}\n{text}", arguments.join(" ")),
    }
}

/// Counts the rules by their result, such as `pass`, in the last scan that the XCCDF text `results` holds.
fn count_results(results: &str) -> BTreeMap<String, usize> {
    let mut counts = BTreeMap::new();
    for rest in results.rsplit("<TestResult ").next().unwrap_or_default().split("<result>").skip(1)
    {
        *counts.entry(rest.split('<').next().unwrap_or_default().to_owned()).or_default() += 1;
    }
    counts
}
