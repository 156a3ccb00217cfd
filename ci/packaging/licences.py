#!/usr/bin/env python3
"""Accounts for the licences of the vendored crates. It runs in the unpacked source, beside `vendor`.

`licences.py tag` prints the RPM's License tag, which covers the crates that are linked into the program.
`licences.py copyright` prints debian/copyright, which covers every crate in the source package.
"""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

# SPDX has deprecated this name, which the libvirt bindings still use.
RENAMED = {"LGPL-2.1": "LGPL-2.1-only"}
# Debian keeps these texts in /usr/share/common-licenses, and a package must refer to them there.
COMMON = {"Apache-2.0": "Apache-2.0", "LGPL-2.1-only": "LGPL-2.1", "LGPL-2.1-or-later": "LGPL-2.1"}
NOTICE = re.compile(r"^\W*Copyright\s+(?:\([cC]\)|©|(?=\d{4}))\s*(.*\w.*)$", re.MULTILINE)


def cargo(*arguments: str) -> str:
    vendored = [
        "--config=source.crates-io.replace-with='vendor'",
        "--config=source.vendor.directory='vendor'",
    ]
    return subprocess.check_output(["cargo", *arguments, "--frozen", *vendored], text=True)


def terms(expression: str) -> list[tuple[str, ...]]:
    """Returns the terms of an SPDX expression that all apply, each as a sorted tuple of alternatives."""
    result = []
    parts = expression.replace("/", " OR ").split(" AND ")
    for part in parts:
        is_enclosed = part.startswith("(") and part.endswith(")")
        choice = part[1:-1] if is_enclosed else part
        if (
            not choice
            or re.search("[()]", choice)
            or (len(parts) > 1 and " OR " in choice and not is_enclosed)
        ):
            sys.exit(f"licences.py: cannot read the licence {expression!r}")
        names = (name.strip() for name in choice.split(" OR "))
        result.append(tuple(sorted(RENAMED.get(name, name) for name in names)))
    return result


def tag() -> str:
    selection = ["--package=ksbake", "--target=all", "--edges=normal,no-proc-macro"]
    linked = cargo("tree", *selection, "--prefix=none", "--format={l}")
    found = {term for line in linked.splitlines() for term in terms(line.removesuffix(" (*)"))}
    ordered = sorted(found, key=lambda term: (len(term) > 1, term))
    return " AND ".join(f"({' OR '.join(term)})" if len(term) > 1 else term[0] for term in ordered)


def holders(crate: dict[str, Any], folder: Path) -> list[str]:
    """Returns the notices in the crate's licence files. For a crate without any, its authors stand in."""
    files = sorted(
        path
        for path in folder.iterdir()
        if re.match("(?i)licen[cs]e|copy", path.name) and path.is_file()
    )
    notices = [
        notice.strip()
        for path in files
        for notice in NOTICE.findall(path.read_text(errors="replace"))
    ]
    # The licences' own texts have notices too: placeholders, and that of the LGPL's publisher.
    notices = [
        notice
        for notice in notices
        if not re.search(r"(?i)[<\[{](year|yyyy)|Free Software Foundation", notice)
    ]
    return list(dict.fromkeys(notices)) or crate["authors"] or [f"The authors of {crate['name']}"]


def debian_name(name: str) -> str:
    return name.replace(" WITH ", " with ").replace("-exception", " exception")


def spdx_text(path: str) -> str:
    """Returns a text that SPDX lists. The vendored spdx crate has them all, each as a raw string of Rust."""
    [file] = Path("vendor").glob(f"spdx-*/src/text/{path}")
    return file.read_text().strip().removeprefix('r#"').removesuffix('"#').strip()


def text(name: str) -> str:
    name, _, exception = name.partition(" WITH ")
    if name in COMMON:
        body = f"On Debian systems, the full text is in /usr/share/common-licenses/{COMMON[name]}."
    else:
        body = spdx_text(f"licenses/{name}")
    if exception:
        body += "\n\n" + spdx_text(f"exceptions/{exception}")
    return "\n".join(" " + (line.rstrip() or ".") for line in body.splitlines())


def copyright_file() -> str:
    crates = json.loads(cargo("metadata", "--format-version=1", "--all-features"))["packages"]
    [ours] = (crate for crate in crates if crate["name"] == "ksbake")
    entries = [("*", holders(ours, Path()), ours)]
    for crate in crates:
        if crate["source"]:
            folder = Path("vendor", Path(crate["manifest_path"]).parent.name)
            entries.append((f"{folder}/*", holders(crate, folder), crate))
    stanzas = [
        "Format: https://www.debian.org/doc/packaging-manuals/copyright-format/1.0/\nUpstream-Name: ksbake"
    ]
    used: set[str] = set()
    for files, names, crate in entries:
        licence = terms(
            crate["license"] or sys.exit(f"licences.py: {crate['name']} names no licence")
        )
        used.update(*licence)
        expression = ", and ".join(" or ".join(map(debian_name, term)) for term in licence)
        stanzas.append(
            f"Files: {files}\nCopyright: " + "\n ".join(names) + f"\nLicense: {expression}"
        )
    stanzas += (f"License: {debian_name(name)}\n{text(name)}" for name in sorted(used))
    return "\n\n".join(stanzas)


if __name__ == "__main__":
    print({"tag": tag, "copyright": copyright_file}[sys.argv[1]]())
