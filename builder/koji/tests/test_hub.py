"""Tests which requests the hub takes, and the tasks that it makes of them."""

import koji
import pytest
from farm import KOJIS_EXTENSIONS

URL = "git+https://git.example.com/kickstarts.git#origin/f44"
REQUEST = {"target": "f44", "version": "44", "url": URL, "kickstarts": ["a/web.ks"], "opts": {}}


def submit(farm, priority=0, **changes):
    return farm.submit(*{**REQUEST, **changes}.values(), priority)


def test_each_kickstart_gets_a_task_that_policies_can_read(farm):
    assert submit(farm, 5, kickstarts=["a/web.ks", "db.cfg"]) == [1, 2]

    web, db = farm.tasks
    assert (web["channel"], web["priority"]) == ("image", koji.PRIO_DEFAULT + 5)
    assert web["parameters"] == {
        "name": "web",
        "version": "44",
        "arches": ["x86_64", "aarch64"],
        "target": "f44",
        "url": URL,
        "kickstart": "a/web.ks",
        "opts": {"scratch": False},
    }
    assert db["parameters"]["name"] == "db"


@pytest.mark.parametrize(
    "url",
    [
        "git://git.example.com/kickstarts?#HEAD",
        "git+ssh://koji@git.example.com:2222/~releng/kickstarts.git?el/9#v1.2",
        "git+https://[2001:db8::1]/kickstarts/.git#0a1b2c3",
        "svn+https://svn.example.com/repos?kickstarts/trunk#1234",
    ],
)
def test_the_usual_scm_urls_are_taken(farm, url):
    submit(farm, url=url)
    assert farm.tasks[0]["parameters"]["url"] == url


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"target": "f99"}, "No such build target"),
        ({"target": {"name": "f44"}}, "target must be a str"),
        ({"version": "44-1"}, "version must be"),
        ({"version": 44}, "version must be a str"),
        ({"version": "44\n"}, "version must be"),
        ({"url": "https://git.example.com/a#main"}, "Invalid scheme"),
        ({"url": "git://git.example.com/a"}, "#REVISION"),
        ({"url": "git://git.example.com/a#--upload-pack=x"}, "#REVISION"),
        ({"url": "git://git.example.com/a?../..#main"}, "#REVISION"),
        ({"url": "git+ssh://-oProxyCommand@git.example.com/a#main"}, "#REVISION"),
        ({"url": "git+https://me:S3CRET@git.example.com/a#main"}, "#REVISION"),
        ({"kickstarts": []}, "at least one"),
        ({"kickstarts": "web.ks"}, "must be a list"),
        ({"kickstarts": ["web.ks", "/etc/web.ks"]}, "inside the checkout"),
        ({"kickstarts": ["a/../../web.ks"]}, "inside the checkout"),
        ({"kickstarts": ["--tools=x"]}, "inside the checkout"),
        ({"kickstarts": ["$(id).ks"]}, "inside the checkout"),
        ({"kickstarts": ["a/web.ks", "b/web.ks"]}, "both be called web"),
        ({"kickstarts": ["a.ks", "b.ks"], "opts": {"name": "web"}}, "both be called web"),
        ({"opts": []}, "opts must be a dict"),
        ({"opts": {"name": "../web"}}, "name must be"),
        ({"opts": {"name": "wéb"}}, "name must be"),
        ({"opts": {"name": "w" * 101}}, "at most 100"),
        ({"opts": {"release": "1 2"}}, "release must be"),
        ({"opts": {"size": "-1"}}, "such as 10G"),
        ({"opts": {"scratch": "no"}}, "must be a bool"),
        ({"opts": {"key": "/root/key"}}, "no option 'key'"),
        ({"opts": {"ignore": ["--key=x"]}}, "each of ignore"),
        ({"opts": {"repos": ["file:///etc"]}}, "http or https"),
        ({"opts": {"repos": ["https://me:S3CRET@a.example/r"]}}, "without a password"),
        ({"opts": {"arches": ["s390x"]}}, "that both have"),
        ({"opts": {"arches": ["x86_64"], "optional_arches": ["aarch64"]}}, "is not built"),
        ({"priority": "1"}, "priority must be"),
        ({"priority": -1}, "only an admin"),
    ],
)
def test_a_bad_request_makes_no_task(farm, changes, cause):
    with pytest.raises(koji.GenericError, match=cause) as refusal:
        submit(farm, **changes)
    assert "S3CRET" not in str(refusal.value)
    assert not farm.tasks


def test_the_call_is_exported_and_takes_the_image_permission(farm, plugins):
    assert plugins["hub"].ksbakeBuild.exported
    farm.permissions = set()
    with pytest.raises(koji.ActionNotAllowed, match="image permission"):
        submit(farm)


def test_a_tag_for_other_architectures_is_refused(farm):
    farm.config["arches"] = None
    with pytest.raises(koji.ParameterError, match="f44-build is for no architecture"):
        submit(farm)


def test_only_a_scratch_build_does_without_the_archive_types(farm):
    farm.extensions = KOJIS_EXTENSIONS
    with pytest.raises(koji.GenericError, match="x86_64-CHECKSUM.*archive-types.sql"):
        submit(farm)
    assert submit(farm, opts={"scratch": True}) == [1]
