//! A build as a build farm runs it: in a plain chroot, from an unsigned repository.
