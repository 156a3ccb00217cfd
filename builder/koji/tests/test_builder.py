"""Tests the builder's tasks, from the hub's request to the finished build."""

import koji
import koji.tasks
import pytest
from conftest import KICKSTART
from farm import Killed

SUFFIXES = [".qcow2", ".efi", ".cer", ".vars.fd", ".lock", ".spdx.json", "-CHECKSUM"]
ONE = {"arches": ["x86_64"]}


def states(farm):
    return [koji.BUILD_STATES[build["state"]] for build in farm.builds]


def test_a_kickstart_becomes_a_tagged_build_with_an_image_for_each_architecture(farm, git):
    assert farm.build(git.url) == "web-44-1: images for x86_64, aarch64"

    (build,) = farm.builds
    assert (states(farm), farm.tagged) == (["COMPLETE"], [(1, 1)])
    assert build["source"].endswith(f"#{git.first}")
    for arch, image, root in zip(["x86_64", "aarch64"], build["images"], farm.buildroots):
        stem = f"web-44-1.{arch}"
        assert image["files"] == [stem + suffix for suffix in SUFFIXES]
        assert farm.uploads(image["task_id"]) == {*image["files"], f"{stem}.log"}
        assert farm.tasks[image["task_id"] - 1]["arch"] == image["arch"] == arch
        assert (root.group, root.state) == ("ksbake-build", "EXPIRED")
        assert "XDG_DATA_HOME=/dev/shm" in root.command
        (repo,) = root.plan()["repositories"]
        assert repo["source"]["baseurl"].endswith(f"/kojifiles/repos/f44-build/7/{arch}")
        assert repo["unsigned"]


def test_the_rpm_list_has_what_the_hub_needs_of_internal_and_external_packages(farm, git):
    farm.build(git.url, **ONE)

    bash, shadow = farm.builds[0]["images"][0]["rpmlist"]
    fields = ("name", "epoch", "version", "release", "arch")
    assert [bash[key] for key in fields] == ["bash", None, "5.2", "1.fc44", "noarch"]
    assert (bash["location"], len(bash["payloadhash"]), bash["size"]) == (1, 32, 0)
    assert bash["buildtime"] > 0
    assert (shadow["epoch"], shadow["id"]) == (2, 9)


def test_a_package_from_a_script_fails_all_but_a_scratch_build(farm, git):
    git.commit({"server/web.ks": f"{KICKSTART}%post\ndnf -y install curl\n%end\n"})
    with pytest.raises(koji.BuildError, match="where curl-8.18-1.fc44.noarch came from"):
        farm.build(git.url, **ONE)
    assert "scratch images" in farm.build(git.url, scratch=True, **ONE)


def test_a_scratch_build_passes_its_options_on_and_makes_no_build(farm, git):
    farm.packages = {}
    repos = ["https://a.example/BaseOS/$basearch/os", "https://a.example/AppStream/$basearch/os"]
    options = {"distro": "rocky", "releasever": "9", "size": "20G", "ignore": ["rhsm"], **ONE}

    farm.build(git.url, scratch=True, release="0.n", repos=repos, no_test=True, **options)

    assert (farm.builds, farm.tagged) == ([], [])
    assert farm.scratch[0]["logs"] == ["web-44-0.n.x86_64.log"]
    (root,) = farm.buildroots
    plan = root.plan()
    assert (plan["target"]["distro"], plan["layout"]["size"]) == ("rocky", 20 << 30)
    assert [repo["unsigned"] for repo in plan["repositories"]] == [False, False]
    assert {"--no-test", "--ignore=rhsm"} <= set(root.command)
    assert "--strict" not in root.command


def test_skip_tag_needs_no_listed_package(farm, git):
    farm.packages = {}
    farm.build(git.url, skip_tag=True, **ONE)
    assert (states(farm), farm.tagged) == (["COMPLETE"], [])


def test_an_optional_architecture_may_fail(farm, git):
    farm.broken = {"aarch64"}
    result = farm.build(git.url, optional_arches=["aarch64"])
    assert result == "web-44-1: images for x86_64; the optional aarch64 failed"
    assert [image["arch"] for image in farm.builds[0]["images"]] == ["x86_64"]


@pytest.mark.parametrize(
    ("broken", "optional", "cause"),
    [
        ({"aarch64"}, ["x86_64"], "status 127.*group ksbake-build has ksbake"),
        ({"aarch64", "x86_64"}, ["aarch64", "x86_64"], "every architecture"),
    ],
)
def test_any_other_failure_fails_the_build(farm, git, broken, optional, cause):
    farm.broken = broken
    with pytest.raises(koji.BuildError, match=cause):
        farm.build(git.url, optional_arches=optional)
    assert (states(farm), farm.tagged) == (["FAILED"], [])
    assert [root.state for root in farm.buildroots] == ["EXPIRED", "EXPIRED"]


def test_ksbakes_error_and_log_reach_the_task(farm, git):
    git.commit({"server/web.ks": f"{KICKSTART}raid /\n"})
    with pytest.raises(koji.BuildError, match="ksbake failed: the kickstart cannot be built"):
        farm.build(git.url, **ONE)
    assert farm.uploads(2) == {"web-44-1.x86_64.log"}
    assert b"error: " in farm.buildroots[0].output


@pytest.mark.parametrize(
    ("change", "kickstart", "cause"),
    [
        (lambda farm: farm.packages.clear(), "server/web.ks", "koji add-pkg"),
        (lambda farm: farm.packages["web"].update(blocked=True), "server/web.ks", "is blocked"),
        (lambda farm: farm.config["extra"].clear(), "server/web.ks", "mock.new_chroot=0"),
        (lambda farm: vars(farm.options).update(allowed_scms=""), "server/web.ks", "allowed SCMs"),
        (lambda farm: vars(farm).update(policy="deny not here"), "server/web.ks", "not here"),
        (lambda farm: None, "web.ks", "has no file web.ks"),
        (lambda farm: farm.packages.update(link={"blocked": False}), "link.ks", "leaves the"),
    ],
)
def test_what_cannot_work_is_refused_before_there_is_a_build(farm, git, change, kickstart, cause):
    change(farm)
    with pytest.raises(koji.BuildError, match=cause):
        farm.build(git.url, kickstart)
    assert (farm.builds, len(farm.tasks)) == ([], 1)


def test_images_come_from_the_builds_commit_although_the_branch_moves(farm, git):
    def move_branch(method):
        if method == "createKsbakeImage":
            git.commit({"server/web.ks": "raid /\n"})

    farm.before_task = move_branch
    farm.build(git.url, **ONE)

    assert states(farm) == ["COMPLETE"]
    asked = [(data["scm_revision"], data["user_id"], data["channel"]) for data in farm.policy_data]
    assert asked == [("main", 5, "image")] * 2


@pytest.mark.parametrize("end", [Killed, koji.tasks.ServerExit])
@pytest.mark.parametrize("moment", ["createKsbakeImage", "tagBuild"])
def test_a_restarted_task_goes_on_with_its_build(farm, git, moment, end):
    def stop(method):
        if method == moment:
            raise end

    farm.before_task = stop
    with pytest.raises(end):
        farm.build(git.url, **ONE)

    farm.before_task = lambda method: None
    farm.run(1)

    assert farm.getTaskResult(1) == "web-44-1: images for x86_64"
    assert (states(farm), farm.tagged, len(farm.buildroots)) == (["COMPLETE"], [(1, 1)], 1)
