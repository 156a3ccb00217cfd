//! Reads the host's files that the options name, as the planner reads none itself.

use std::path::{Path, PathBuf};

use ksbake_kickstarts::{Diagnostic, Secret, Span};
use url::Url;

use super::loader::read;
use super::options::{Choices, parse_name};
use crate::plan::Options;

/// The whole time zone database as text, which every tzdata package has.
const TIME_ZONES: &str = "/usr/share/zoneinfo/tzdata.zi";

pub(super) fn options(
    choices: Choices,
    default_name: &str,
    found: &mut Vec<Diagnostic>,
) -> Options {
    let name = choices.name.map_or_else(|| name_from_file(default_name), Ok);
    let passphrase = choices.passphrase_file.as_deref().map(passphrase);
    Options {
        name: keep(name, found).unwrap_or_default(),
        distro: choices.distro,
        release: choices.releasever,
        size: choices.size,
        repositories: choices.repo.iter().filter_map(|it| keep(repository(it), found)).collect(),
        keys: choices.repo_key.iter().filter_map(|file| keep(key(file), found)).collect(),
        ignored_addons: choices.ignore_addon,
        passphrase: passphrase.and_then(|result| keep(result, found)),
        time_zones: time_zones(),
        ..Options::default()
    }
}

fn keep<T>(result: Result<T, String>, found: &mut Vec<Diagnostic>) -> Option<T> {
    result.map_err(|message| found.push(Diagnostic::error(Span::default(), message))).ok()
}

fn name_from_file(stem: &str) -> Result<String, String> {
    parse_name(stem).map_err(|_| {
        format!("the image cannot be called {stem:?}, after its kickstart; give --name")
    })
}

/// Reads `NAME=URL`, where a folder may stand for its URL.
fn repository(text: &str) -> Result<(String, String), String> {
    let (name, place) = text
        .split_once('=')
        .filter(|(name, place)| !name.contains('/') && !place.is_empty())
        .ok_or("--repo takes a name and a URL, as in --repo base=https://HOST/PATH")?;
    let folder =
        Path::new(place).canonicalize().ok().and_then(|it| Url::from_directory_path(it).ok());
    Ok((name.to_owned(), folder.map_or(place.to_owned(), String::from)))
}

fn contents(option: &str, file: &Path) -> Result<Vec<u8>, String> {
    read(file).map_err(|error| format!("{option}: cannot read {}: {error}", file.display()))
}

fn key(file: &Path) -> Result<PathBuf, String> {
    // The first bytes of a public key packet, in the old formats and the new (RFC 9580, 4.2).
    const PACKET_TAGS: [u8; 4] = [0x98, 0x99, 0x9a, 0xc6];
    let bytes = contents("--repo-key", file)?;
    let armoured = String::from_utf8_lossy(&bytes).contains("-----BEGIN PGP PUBLIC KEY BLOCK-----");
    if !armoured && !bytes.first().is_some_and(|tag| PACKET_TAGS.contains(tag)) {
        return Err(format!(
            "--repo-key: {} is not an OpenPGP public key; `gpg --export` writes one",
            file.display()
        ));
    }
    std::path::absolute(file).map_err(|error| format!("--repo-key: {}: {error}", file.display()))
}

/// The one line of `file`. What an editor puts around it is not part of it.
pub(in crate::cli) fn passphrase(file: &Path) -> Result<Secret, String> {
    let text = String::from_utf8(contents("--passphrase-file", file)?).unwrap_or_default();
    let line = text.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
    if line.is_empty() || line.contains(char::is_control) {
        let file = file.display();
        return Err(format!(
            "--passphrase-file: {file} must hold one line of UTF-8 text that can be typed at boot"
        ));
    }
    Ok(Secret::new(line))
}

/// The names of zones and of links to them; none if the host has no list.
fn time_zones() -> Vec<String> {
    let name = |line: &str| {
        let link = || line.strip_prefix("L ")?.split(' ').nth(1);
        line.strip_prefix("Z ")
            .and_then(|zone| zone.split(' ').next())
            .or_else(link)
            .map(str::to_owned)
    };
    std::fs::read_to_string(TIME_ZONES).unwrap_or_default().lines().filter_map(name).collect()
}
