"""Stands in for what Koji's library lacks: the hub with its database, kojid's BuildRoot, and mock.

The calls have the parameters and results of Koji 1.35. Tasks run at once, through the library's
own task classes, and everything that would cross the network goes through its XML-RPC encoding.
"""

import json
import os
import re
import select
import shutil
import subprocess
import types
from pathlib import Path

import koji
import koji.tasks
from koji.xmlrpcplus import dumps, loads

HERE = Path(__file__).parent
TARGET = {
    "id": 1,
    "name": "f44",
    "build_tag": 2,
    "build_tag_name": "f44-build",
    "dest_tag": 1,
    "dest_tag_name": "f44",
}
KOJIS_EXTENSIONS = {"qcow2", "json", "xml"}
OUR_EXTENSIONS = set(re.findall(r"'([^']+)'\),?\n", (HERE / "../archive-types.sql").read_text()))


def sent(*values):
    return loads(dumps(values, methodname="call"))[0]


def ready(*streams):
    return select.select(streams, [], [])[0]


class Killed(BaseException):
    """The builder has died, with no chance to clean up."""


class Farm:
    def __init__(self, plugins, folder, rpms):
        self.plugins, self.folder, self.rpms = plugins, folder, rpms
        self.host = self
        self.opts = {}
        self.permissions = {"image"}
        self.config = {
            "name": "f44-build",
            "arches": "x86_64 aarch64 s390x",
            "extra": {"mock.new_chroot": 0},
        }
        self.extensions = KOJIS_EXTENSIONS | OUR_EXTENSIONS
        self.packages = {"web": {"blocked": False}, "db": {"blocked": False}}
        self.policy = "allow"
        # The architectures whose buildroot lacks ksbake.
        self.broken = set()
        self.before_task = lambda method: None
        self.tasks, self.builds, self.buildroots = [], [], []
        self.tagged, self.scratch, self.policy_data = [], [], []
        self.options = types.SimpleNamespace(
            workdir=str(folder / "work"),
            topurl="https://koji.example.com/kojifiles",
            allowed_scms="127.0.0.1*:/kickstarts/*:no",
            allowed_scms_use_config=True,
            allowed_scms_use_policy=True,
        )

    def submit(self, *arguments):
        return self.plugins["hub"].ksbakeBuild(*sent(*arguments))

    def build(self, url, kickstart="server/web.ks", **opts):
        """Submit one kickstart, run its task, and return the task's result."""
        (task,) = self.submit("f44", "44", url, [kickstart], opts)
        self.run(task)
        return self.getTaskResult(task)

    def run(self, task_id):
        task = self.tasks[task_id - 1]
        self.before_task(task["method"])
        if task["method"] == "tagBuild":
            task["result"] = self.tagged.append(task["request"][:2])
            return
        (handler,) = [
            each
            for each in vars(self.plugins["builder"]).values()
            if task["method"] in getattr(each, "Methods", [])
        ]
        running = handler(task_id, task["method"], task["request"], self, self.options)
        running.getRepo = lambda tag: {"id": 7, "create_event": 70, "tag_id": tag}
        try:
            (task["result"],) = sent(running.run())
        except koji.GenericError as error:
            task["result"] = error

    def uploads(self, task_id):
        folder = self.folder / koji.pathinfo.taskrelpath(task_id)
        return {file.name for file in folder.iterdir()}

    # What a hub plugin calls.

    def assertPerm(self, name):
        if not self.hasPerm(name):
            raise koji.ActionNotAllowed(f"{name} permission required")

    def hasPerm(self, name):
        return name in self.permissions

    def call(self, method, *arguments):
        return getattr(self, method)(*arguments)

    def get_build_target(self, info, event=None, strict=False):
        if info != TARGET["name"]:
            raise koji.GenericError(f"No such build target: {info}")
        return TARGET

    def get_archive_type(self, filename):
        parts = filename.lower().split(".")
        endings = {".".join(parts[start:]) for start in range(len(parts))}
        return {"id": 1} if endings & self.extensions else None

    def make_task(self, method, arglist, **opts):
        task = {"method": method, "request": sent(*arglist), "owner": 5, "channel_id": 3, **opts}
        if method != "tagBuild":
            task["parameters"] = koji.tasks.parse_task_params(method, task["request"])
        self.tasks.append(task)
        return len(self.tasks)

    # What a builder calls on the hub.

    getBuildTarget = get_build_target

    def getBuildConfig(self, tag, event=None):
        return self.config

    def getPackageConfig(self, tag, pkg):
        return self.packages.get(pkg)

    def getTaskInfo(self, task_id, request=False, strict=False):
        return self.tasks[task_id - 1]

    def getChannel(self, channelInfo, strict=False):
        return {"id": channelInfo, "name": "image"}

    def evalPolicy(self, name, data):
        self.policy_data.append(data)
        return self.policy

    def getNextRelease(self, build_info):
        return str(1 + sum(build["name"] == build_info["name"] for build in self.builds))

    def listBuilds(self, taskID):
        own = [dict(build) for build in self.builds if build["task_id"] == taskID]
        return [{"build_id": build.pop("id"), **build} for build in own]

    def initImageBuild(self, task_id, build_info):
        release = build_info["release"] or self.getNextRelease(build_info)
        state = koji.BUILD_STATES["BUILDING"]
        build = {**build_info, "release": release, "task_id": task_id, "state": state}
        self.builds.append({**build, "id": len(self.builds) + 1})
        return dict(self.builds[-1])

    def failBuild(self, task_id, build_id):
        self.end_build(build_id, "FAILED")

    def completeImageBuild(self, task_id, build_id, results):
        for image in sent(results)[0].values():
            assert set(image["files"]) <= self.uploads(image["task_id"])
            assert all(self.get_archive_type(file) for file in image["files"])
        self.end_build(build_id, "COMPLETE")["images"] = list(results.values())

    def end_build(self, build_id, state):
        build = self.builds[build_id - 1]
        assert build["state"] == koji.BUILD_STATES["BUILDING"]
        build["state"] = koji.BUILD_STATES[state]
        return build

    def moveImageBuildToScratch(self, task_id, results):
        for image in sent(results)[0].values():
            assert set(image["files"] + image["logs"]) <= self.uploads(image["task_id"])
            self.scratch.append(image)

    def subtask(self, method, arglist, parent, **opts):
        for task_id, task in enumerate(self.tasks, 1):
            if (task.get("parent"), task.get("label")) == (parent, opts["label"]):
                return task_id
        return self.make_task(method, arglist, parent=parent, **opts)

    def taskSetWait(self, parent, tasks):
        self.awaited = tasks

    def taskWait(self, parent):
        for task_id in self.awaited:
            if "result" not in self.tasks[task_id - 1]:
                self.run(task_id)
        return self.awaited, []

    def getTaskResult(self, task_id):
        result = self.tasks[task_id - 1]["result"]
        if isinstance(result, Exception):
            raise result
        return result

    def taskWaitResults(self, parent, tasks, canfail=None):
        def result(task_id):
            try:
                return self.getTaskResult(task_id)
            except koji.GenericError as error:
                if task_id not in (canfail or []):
                    raise
                return {"faultCode": error.faultCode, "faultString": str(error)}

        return [[task_id, result(task_id)] for task_id in tasks]

    def setBuildRootState(self, brootid, state):
        self.buildroots[brootid].state = state

    def uploadWrapper(self, localfile, path, name=None, volume=None):
        (self.folder / path).mkdir(parents=True, exist_ok=True)
        shutil.copy(localfile, self.folder / path / (name or Path(localfile).name))

    def uploadFile(self, path, name, size, digest, offset, data):
        return True

    def _forget(self):
        pass


