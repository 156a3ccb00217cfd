"""The builder's side of `koji ksbake-build`.

One task owns the Koji build of a kickstart. It starts a subtask for each architecture, which runs
ksbake in a mock buildroot. The hub's plugin has checked the form of every parameter.
"""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import koji
import koji.util
from koji.daemon import SCM
from koji.tasks import BaseTaskHandler, ServerExit

import __main__ as kojid

# One of Koji's records, such as a build or a target, as the hub returns it.
Info = dict[str, Any]

# The group of the build tag that fills the buildroot.
GROUP = "ksbake-build"
KVM = "/dev/kvm"
# ksbake makes its signing key here. mock mounts a new tmpfs there for each command, so the key is
# never in the buildroot, which outlives a failed task and which save_failed_tree can upload.
KEY_HOME = "/dev/shm"
# mock mixes a command's two streams, so a shell sends the first to a file. The shell gets the
# file and the command as arguments, and never reads them as its own text. It must outlive the
# command, because mock stops logging once either of the streams that it reads is closed.
REDIRECT = ["/bin/sh", "-c", '"$@" >"$0"; exit $?']
HEADER_FIELDS = ("name", "version", "release", "epoch", "arch", "sigmd5", "size", "buildtime")


class KickstartTask(BaseTaskHandler):
    """What both tasks do: check out a kickstart, from an SCM that the farm allows."""

    def check_out(self, scm: SCM, kickstart: str, folder: Path, tag: int, scratch: bool) -> Path:
        """Return the top of the checkout, which is below `folder` and has the file `kickstart`."""
        folder.mkdir(parents=True)
        details = {"scminfo": scm.get_info(), "build_tag": tag, "scratch": scratch}
        self.run_callbacks("preSCMCheckout", **details)
        log = os.path.join(self.workdir, "checkout.log")
        top = Path(scm.checkout(str(folder), self.session, self.getUploadDir(), log))
        self.run_callbacks("postSCMCheckout", srcdir=str(top), **details)
        file = Path(os.path.realpath(top / kickstart))
        if not file.is_relative_to(folder.resolve()):
            raise koji.BuildError(
                f"{kickstart} is a link that leaves the checkout; commit the file"
            )
        if not file.is_file():
            raise koji.BuildError(f"{scm.url} has no file {kickstart}; check its path and revision")
        return top

    def allowed_scm(self, url: str, scratch: bool) -> SCM:
        scm = SCM(url)
        channel = self.session.getChannel(self.taskinfo["channel_id"], strict=True)
        scm.assert_allowed(
            allowed=self.options.allowed_scms,
            session=self.session,
            by_config=self.options.allowed_scms_use_config,
            by_policy=self.options.allowed_scms_use_policy,
            policy_data={
                "user_id": self.taskinfo["owner"],
                "channel": channel["name"],
                "scratch": scratch,
            },
        )
        return scm


