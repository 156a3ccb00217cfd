"""The command `koji ksbake-build`. It passes its words on to the hub, which checks them."""

from __future__ import annotations

from optparse import OptionParser
from typing import Any

import koji
from koji.plugin import export_cli
from koji_cli.lib import _running_in_bg, activate_session, error, get_usage_str, watch_tasks

USAGE = "usage: %prog ksbake-build [options] <target> <version> <scm-url> <kickstart>..."
# Koji's own commands lower the priority of a background build by this much.
BACKGROUND_PRIORITY = 5


def make_parser() -> OptionParser:
    parser = OptionParser(usage=get_usage_str(USAGE))

    def flag(name: str, text: str) -> None:
        parser.add_option(name, action="store_true", help=text)

    def repeated(name: str, key: str, word: str, text: str) -> None:
        parser.add_option(
            name, action="append", dest=key, metavar=word, help=f"{text} (repeatable)"
        )

    parser.add_option("--name", help="Name of the build (default: that of the kickstart's file)")
    parser.add_option("--release", help="Release of the build (default: the next one)")
    repeated("--arch", "arches", "ARCH", "Build only for this architecture of the build tag")
    repeated("--can-fail", "optional_arches", "ARCH", "Complete the build even if ARCH fails")
    repeated("--repo", "repos", "URL", "Install from this signed repository instead of Koji's")
    flag("--scratch", "Make the images, but no Koji build")
    flag("--skip-tag", "Do not tag the build")
    parser.add_option("--distro", help="Distribution, if the kickstart does not name it")
    parser.add_option("--releasever", help="Its release, such as 44 or 9")
    parser.add_option("--size", help="Size of the disk, such as 10G")
    repeated("--ignore", "ignore", "NAME", "Build without this refused command or add-on")
    flag("--strict", "Make firmware variables that start only the image's own boot chain")
    flag("--no-test", "Do not boot the images to test them")
    flag("--background", "Run the tasks at a lower priority")
    flag("--wait", "Wait for the tasks, even if this command runs in the background")
    parser.add_option("--nowait", action="store_false", dest="wait", help="Do not wait for them")
    return parser


@export_cli  # type: ignore[untyped-decorator]
def handle_ksbake_build(goptions: Any, session: koji.ClientSession, args: list[str]) -> int:
    "[build] Build KVM images from kickstarts with ksbake"
    parser = make_parser()
    options, words = parser.parse_args(args)
    if len(words) < 4:
        parser.error("give a build target, a version, an SCM URL and at least one kickstart")
    target, version, url, *kickstarts = words
    opts = {key: value for key, value in vars(options).items() if value is not None}
    wait = opts.pop("wait") if "wait" in opts else not _running_in_bg()
    priority = BACKGROUND_PRIORITY if opts.pop("background", False) else 0
    for key in opts.keys() & {"arches", "optional_arches"}:
        opts[key] = koji.parse_arches(",".join(opts[key]), to_list=True)

    activate_session(session, goptions)
    try:
        tasks = session.ksbakeBuild(target, version, url, kickstarts, opts, priority)
    except koji.GenericError as refusal:
        if "Invalid method: ksbakeBuild" in str(refusal):
            error("this hub lacks the ksbake plugin; an admin must add it to Plugins in hub.conf")
        raise
    if not goptions.quiet:
        for task in tasks:
            print(f"Created task: {task}")
            print(f"Task info: {goptions.weburl}/taskinfo?taskID={task}")
    if not wait:
        return 0
    session.logout()
    status: int = watch_tasks(
        session,
        tasks,
        quiet=goptions.quiet,
        poll_interval=goptions.poll_interval,
        topurl=goptions.topurl,
    )
    return status
