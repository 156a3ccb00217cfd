"""Tests that the command's words reach the hub's plugin, and what it prints."""

import types

import koji
import pytest

WORDS = ["f44", "44", "git+https://git.example.com/kickstarts.git#main", "web.ks"]


@pytest.fixture
def command(plugins, farm, monkeypatch):
    """Run the command with a real client session, whose calls go to the stand-in hub."""

    class Session(koji.ClientSession):
        def _callMethod(self, name, args, kwargs=None, retry=True):
            if name != "ksbakeBuild" or not farm.plugins["hub"]:
                raise koji.GenericError(f"Invalid method: {name}")
            return farm.submit(*args)

    def run(*words):
        options = types.SimpleNamespace(
            quiet=False, weburl="https://koji.example.com", poll_interval=1, topurl=None
        )
        return plugins["cli"].handle_ksbake_build(options, Session("http://127.0.0.1:1"), [*words])

    monkeypatch.setattr(plugins["cli"], "activate_session", lambda session, options: None)
    return run


def test_every_option_reaches_the_task(command, farm, capsys):
    options = """--name=site --release=2.n --arch=aarch64,x86_64 --can-fail=aarch64 --scratch
        --repo=https://a.example/$basearch/os --skip-tag --distro=rocky --releasever=9 --size=8G
        --ignore=rhsm --strict --no-test --background --nowait"""

    assert command(*WORDS, *options.split()) == 0

    (task,) = farm.tasks
    assert task["priority"] == koji.PRIO_DEFAULT + 5
    assert task["request"][:3] == ("site", "44", ["aarch64", "x86_64"])
    assert task["parameters"]["opts"] == {
        "release": "2.n",
        "optional_arches": ["aarch64"],
        "repos": ["https://a.example/$basearch/os"],
        "distro": "rocky",
        "releasever": "9",
        "size": "8G",
        "ignore": ["rhsm"],
        **dict.fromkeys(["scratch", "skip_tag", "strict", "no_test"], True),
    }
    assert capsys.readouterr().out.startswith("Created task: 1\nTask info: https://koji.example")


def test_it_waits_for_all_tasks_and_ends_as_they_do(command, plugins, monkeypatch):
    watched = []

    def watch_tasks(session, tasklist, quiet, poll_interval, topurl):
        watched.extend(tasklist)
        return 1

    monkeypatch.setattr(plugins["cli"], "watch_tasks", watch_tasks)
    assert command(*WORDS, "db.ks", "--wait") == 1
    assert watched == [1, 2]


def test_a_missing_word_or_hub_plugin_is_explained(command, farm, plugins, capsys):
    assert plugins["cli"].handle_ksbake_build.exported_cli
    with pytest.raises(SystemExit, match="2"):
        command(*WORDS[:3])
    assert "at least one kickstart" in capsys.readouterr().err

    farm.plugins = {"hub": None}
    with pytest.raises(SystemExit, match="1"):
        command(*WORDS)
    assert "hub.conf" in capsys.readouterr().err
