//! Applies the commands that say where packages come from: `url`, the media, `repo` and `module`.

use crate::Kickstart;
use crate::args::Args;
use crate::model::{Module, Repo, RepoSource};

fn repository(args: &mut Args<'_>, base_url: &str) -> Repo {
    args.exclusive(&[base_url, "--mirrorlist", "--metalink"]);
    args.only_with("--sslclientcert", &["--sslclientkey"]);
    Repo {
        span: args.span,
        name: args.text("--name").unwrap_or_default(),
        source: (args.text(base_url).map(RepoSource::BaseUrl))
            .or(args.text("--mirrorlist").map(RepoSource::Mirrorlist))
            .or(args.text("--metalink").map(RepoSource::Metalink)),
        cost: args.number("--cost"),
        include_packages: args.list("--includepkgs"),
        exclude_packages: args.list("--excludepkgs"),
        proxy: args.text("--proxy"),
        no_verify_ssl: args.has("--noverifyssl"),
        ssl_ca_cert: args.text("--sslcacert"),
        ssl_client_cert: args.text("--sslclientcert"),
        ssl_client_key: args.text("--sslclientkey"),
        install: args.has("--install"),
    }
}

pub(super) fn url(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    let mut repo = repository(args, "--url");
    if repo.source.is_none() {
        return args.error(
            "",
            "`url` names no repository",
            "give one of `--url`, `--mirrorlist`, `--metalink`",
        );
    }
    args.replaces(kickstart.cdrom, "the installation source");
    if let Some(earlier) = kickstart.url.take() {
        args.replaces(
            (earlier.source != repo.source).then_some(earlier.span),
            "the installation source",
        );
        repo.proxy = repo.proxy.or(earlier.proxy);
        repo.ssl_ca_cert = repo.ssl_ca_cert.or(earlier.ssl_ca_cert);
        repo.ssl_client_cert = repo.ssl_client_cert.or(earlier.ssl_client_cert);
        repo.ssl_client_key = repo.ssl_client_key.or(earlier.ssl_client_key);
    }
    kickstart.url = Some(repo);
    (kickstart.cdrom, kickstart.medium_folder) = (None, None);
}

pub(super) fn medium(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    args.replaces(kickstart.url.take().map(|url| url.span), "the installation source");
    (kickstart.cdrom, kickstart.medium_folder) = (Some(args.span), args.text("--dir"));
}

pub(super) fn repo(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    kickstart.repos.push(repository(args, "--baseurl"));
}

pub(super) fn module(kickstart: &mut Kickstart, args: &mut Args<'_>) {
    kickstart.modules.push(Module {
        span: args.span,
        name: args.text("--name").unwrap_or_default(),
        stream: args.text("--stream"),
        disable: args.has("--disable"),
    });
}
