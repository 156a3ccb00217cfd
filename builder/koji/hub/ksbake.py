"""The hub's side of `koji ksbake-build`: checks a request, and makes a task for each kickstart."""

from __future__ import annotations

import posixpath
import re
from typing import Any

import koji
import koji.tasks
import kojihub
from koji.context import context
from koji.daemon import SCM
from koji.plugin import export

# With these names, the hub's policies can test a task's `source`, `target` and `scratch`.
PARAMETERS = {
    "ksbakeBuild": "name version arches target url kickstart opts",
    "createKsbakeImage": "name version release arch target_info repo_id url commit kickstart opts",
}
for method, names in PARAMETERS.items():
    koji.tasks.LEGACY_SIGNATURES[method] = [[names.split(), None, None, None]]

ARCHES = ("x86_64", "aarch64")
OUTPUT_SUFFIXES = (".qcow2", ".efi", ".cer", ".vars.fd", ".lock", ".spdx.json", "-CHECKSUM")
OSCAP_SUFFIXES = (".oscap.html", ".oscap.xml")

# Each form of text is a pattern and its description. No part starts with "-" or ".", so that none
# can become an option or leave the checkout. The lengths keep N-V-R.ARCH within a file name.
PART = r"\w[\w.+-]*"
PATH = rf"{PART}(/{PART})*"
HOST = r"[\w\[][\w.:\[\]-]*"
NAME = (r"\w[\w.+-]{0,99}", "at most 100 letters, digits and ._+-, with a letter or digit first")
VERSION = (
    r"\w[\w.+~^]{0,39}",
    "at most 40 letters, digits and ._+~^, with a letter or digit first",
)
SIZE = (r"\d[\w.]{0,19}", "a size such as 10G")
KICKSTART = (PATH, "a path inside the checkout, of letters, digits and ._+-, such as server/vm.ks")
REPO = (rf"https?://{HOST}(/[\w.~:/?&=%+@$-]*)?", "an http or https URL without a password")
SOURCE = (
    rf"[a-z+]+://({PART}@)?{HOST}(/~?{PART})+(/\.git)?/?(\?({PATH})?)?#{PATH}",
    "of the form SCHEME://[USER@]HOST/REPOSITORY[?FOLDER]#REVISION",
)

TEXTS = {"name": NAME, "release": VERSION, "distro": NAME, "releasever": NAME, "size": SIZE}
LISTS = {"arches": NAME, "optional_arches": NAME, "repos": REPO, "ignore": NAME}
FLAGS = ("scratch", "skip_tag", "strict", "no_test")


@export  # type: ignore[untyped-decorator]
def ksbakeBuild(
    target: str,
    version: str,
    url: str,
    kickstarts: list[str],
    opts: dict[str, Any] | None = None,
    priority: int = 0,
) -> list[int]:
    """Build a KVM image from each of the kickstarts in the SCM at url.

    opts may hold the texts name, release, distro, releasever and size; the lists arches,
    optional_arches, repos and ignore; and the flags scratch, skip_tag, strict and no_test.
    priority is relative to the default, and only an admin may give a negative one.

    Returns the id of a task for each kickstart. If any is refused, no task is made.
    """
    context.session.assertPerm("image")
    check_text("version", version, VERSION)
    check_text("the SCM URL", url, SOURCE)
    SCM.is_scm_url(url, strict=True)
    check_list("kickstarts", kickstarts, KICKSTART)
    opts = checked_options({} if opts is None else opts)
    check_type("priority", priority, int)
    if priority < 0 and not context.session.hasPerm("admin"):
        raise koji.ActionNotAllowed("only an admin may raise a task's priority")

    check_type("target", target, str)
    target_info = kojihub.get_build_target(target, strict=True)
    arches = choose_arches(target_info, opts.pop("arches", []), opts.get("optional_arches", []))
    images = name_images(kickstarts, opts.pop("name", None))
    if not opts["scratch"]:
        check_archive_types(arches)
    return [
        kojihub.make_task(
            "ksbakeBuild",
            [name, version, arches, target_info["name"], url, kickstart, opts],
            channel="image",
            priority=koji.PRIO_DEFAULT + priority,
        )
        for name, kickstart in images.items()
    ]


def check_type(what: str, value: object, wanted: type) -> None:
    if type(value) is not wanted:
        raise koji.ParameterError(f"{what} must be a {wanted.__name__}, not {type(value).__name__}")


def check_text(what: str, value: str, form: tuple[str, str]) -> None:
    check_type(what, value, str)
    pattern, description = form
    if len(value) > 1000 or not re.fullmatch(pattern, value, re.ASCII):
        shown = re.sub(r"://.*@", "://...@", value[:1000], flags=re.DOTALL)
        raise koji.ParameterError(f"{what} must be {description}; got {shown!r}")


def check_list(what: str, values: list[str], form: tuple[str, str]) -> None:
    check_type(what, values, list)
    for value in values:
        check_text(f"each of {what}", value, form)


def checked_options(opts: dict[str, Any]) -> dict[str, Any]:
    """Return a copy of `opts` that always has `scratch`, for the policies that test it."""
    check_type("opts", opts, dict)
    for key, value in opts.items():
        if key in TEXTS:
            check_text(key, value, TEXTS[key])
        elif key in LISTS:
            check_list(key, value, LISTS[key])
        elif key in FLAGS:
            check_type(key, value, bool)
        else:
            known = ", ".join([*TEXTS, *LISTS, *FLAGS])
            raise koji.ParameterError(f"there is no option {key!r}; the options are {known}")
    return {"scratch": False, **opts}


def choose_arches(target_info: dict[str, Any], asked: list[str], optional: list[str]) -> list[str]:
    config = context.handlers.call("getBuildConfig", target_info["build_tag"])
    of_tag = [koji.canonArch(arch) for arch in (config["arches"] or "").split()]
    possible = [arch for arch in ARCHES if arch in of_tag]
    arches = list(dict.fromkeys(asked)) or possible
    if not arches or not set(arches) <= set(possible):
        raise koji.ParameterError(
            f"ksbake builds for {' and '.join(ARCHES)}, and the tag {config['name']} is for "
            f"{' '.join(of_tag) or 'no architecture'}; choose an architecture that both have"
        )
    for arch in optional:
        if arch not in arches:
            raise koji.ParameterError(
                f"{arch} may fail, but is not built; name one of {', '.join(arches)}"
            )
    return arches


def name_images(kickstarts: list[str], name: str | None) -> dict[str, str]:
    """Return each kickstart under the name of its build, which by default is that of its file."""
    images: dict[str, str] = {}
    for kickstart in kickstarts:
        own = name or re.sub(r"\.(ks|cfg|txt)$", "", posixpath.basename(kickstart))
        check_text("the image's name", own, NAME)
        if own in images:
            raise koji.ParameterError(
                f"{images[own]} and {kickstart} would both be called {own}; "
                "build them one at a time, each with a name of its own"
            )
        images[own] = kickstart
    if not images:
        raise koji.ParameterError("name at least one kickstart")
    return images


def check_archive_types(arches: list[str]) -> None:
    """Refuse now what the import would refuse only after the images are built."""
    suffixes = OUTPUT_SUFFIXES + OSCAP_SUFFIXES
    files = [f"N-V-R.{arch}{suffix}" for arch in arches for suffix in suffixes]
    unknown = [file for file in files if not kojihub.get_archive_type(file)]
    if unknown:
        raise koji.GenericError(
            f"this hub has no archive type for {', '.join(unknown)}; "
            "an admin must load ksbake's archive-types.sql into its database"
        )
