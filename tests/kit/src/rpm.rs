//! Makes signed RPM repositories with rpmbuild, rpmsign and createrepo_c.

use std::fs;
use std::path::{Path, PathBuf};

use sha2::{Digest, Sha256};

use crate::{shell, tool};

pub const PROGRAMS: [&str; 5] = ["rpmbuild", "rpmsign", "createrepo_c", "gpg", "dnf"];

#[derive(Default)]
pub struct Package {
    pub name: String,
    /// Lines of the spec file's header, such as `Requires: bash`.
    pub tags: Vec<String>,
    /// Lines of the spec file's `%files` section.
    pub files: Vec<String>,
    /// The package's scriptlets, each with its heading.
    pub scripts: String,
}

impl Package {
    pub fn named(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    pub fn tag(mut self, line: &str) -> Self {
        self.tags.push(line.into());
        self
    }
}

/// Builds `packages` into `repository`. Their files are taken from `root`, which rpmbuild consumes.
pub fn build(packages: &[Package], root: &Path, repository: &Path) {
    build_for("x86_64", packages, root, repository);
}

/// Like [`build`], for the architecture `arch`.
pub fn build_for(arch: &str, packages: &[Package], root: &Path, repository: &Path) {
    let mut spec =
        "Name: fixture\nVersion: 1\nRelease: 1\nSummary: -\nLicense: -\n%description\n".to_owned();
    for Package { name, tags, files, scripts } in packages {
        let (tags, files) = (tags.join("\n"), files.join("\n"));
        spec += &format!(
            "%package -n {name}\nSummary: -\nAutoReqProv: no\n{tags}\n%description -n {name}\n\
             %files -n {name}\n{files}\n{scripts}\n"
        );
    }
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("fixture.spec"), spec).unwrap();
    let macros = [
        &format!("_topdir {}", folder.path().display()),
        &format!("_rpmdir {}", repository.display()),
        "_binary_payload w1.zstdio",
        "_build_id_links none",
        "_unpackaged_files_terminate_build 0",
        // Looking into each file for dependencies would take minutes.
        "_use_internal_dependency_generator 0",
        "__check_files %{nil}",
    ];
    let mut arguments = vec![
        "--quiet",
        "-bb",
        "--target",
        arch,
        "--buildroot",
        root.to_str().unwrap(),
        "fixture.spec",
    ];
    arguments.extend(macros.iter().flat_map(|line| ["--define", line]));
    tool(folder.path(), "rpmbuild", arguments).exits(0);
}

/// Signs the packages in `repository` with a new key, and returns the path of the public key.
pub fn sign(repository: &Path) -> PathBuf {
    let home = tempfile::tempdir().unwrap();
    let script = r#"
        trap 'gpgconf --kill all' EXIT
        gpg --batch --passphrase '' --quick-generate-key fixture rsa2048 sign never
        gpg --armor --export >key.asc
        rpmsign --addsign --define '_gpg_name fixture' --define "__gpg $(command -v gpg)" */*.rpm"#;
    shell(repository, &format!("export GNUPGHOME='{}'{script}", home.path().display()));
    repository.join("key.asc")
}

/// Writes the repository's index. Each group is an id and a list of packages, in which a package
/// that is not mandatory ends in `:default` or `:optional`. Each environment is an id and a list of
/// groups.
pub fn index(repository: &Path, groups: &[(&str, &str)], environments: &[(&str, &str)]) {
    let head = |id| format!("<id>{id}</id><name>The {id}</name><description/>");
    let mut comps = "<?xml version=\"1.0\"?>\n<comps>\n".to_owned();
    for (id, packages) in groups {
        let packages = packages.split_whitespace().map(|entry| {
            let (name, kind) = entry.split_once(':').unwrap_or((entry, "mandatory"));
            format!("<packagereq type=\"{kind}\">{name}</packagereq>")
        });
        let packages: String = packages.collect();
        comps += &format!("<group>{}<packagelist>{packages}</packagelist></group>\n", head(id));
    }
    for (id, groups) in environments {
        let groups: String =
            groups.split(' ').map(|group| format!("<groupid>{group}</groupid>")).collect();
        comps +=
            &format!("<environment>{}<grouplist>{groups}</grouplist></environment>\n", head(id));
    }
    fs::write(repository.join("comps.xml"), comps + "</comps>\n").unwrap();
    tool(repository, "createrepo_c", ["--quiet", "--groupfile", "comps.xml", "."]).exits(0);
}

/// Writes the files `metalink` and `mirrorlist` into `repository`, which is served at `url`.
pub fn list_mirrors(repository: &Path, url: &str) {
    let index = fs::read(repository.join("repodata/repomd.xml")).unwrap();
    let (size, digest) = (index.len(), hex::encode(Sha256::digest(&index)));
    let metalink = format!(
        r#"<?xml version="1.0"?><metalink version="3.0" xmlns="http://www.metalinker.org/"><files>
        <file name="repomd.xml"><size>{size}</size>
        <verification><hash type="sha256">{digest}</hash></verification>
        <resources><url protocol="http" type="http" preference="100">{url}/repodata/repomd.xml</url></resources>
        </file></files></metalink>"#
    );
    fs::write(repository.join("metalink"), metalink).unwrap();
    fs::write(repository.join("mirrorlist"), format!("{url}/\n")).unwrap();
}