class KsbakeBuildTask(KickstartTask):
    Methods = ["ksbakeBuild"]
    _taskWeight = 0.2

    def handler(  # type: ignore[override]
        self,
        name: str,
        version: str,
        arches: list[str],
        target: str,
        url: str,
        kickstart: str,
        opts: Info,
    ) -> str:
        scratch = opts["scratch"]
        is_tagged = not (scratch or opts.get("skip_tag"))
        target_info = self.session.getBuildTarget(target, strict=True)
        if is_tagged:
            self.check_package(name, target_info["dest_tag_name"])
        scm = self.allowed_scm(url, scratch)
        self.check_out(scm, kickstart, Path(self.workdir, "scm"), target_info["build_tag"], scratch)
        repo = self.getRepo(target_info["build_tag"])
        self.check_isolation(target_info, repo)

        source = scm.get_source()["source"]
        build = {"name": name, "version": version, "release": opts.get("release"), "source": source}
        if not scratch:
            build = self.own_build(build)
        elif not build["release"]:
            build["release"] = self.session.getNextRelease({"name": name, "version": version})
        # A branch may move while the subtasks wait, so they all get the commit.
        inputs = [target_info, repo["id"], url, build["source"].partition("#")[2], kickstart, opts]
        try:
            results = self.build_images(build, arches, opts.get("optional_arches", []), inputs)
            self.store(build, results, scratch)
        except ServerExit:
            # The builder is shutting down, and the task will start again on another.
            raise
        except Exception:
            if not scratch:
                self.session.host.failBuild(self.id, build["id"])
            raise
        if is_tagged:
            arguments = [target_info["dest_tag"], build["id"], False, None, True]
            self.wait(self.subtask("tagBuild", arguments, label="tag", arch="noarch"))
        return summary(build, results, scratch)

    def check_package(self, name: str, tag: str) -> None:
        listing = self.session.getPackageConfig(tag, name)
        if listing is None or listing["blocked"]:
            state, remedy = (
                ("not listed", "add-pkg") if listing is None else ("blocked", "unblock-pkg")
            )
            raise koji.BuildError(
                f"the package {name} is {state} in the tag {tag}; "
                f"use `koji {remedy}`, or build with --scratch or --skip-tag"
            )

    def check_isolation(self, target_info: Info, repo: Info) -> None:
        config = self.session.getBuildConfig(target_info["build_tag"], event=repo["create_event"])
        if config["extra"].get("mock.new_chroot", True):
            raise koji.BuildError(
                "ksbake's sandbox needs mock's plain chroot, not systemd-nspawn; run "
                f"`koji edit-tag {config['name']} -x mock.new_chroot=0`, and regenerate its repo"
            )

    def own_build(self, wanted: Info) -> Info:
        """Return this task's build. After a restart, the subtasks have its release already."""
        earlier: list[Info] = self.session.listBuilds(taskID=self.id)
        if earlier:
            return {**earlier[0], "id": earlier[0]["build_id"]}
        build: Info = self.session.host.initImageBuild(self.id, {**wanted, "epoch": 0})
        return build

    def build_images(
        self, build: Info, arches: list[str], optional: list[str], inputs: list[Any]
    ) -> dict[str, Info]:
        """Return the result for each architecture, which for a failed optional one is a fault."""
        nvr = [build["name"], build["version"], build["release"]]
        tasks = {
            arch: self.subtask("createKsbakeImage", [*nvr, arch, *inputs], label=arch, arch=arch)
            for arch in arches
        }
        may_fail = [tasks[arch] for arch in optional]
        by_task = self.wait(list(tasks.values()), all=True, failany=True, canfail=may_fail)
        results = {arch: by_task[task] for arch, task in tasks.items()}
        if all("faultCode" in result for result in results.values()):
            raise koji.BuildError("every architecture has failed; see the subtasks")
        return results

    def store(self, build: Info, results: dict[str, Info], scratch: bool) -> None:
        images = {str(image["task_id"]): image for image in results.values() if "task_id" in image}
        if scratch:
            self.session.host.moveImageBuildToScratch(self.id, images)
        elif build["state"] != koji.BUILD_STATES["COMPLETE"]:
            self.session.host.completeImageBuild(self.id, build["id"], images)


def summary(build: Info, results: dict[str, Info], scratch: bool) -> str:
    built = [arch for arch, result in results.items() if "faultCode" not in result]
    failed = [arch for arch in results if arch not in built]
    text = "{name}-{version}-{release}".format(**build)
    text += f": {'scratch images' if scratch else 'images'} for {', '.join(built)}"
    return f"{text}; the optional {', '.join(failed)} failed" if failed else text


