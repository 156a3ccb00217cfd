//! Decides which volumes share the space that a disk gains after the build. The first boot's `grow.sh` does the work.

use super::{FileSystem, Geometry, Layout, LogicalVolume, Sizing, Volume, VolumeGroup};
use crate::formats::FsKind;

/// The part of the new space that a group with a growing thin pool keeps, for the pool's metadata and for extending a
/// pool that fills up.
const PERCENT_KEPT_FOR_POOLS: u64 = 20;

impl Layout {
    /// Returns the lines that `grow.sh` reads, or none if nothing can grow. Only the last partition has free space
    /// behind it. Of what lies in it, the volumes with `--grow` or `--percent` grow, and the root if there are none.
    pub(crate) fn growth(&self, geometry: &Geometry) -> String {
        let placed = self.partitions.iter().zip(&geometry.partitions);
        let Some((last, _)) = placed.max_by_key(|(_, extent)| extent.start) else {
            return String::new();
        };
        let group =
            self.volume_groups.iter().find(|group| last.volume.group() == Some(&group.name));
        let inside = |is_chosen: fn(&Volume) -> bool| match group {
            Some(group) => group_lines(group, is_chosen),
            None => is_chosen(&last.volume).then(String::new),
        };
        let lines = inside(may_grow).or_else(|| inside(is_root));
        let head = format!("partition {} {}\n", last.number, limit_mib(&last.volume));
        lines.map(|lines| head + &lines).unwrap_or_default()
    }
}

/// Whether the kickstart lets `volume` grow, and a running system can do that. Swap and FAT cannot grow while in use.
fn may_grow(volume: &Volume) -> bool {
    let is_resizable = |file_system: &FileSystem| {
        file_system.kind != FsKind::Vfat && file_system.mount_points().next().is_some()
    };
    !matches!(volume.sizing, Sizing::Fixed(_)) && volume.file_system().is_some_and(is_resizable)
}

fn is_root(volume: &Volume) -> bool {
    volume.file_system().is_some_and(|root| root.mount_points().any(|(path, _)| path.is_root()))
}

/// Describes `group` and its chosen volumes, if it has any. A thin pool grows for the sake of the volumes in it.
fn group_lines(group: &VolumeGroup, is_chosen: fn(&Volume) -> bool) -> Option<String> {
    let holds_chosen = |pool: &LogicalVolume| {
        group.volumes_in(Some(&pool.name)).any(|(_, thin)| is_chosen(&thin.volume))
    };
    let chosen =
        group.volumes.iter().filter(|logical| is_chosen(&logical.volume) || holds_chosen(logical));
    let (mut lines, mut kept) = (String::new(), group.reserved_percent);
    for LogicalVolume { name, pool, volume, .. } in chosen {
        let (weight, percent) = match volume.sizing {
            Sizing::Fixed(size) | Sizing::Grow { min: size, .. } => (size.mib().max(1), 0),
            Sizing::Percent { percent, grow, .. } => (grow.into(), percent),
        };
        lines += &format!(
            "volume {} {name} {weight} {percent} {}\n",
            pool.as_deref().unwrap_or("-"),
            limit_mib(volume)
        );
        if pool.is_some() {
            kept = kept.max(PERCENT_KEPT_FOR_POOLS);
        }
    }
    (!lines.is_empty()).then(|| format!("group {} {kept}\n{lines}", group.name))
}

