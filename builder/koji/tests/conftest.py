"""Loads the three plugins with Koji's own loader, around the stand-in farm of farm.py."""

import functools
import http.server
import subprocess
import sys
import threading
import time
import types
from pathlib import Path

import koji.context
import koji.daemon
import koji.plugin
import pytest
from farm import BuildRoot, Farm

PLUGINS = Path(__file__).parent.parent
KICKSTART = "#ksbake --distro=fedora --releasever=44\n%include disk.ks\n"
SPEC = """Name: {}
{}
Version: 5.2
Release: 1.fc44
BuildArch: noarch
Summary: -
License: MIT
%description
%files
"""


@pytest.fixture(scope="session")
def plugins():
    sys.modules["kojihub"] = types.ModuleType("kojihub")
    sys.modules["__main__"].BuildRoot = BuildRoot
    return {
        side: koji.plugin.PluginTracker(str(PLUGINS / side), f"_{side}_").load("ksbake")
        for side in ("hub", "builder", "cli")
    }


@pytest.fixture(scope="session")
def rpms(tmp_path_factory):
    """A folder with two real RPMs, of which one has an epoch."""
    top = tmp_path_factory.mktemp("rpms")
    for name, epoch in [("bash", ""), ("shadow-utils", "Epoch: 2")]:
        (top / "spec").write_text(SPEC.format(name, epoch))
        subprocess.run(["rpmbuild", "--quiet", "-bb", f"-D_topdir {top}", top / "spec"], check=True)
    return top / "RPMS/noarch"


class QuietHandler(http.server.SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


class Git:
    """A repository of kickstarts, served on loopback."""

    def __init__(self, folder, port):
        self.folder = folder
        self.url = f"git+http://127.0.0.1:{port}/{folder.name}/.git#main"
        (folder / "server").mkdir(parents=True)
        self.run("init", "--initial-branch=main")
        (folder / "link.ks").symlink_to(__file__)
        (folder / "server/disk.ks").write_text("autopart\n")
        self.first = self.commit({"server/web.ks": KICKSTART, "server/db.ks": KICKSTART})

    def run(self, *words):
        git = ["git", "-C", self.folder, "-c", "user.name=test", "-c", "user.email=t@example.com"]
        return subprocess.run([*git, *words], check=True, capture_output=True, text=True).stdout

    def commit(self, files):
        for name, text in files.items():
            (self.folder / name).write_text(text)
        self.run("add", ".")
        self.run("commit", "--no-gpg-sign", "--message=Change the kickstarts")
        self.run("update-server-info")
        return self.run("rev-parse", "HEAD").strip()


@pytest.fixture
def git(tmp_path, monkeypatch):
    handler = functools.partial(QuietHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        # Koji looks at a running git only once a second.
        quick = types.SimpleNamespace(sleep=lambda _: time.sleep(0.005), time=time.time)
        monkeypatch.setattr(koji.daemon, "time", quick)
        yield Git(tmp_path / "kickstarts", server.server_port)
        server.shutdown()


@pytest.fixture
def farm(plugins, rpms, tmp_path, monkeypatch):
    farm = Farm(plugins, tmp_path, rpms)
    for name in ("get_build_target", "get_archive_type", "make_task"):
        monkeypatch.setattr(sys.modules["kojihub"], name, getattr(farm, name), raising=False)
    koji.context.context.session = farm
    koji.context.context.handlers = farm
    yield farm
    koji.context.context._threadclear()
