//! Writes a package for all architectures as a deb (deb(5)) or an RPM. Nothing is compressed or dated, so the same
//! files always give the same bytes.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::Result;
use rpm::{BuildConfig, CompressionType, Dependency, FileOptions, PackageBuilder};

/// The time of every file: the start of 2026. Some programs take a time of zero for an error.
const TIME: u32 = 1_767_225_600;

/// A package as a file.
pub(crate) type NameAndBytes = (String, Vec<u8>);

pub(crate) struct File {
    pub(crate) path: String,
    pub(crate) contents: String,
    pub(crate) mode: u32,
}

pub(crate) fn file(path: impl Into<String>, contents: impl Into<String>, mode: u32) -> File {
    File { path: path.into(), contents: contents.into(), mode }
}

/// A Python program that the package manager does not remove unasked.
pub(crate) struct Contents {
    pub(crate) name: &'static str,
    pub(crate) version: &'static str,
    pub(crate) summary: &'static str,
    pub(crate) licence: &'static str,
    pub(crate) files: Vec<File>,
    pub(crate) after_install: &'static str,
    pub(crate) before_removal: &'static str,
}

impl Contents {
    pub(crate) fn to_deb(&self) -> Result<NameAndBytes> {
        let Self { name, version, summary, licence, .. } = self;
        let control = format!(
            "Package: {name}\nVersion: {version}\nArchitecture: all\nMaintainer: The ksbake project\nSection: admin\n\
             Priority: optional\nProtected: yes\nDepends: python3 (>= 3.9)\nDescription: {summary}\n"
        );
        let control = [
            file("/control", control, 0o644),
            file("/postinst", self.after_install, 0o755),
            file("/prerm", self.before_removal, 0o755),
        ];
        let copyright = format!(
            "Format: https://www.debian.org/doc/packaging-manuals/copyright-format/1.0/\n\n\
             Files: *\nCopyright: The ksbake project\nLicense: {}\n",
            licence.replace(" OR ", " or ")
        );
        let copyright = file(format!("/usr/share/doc/{name}/copyright"), copyright, 0o644);
        let members = [
            ("debian-binary", b"2.0\n".into()),
            ("control.tar", tar_of(control.iter().collect())?),
            ("data.tar", tar_of(self.files.iter().chain([&copyright]).collect())?),
        ];
        let mut archive = ar::Builder::new(Vec::new());
        for (name, bytes) in members {
            let mut header = ar::Header::new(name.into(), bytes.len() as u64);
            header.set_mode(0o100644);
            archive.append(&header, &bytes[..])?;
        }
        Ok((format!("{name}_{version}_all.deb"), archive.into_inner()?))
    }

    pub(crate) fn to_rpm(&self) -> Result<NameAndBytes> {
        let Self { name, version, summary, licence, .. } = self;
        let mut builder = PackageBuilder::new(name, version, licence, "noarch", summary);
        builder
            .using_config(BuildConfig::v4().compression(CompressionType::None).source_date(TIME))
            .requires(Dependency::any("/usr/bin/python3"))
            .post_install_script(self.after_install)
            .pre_uninstall_script(self.before_removal);
        let protection =
            file(format!("/etc/dnf/protected.d/{name}.conf"), format!("{name}\n"), 0o644);
        for File { path, contents, mode } in self.files.iter().chain([&protection]) {
            let options = FileOptions::new(path).permissions(*mode as u16);
            builder.with_file_contents(contents.as_str(), options)?;
        }
        let mut bytes = Vec::new();
        builder.build()?.write(&mut bytes)?;
        Ok((format!("{name}-{version}-1.noarch.rpm"), bytes))
    }
}

/// Archives `files`, after the folders that they lie in.
fn tar_of(files: Vec<&File>) -> Result<Vec<u8>> {
    let folders: BTreeSet<_> =
        files.iter().flat_map(|file| Path::new(&file.path[1..]).ancestors().skip(1)).collect();
    let folders =
        folders.into_iter().skip(1).map(|path| (path, tar::EntryType::Directory, 0o755, ""));
    let files = files.iter().map(|file| {
        (Path::new(&file.path[1..]), tar::EntryType::Regular, file.mode, &*file.contents)
    });
    let mut archive = tar::Builder::new(Vec::new());
    for (path, kind, mode, contents) in folders.chain(files) {
        let mut header = tar::Header::new_gnu();
        header.set_entry_type(kind);
        header.set_mode(mode);
        header.set_uid(0);
        header.set_gid(0);
        header.set_mtime(TIME.into());
        header.set_size(contents.len() as u64);
        archive.append_data(&mut header, path, contents.as_bytes())?;
    }
    Ok(archive.into_inner()?)
}