/// Returns the `--maxsize` of `volume`, or 0 if it has none.
fn limit_mib(volume: &Volume) -> u64 {
    volume.sizing.max().map_or(0, |size| size.mib())
}

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::super::tests::layout;
    use crate::size::Size;

    const GROUP: &str = "part /boot --size=500\npart pv.1 --size=1000 --grow\nvolgroup vg pv.1";

    /// Returns the lines for the guest, and the size of each logical volume in extents.
    fn plan(lines: &str, size: &str) -> (String, Vec<(String, u64)>) {
        let layout = layout(lines, Some(size));
        let geometry = layout.geometry(&|_| Size::default()).unwrap();
        let names = layout.volume_groups.iter().flat_map(|group| &group.volumes);
        let sizes = names.zip(geometry.volume_groups.concat());
        (
            layout.growth(&geometry),
            sizes.map(|(logical, size)| (logical.name.clone(), size.mib() / 4)).collect(),
        )
    }

    fn with_volumes(volumes: &[&str]) -> String {
        let named = ["/ --name=root", "/var --name=var", "/srv --name=srv"].iter().zip(volumes);
        named.fold(GROUP.into(), |text, (name, size)| {
            format!("{text}\nlogvol {name} --vgname=vg {size}")
        })
    }

    #[test]
    fn the_root_grows_only_if_nothing_else_may() {
        let cases = [
            ("part / --size=3000".into(), "partition 3 0\n"),
            (
                "part /var --size=500 --grow --maxsize=9000\npart / --size=3000".into(),
                "partition 4 9000\n",
            ),
            (
                "part / --size=3000 --grow --maxsize=4000\npart /home --size=500 --grow".into(),
                "partition 4 0\n",
            ),
            ("part / --size=3000\npart swap --size=500 --grow".into(), ""),
            (
                with_volumes(&["--size=3000", "--size=500"]),
                "partition 4 0\ngroup vg 0\nvolume - root 3000 0 0\n",
            ),
            (
                with_volumes(&["--size=3000", "--size=500 --grow"]),
                "partition 4 0\ngroup vg 0\nvolume - var 500 0 0\n",
            ),
            (
                format!(
                    "{GROUP}\nlogvol none --vgname=vg --name=pool --thinpool --size=4000 --grow\n\
                         logvol / --vgname=vg --name=root --thin --poolname=pool --size=3000"
                ),
                "partition 4 0\ngroup vg 20\nvolume - pool 4000 0 0\nvolume pool root 3000 0 0\n",
            ),
        ];
        for (lines, expected) in cases {
            assert_eq!(plan(&lines, "10G").0, expected, "{lines}");
        }
    }

    #[test]
    fn a_disk_that_grows_later_is_shared_like_one_that_was_built_at_that_size() {
        let cases: [&[&str]; 4] = [
            &["--size=3000", "--size=500 --grow"],
            &["--size=3000 --grow", "--size=1000 --grow", "--size=500 --grow"],
            &["--size=3000 --grow --maxsize=9000", "--size=1000 --grow", "--size=500"],
            &["--size=3000 --grow", "--percent=30", "--percent=10 --maxsize=1000"],
        ];
        for volumes in cases {
            let lines = with_volumes(volumes);
            let ((growth, small), (_, large)) = (plan(&lines, "10G"), plan(&lines, "40G"));
            let folder = tempfile::tempdir().unwrap();
            let before: String =
                small.iter().map(|(name, size)| format!("size {name} {}\n", size * 4096)).collect();
            std::fs::write(folder.path().join("input"), growth + &before).unwrap();
            let program = concat!(env!("CARGO_MANIFEST_DIR"), "/src/guest/files/share.awk");
            let arguments =
                ["-v", "pool=-", "-v", "unit=4096", "-v", "gain=7680", "-f", program, "input"];
            let output =
                Command::new("awk").args(arguments).current_dir(folder.path()).output().unwrap();

            let shared = String::from_utf8(output.stdout).unwrap();
            for ((name, before), (_, planned)) in small.iter().zip(large) {
                let line = shared.lines().find_map(|line| line.strip_prefix(&format!("{name} ")));
                let size =
                    line.map_or(*before, |line| line.split(' ').next().unwrap().parse().unwrap());
                assert!(
                    size.abs_diff(planned) <= 1,
                    "{volumes:?}: {name} gets {size}, not {planned}"
                );
            }
        }
    }
}
