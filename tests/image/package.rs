//! The deb and the RPM that `ci/package` makes.