class CreateKsbakeImageTask(KickstartTask):
    Methods = ["createKsbakeImage"]
    _taskWeight = 2.0

    def handler(  # type: ignore[override]
        self,
        name: str,
        version: str,
        release: str,
        arch: str,
        target_info: Info,
        repo_id: int,
        url: str,
        commit: str,
        kickstart: str,
        opts: Info,
    ) -> Info:
        scm = self.allowed_scm(url, opts["scratch"])
        scm.revision = commit
        stem = f"{name}-{version}-{release}.{arch}"
        root = self.make_buildroot(target_info["build_tag"], arch, repo_id)
        try:
            work = Path(root.tmpdir(), "ksbake")
            top = self.check_out(
                scm, kickstart, work / "scm", target_info["build_tag"], opts["scratch"]
            )
            repo = koji.PathInfo(self.options.topurl).repo(repo_id, target_info["build_tag_name"])
            arguments = [f"--name={stem}", f"--arch={arch}", *choices(opts, f"{repo}/{arch}")]
            files, logs = self.bake(root, work, top, kickstart, arguments)
            rpms = []
            if not opts["scratch"]:
                rpms = installed_rpms(work / "out" / f"{stem}.lock", work / "cache")
                root.markExternalRPMs(rpms)
                if not opts.get("repos"):
                    root.mapInternalRPMs(rpms)
            for file in files:
                self.uploadFile(str(work / "out" / file))
        finally:
            root.expire()
        image = {"name": name, "version": version, "release": release, "arch": arch}
        return {**image, "task_id": self.id, "files": files, "logs": logs, "rpmlist": rpms}

    def make_buildroot(self, tag: int, arch: str, repo_id: int) -> Any:
        root = kojid.BuildRoot(
            self.session,
            self.options,
            tag=tag,
            arch=arch,
            task_id=self.id,
            repo_id=repo_id,
            install_group=GROUP,
            setup_dns=True,
            # mock's own /dev has loop devices, and lacks only what makes the smoke test fast.
            internal_dev_setup=True,
            bind_opts={"dirs": {KVM: KVM}} if os.path.exists(KVM) else None,
        )
        root.workdir = self.workdir
        root.init()
        return root

    def bake(
        self, root: Any, work: Path, top: Path, kickstart: str, arguments: list[str]
    ) -> tuple[list[str], list[str]]:
        """Run ksbake, and upload its logs. Return the names of its outputs and of those logs."""

        def inside(path: Path) -> str:
            return str(root.path_without_to_within(str(path)))

        report_file = work / "report.json"
        command = [*REDIRECT, inside(report_file), "env", f"XDG_DATA_HOME={KEY_HOME}"]
        command += ["ksbake", "build", inside(top / kickstart), "--json", *arguments]
        command += [f"--within={inside(work / 'scm')}"]
        command += [f"--output={inside(work / 'out')}", f"--cache-dir={inside(work / 'cache')}"]
        self.session.host.setBuildRootState(root.id, "BUILDING")
        status = root.mock(["--cwd", inside(top), "--chroot", "--", *command])

        # The logs of a failed build are in a subfolder.
        logs = sorted((work / "out").rglob("*.log"))
        for log in logs:
            self.uploadFile(str(log))
        try:
            report = json.loads(report_file.read_bytes())
        except (OSError, ValueError):
            raise koji.BuildError(
                f"ksbake gave no report ({koji.util.parseStatus(status, 'mock')}); see "
                f"mock_output.log, and check that the build tag's group {GROUP} has ksbake"
            ) from None
        if status or report["error"]:
            cause = report["error"] or koji.util.parseStatus(status, "mock")
            raise koji.BuildError(f"ksbake failed: {cause}\nSee mock_output.log for more.")
        return [output["name"] for output in report["outputs"]], [log.name for log in logs]


def choices(opts: Info, koji_repo: str) -> list[str]:
    """Return ksbake's options for `opts`. Only Koji's own repository is taken unsigned."""
    words = [f"--repo=repo{number}={url}" for number, url in enumerate(opts.get("repos", []), 1)]
    words = words or [f"--repo=koji={koji_repo}", "--unsigned-repo=koji"]
    words += [f"--{key}={opts[key]}" for key in ("distro", "releasever", "size") if key in opts]
    words += [f"--ignore={name}" for name in opts.get("ignore", [])]
    return words + [f"--{key.replace('_', '-')}" for key in ("strict", "no_test") if opts.get(key)]


def installed_rpms(lock: Path, cache: Path) -> list[Info]:
    """Return Koji's record of each RPM in the image, from the files that dnf has downloaded."""
    downloaded = {}
    for file in cache.glob("*/dnf/*/*/packages/*.rpm"):
        rpm = koji.get_header_fields(str(file), HEADER_FIELDS)
        rpm["payloadhash"] = koji.hex_string(rpm.pop("sigmd5"))
        epoch = "" if rpm["epoch"] is None else f"{rpm['epoch']}:"
        downloaded[f"{rpm['name']}-{epoch}{rpm['version']}-{rpm['release']}.{rpm['arch']}"] = rpm
    packages = json.loads(lock.read_bytes())["packages"]
    names = ["{name}-{version}.{arch}".format(**each) for each in packages if each["installed"]]
    strangers = [name for name in names if name not in downloaded]
    if strangers:
        raise koji.BuildError(
            f"Koji cannot record where {', '.join(strangers)} came from; "
            "install it with %packages and not in a script, or build with --scratch"
        )
    return [downloaded[name] for name in names]
