#!/usr/bin/env bash
# Makes the source RPM, rebuilds it as a user would, and checks the results. It runs in the folder that sources.sh has
# filled. Its arguments go to rpmbuild.
set -euo pipefail

options=(--define "_topdir $PWD/rpmbuild" --define "_srcrpmdir $PWD/out" --define "_rpmdir $PWD/out"
  --define '_rpmfilename %%{NAME}-%%{VERSION}-%%{RELEASE}.%%{ARCH}.rpm' "$@")
# The source RPM is the same for every distribution, so its name has none in it.
rpmbuild "${options[@]}" --define "_sourcedir $PWD/out" --undefine dist -bs ksbake.spec
rpmbuild "${options[@]}" --rebuild out/*.src.rpm
rpmlint --strict --config packaging/rpm/rpmlint.toml out/*.rpm
cp ksbake.spec out