class BuildRoot:
    """Runs mock's commands on this host, with the program ksbake.sh in place of ksbake."""

    TMPDIR = "/chroot_tmpdir"

    def __init__(
        self,
        session,
        options,
        tag,
        arch,
        task_id,
        repo_id=None,
        install_group="build",
        setup_dns=False,
        bind_opts=None,
        internal_dev_setup=None,
    ):
        self.farm, self.arch, self.group = session, arch, install_group
        self.id = len(session.buildroots)
        self.root = session.folder / f"mock/f44-build-{self.id}-{repo_id}/root"
        self.programs = self.root / "usr/bin"
        session.buildroots.append(self)

    def init(self):
        self.programs.mkdir(parents=True)
        (self.programs / "env").symlink_to(shutil.which("env"))
        if self.arch not in self.farm.broken:
            (self.programs / "ksbake").symlink_to(HERE / "ksbake.sh")

    def tmpdir(self):
        return f"{self.root}{self.TMPDIR}"

    def path_without_to_within(self, path):
        return f"/{Path(path).relative_to(self.root)}"

    def mock(self, args):
        assert not any(str(self.root) in word for word in args)
        cwd, folder, chroot, dashes, *command = [
            word.replace(self.TMPDIR, self.tmpdir()) for word in args
        ]
        assert [cwd, chroot, dashes] == ["--cwd", "--chroot", "--"]
        self.command = command
        variables = {"PATH": self.programs, "RPMS": self.farm.rpms, "PLAN": self.root / "plan.json"}
        variables["KSBAKE"] = os.environ.get("KSBAKE", HERE / "../../../target/debug/ksbake")
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "bufsize": 0}
        with subprocess.Popen(command, cwd=folder, env=variables, **pipes) as child:
            # mock stops logging as soon as either stream ends.
            self.output = b""
            while all(read := [each.read(1 << 16) for each in ready(child.stdout, child.stderr)]):
                self.output += b"".join(read)
            self.output += b"".join(read)
            child.communicate()
        return child.returncode << 8

    def plan(self):
        """Return what the real ksbake has made of the command."""
        return json.loads((self.root / "plan.json").read_text())["plan"]

    def markExternalRPMs(self, rpmlist):
        for rpm in rpmlist:
            if rpm["name"] == "bash":
                rpm["external_repo"], rpm["location"] = {"external_repo_id": 1}, 1

    def mapInternalRPMs(self, rpmlist):
        for rpm in rpmlist:
            if "external_repo" not in rpm:
                rpm["id"] = 9

    def expire(self):
        self.state = "EXPIRED"
