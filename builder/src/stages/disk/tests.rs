//! Small trees written to disks, and judged by outside tools.

use std::fs::{self, File};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use ksbake_test_kit::{have, is_root, shell, tool};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use tempfile::TempDir;

use super::*;
use crate::formats::medium::RawFile;
use crate::formats::partition_table::{PartitionTable, TableEntry};
use crate::host::Mount;
use crate::plan::storage::tests::layout;

const CHECKERS: [&str; 11] = [
    "bwrap",
    "qemu-img",
    "sgdisk",
    "fsck.fat",
    "mcopy",
    "xfs_repair",
    "e2fsck",
    "btrfs",
    "pvck",
    "cryptsetup",
    "setcap",
];

/// A shell function that fills the folder `$1` with one file of each kind and attribute that must survive.
const FILL: &str = r#"fill() (
    mkdir -p "$1/sticky" && cd "$1" && chmod 1777 sticky && chmod 751 .
    seq 30000 >data && chown 12:34 data && ln data hard && ln -s /nowhere link && mkfifo pipe
    echo a >'né w' && chmod 4755 'né w' && setcap cap_net_raw+p 'né w'
    for name in . data link; do setfattr -h -n security.selinux -v system_u:object_r:etc_t:s0 $name; done
)"#;
/// A script that prints every attribute of those files in the working directory.
const DESCRIBE: &str = r#"stat -c '%n %F %a %u:%g' . sticky data link pipe 'né w'; stat -c '%h %Y' hard
    readlink link; sha256sum data; getfattr -h -d -m security . data link 'né w'"#;

struct Disk {
    folder: TempDir,
    layout: Layout,
}

impl Disk {
    /// A disk with the layout of the kickstart `lines`, and a tree in which `FILL` has filled the folders `filled`.
    fn new(lines: &str, filled: &str) -> Option<Self> {
        let folder = (have(&CHECKERS) && is_root()).then(|| tempfile::tempdir().unwrap())?;
        let esp = "root/boot/efi/EFI/A long name";
        let script = format!(
            "{FILL}; mkdir -p work '{esp}'; seq 99999 >'{esp}/file.efi'; for folder in {filled}; do fill root$folder; done"
        );
        shell(folder.path(), &script);
        Some(Self { folder, layout: layout(lines, None) })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    #[track_caller]
    fn shell(&self, script: &str) -> String {
        shell(self.folder.path(), script)
    }

    fn try_write(&self) -> Result<Size> {
        let bios = BiosLoader { boot: vec![1; 512], core: vec![2; 2048] };
        let tools = std::env::var_os("KSBAKE_TEST_TOOLS").map(PathBuf::from);
        let (tools, work) = (tools.as_deref(), &self.path("work"));
        let options = Options {
            tools,
            work,
            bios: Some(&bios),
            labels: &Labels::default(),
            times: &StageTimes::default(),
        };
        make(&self.layout, &Tree::new(self.path("root")), &options)?.write(
            Compression::Zstd,
            None,
            &self.path("disk.qcow2"),
            &Stage::start("qcow2"),
        )
    }

    /// Writes the disk, checks its outer layers, and leaves each partition in the file `pN`.
    fn write(&self) {
        self.try_write().unwrap();
        self.shell("qemu-img check disk.qcow2 && qemu-img convert -O raw disk.qcow2 disk.raw");
        let verdict = self.shell("sgdisk --verify disk.raw");
        assert!(verdict.contains("No problems found"), "{verdict}");
        for entry in self.partitions() {
            self.cut(
                "disk.raw",
                entry.start.bytes(),
                entry.size.bytes(),
                &format!("p{}", entry.number),
            );
        }
    }

    fn partitions(&self) -> Vec<TableEntry> {
        PartitionTable::read(&RawFile::open(&self.path("disk.raw")).unwrap())
            .unwrap()
            .unwrap()
            .partitions
    }

    fn cut(&self, from: &str, start: u64, size: u64, to: &str) {
        let options = format!("driver=raw,offset={start},size={size},file.filename={from}");
        self.shell(&format!("qemu-img convert -O raw --image-opts {options} {to}"));
    }

    /// Asserts that the file system in `file` is sound, and that its folder `inside` equals the tree's `folder`.
    #[track_caller]
    fn holds(&self, file: &str, kind: &str, inside: &str, folder: &str) {
        let checker = match kind {
            "xfs" => "xfs_repair -n -f",
            "btrfs" => "btrfs check --check-data-csum",
            _ => "e2fsck -n -f",
        };
        self.shell(&format!("{checker} {file}; mkdir -p mounted"));
        let mount = Mount::file(&self.path(file), kind, &self.path("mounted")).unwrap();
        let describe = |path: String| self.shell(&format!("cd {path}; {DESCRIBE}"));
        assert_eq!(
            describe(format!("mounted{inside}")),
            describe(format!("root{folder}")),
            "{kind}"
        );
        mount.unmount().unwrap();
    }
}

#[test]
fn each_file_system_is_sound_and_keeps_every_attribute() {
    let lines = "part / --size=300 --fstype=xfs --label='my root'\n\
        part /a --size=32 --fstype=ext4 --mkfsoptions='-m 1'\npart /a/b --size=32 --fstype=ext2\n\
        part swap --size=8 --label=spare\npart btrfs.1 --size=300\nbtrfs none --label=data btrfs.1\n\
        btrfs /c --subvol --name=one LABEL=data\nbtrfs /c/d --subvol --name=deep/two LABEL=data";
    let Some(disk) = Disk::new(lines, "/ /a /a/b /c /c/d") else { return };
    disk.write();

    let esp = disk.shell("fsck.fat -n -v p2");
    assert!(esp.contains("32 bit entries") && !esp.contains("Free cluster summary"), "{esp}");
    disk.shell("mcopy -i p2 '::EFI/A long name/file.efi' - | cmp - root/boot/efi/EFI/A*/file.efi");
    disk.holds("p3", "ext4", "", "/a");
    disk.holds("p4", "ext2", "", "/a/b");
    disk.holds("p6", "btrfs", "/one", "/c");
    disk.holds("p6", "btrfs", "/deep/two", "/c/d");
    disk.holds("p7", "xfs", "", "");
    assert_eq!(
        disk.shell("debugfs -R 'ls -p /b' p3 | grep -c /").trim(),
        "2",
        "a mount point is empty"
    );
    assert_eq!(
        disk.shell("btrfs restore --list-roots p6 | grep -cE '\\(25[67] ROOT_ITEM'").trim(),
        "2"
    );
    assert_eq!(disk.shell("blkid -p -o value -s LABEL p5 p6 p7"), "spare\ndata\nmy root\n");
    let uuids: String = disk
        .layout
        .file_systems()
        .map(|(_, file_system)| format!("{}\n", file_system.uuid))
        .collect();
    assert_eq!(disk.shell("blkid -p -o value -s UUID p[2-7]"), uuids);
}

#[test]
fn lvm_accepts_a_group_whose_volume_spans_two_partitions() {
    let lines = "part pv.1 --size=201\npart pv.2 --size=201\npart pv.3 --size=9\nvolgroup vg pv.1 pv.2\n\
        logvol / --vgname=vg --name=root --size=300\nlogvol /a --vgname=vg --name=a --size=32 --fstype=ext4";
    let Some(disk) = Disk::new(lines, "/ /a") else { return };
    disk.write();

    for partition in ["p3", "p4", "p5"] {
        let dump = tool(disk.folder.path(), "pvck", ["--dump", "headers", partition]);
        dump.exits(0).prints("LABELONE").never_says("CHECK");
    }
    let text =
        tool(disk.folder.path(), "pvck", ["--dump", "metadata", "p4"]).exits(0).never_says("CHECK");
    text.prints("\"pv0\", 0").prints("extent_count = 25").prints("\"pv1\", 25");
    const MIB: u64 = 1 << 20;
    disk.cut("p5", 101 * MIB, 32 * MIB, "a");
    disk.cut("p4", MIB, 200 * MIB, "joined");
    disk.shell(
        "dd if=p5 of=joined bs=1M skip=1 count=100 seek=200 conv=sparse && truncate -s 300M joined",
    );
    disk.holds("joined", "xfs", "", "");
    disk.holds("a", "ext4", "", "/a");
}

#[test]
fn thin_check_accepts_a_pool_whose_map_leads_to_sound_file_systems() {
    let thin = "--vgname=vg --thin --poolname=pool";
    let lines = |pool_mib| {
        format!(
            "part /boot --size=16 --fstype=ext4\npart pv.1 --size=201\nvolgroup vg pv.1\n\
             logvol / {thin} --name=root --size=300\nlogvol /a {thin} --name=a --size=32 --fstype=ext4\n\
             logvol none --vgname=vg --name=pool --thinpool --size={pool_mib} --chunksize=128"
        )
    };
    let Some(mut disk) = Disk::new(&lines(100), "/ /a").filter(|_| have(&["thin_check"])) else {
        return;
    };
    disk.write();

    let text =
        tool(disk.folder.path(), "pvck", ["--dump", "metadata", "p4"]).exits(0).never_says("CHECK");
    text.prints("type = \"thin-pool\"").prints("device_id = 2").prints("lvol0_pmspare");
    const MIB: u64 = 1 << 20;
    disk.cut("p4", MIB, 4 * MIB, "metadata");
    disk.cut("p4", 5 * MIB, 100 * MIB, "data");
    // The loop does the kernel's work: it copies each mapped range to its place in its volume.
    disk.shell(
        r#"thin_check metadata; truncate -s 300M volume1; truncate -s 32M volume2
        thin_dump metadata | while IFS='"' read -r tag first _ second _ length _; do
            case $tag in
                *'<device'*) volume=volume$first ;;
                *'_mapping'*) [[ $tag == *range* ]] || length=1
                    dd if=data of=$volume bs=128K seek=$first skip=$second count=$length conv=notrunc ;;
            esac
        done"#,
    );
    disk.holds("volume1", "xfs", "", "");
    disk.holds("volume2", "ext4", "", "/a");

    disk.layout = layout(&lines(4), None);
    disk.shell("rm -r work/*; { yes || true; } | head -c 8M >root/big");
    let error = disk.try_write().unwrap_err();
    assert!(error.to_string().contains("the thin pool pool has 4 MiB"), "{error:#}");
}

#[test]
fn encrypted_volumes_hold_sound_file_systems_although_free_space_is_noise() {
    let quick = "--encrypted --passphrase='a $é' --pbkdf=pbkdf2 --pbkdf-iterations=1000";
    let lines = format!(
        "part /boot --size=16 --fstype=ext4\npart /a --size=64 --fstype=ext4 {quick}\n\
         part /b --size=48 --fstype=ext3 --luks-version=luks1 {quick}\npart / --size=316 {quick}"
    );
    let Some(disk) = Disk::new(&lines, "/ /a /b") else { return };
    disk.write();

    assert!(fs::metadata(disk.path("disk.qcow2")).unwrap().len() < 100 << 20);
    // QEMU decrypts without device-mapper, but reads only the older header.
    disk.shell(
        r#"printf %s 'a $é' >key
        for volume in p4 p5 p6; do
            cryptsetup open --test-passphrase --key-file=key $volume
            [ $volume = p5 ] || cryptsetup convert --batch-mode --type=luks1 $volume
            qemu-img convert -O raw --object secret,id=key,file=key \
                --image-opts driver=luks,key-secret=key,file.filename=$volume plain
            mv plain $volume
        done"#,
    );
    disk.holds("p4", "ext4", "", "/a");
    disk.holds("p5", "ext3", "", "/b");
    disk.holds("p6", "xfs", "", "");
}

#[test]
fn contents_that_do_not_fit_name_the_volume_and_a_size_that_works() {
    for (kind, size, content) in [
        ("ext4", 16, 15),
        ("ext4", 16, 40),
        ("xfs", 300, 260),
        ("vfat", 16, 16),
        ("btrfs", 256, 250),
    ] {
        let lines =
            |size| format!("part / --size=16 --fstype=ext4\npart /a --size={size} --fstype={kind}");
        let Some(mut disk) = Disk::new(&lines(size), "") else { return };
        disk.shell(&format!("mkdir root/a; {{ yes || true; }} | head -c {content}M >root/a/big"));

        let error = disk.try_write().unwrap_err();

        let message = format!("{error:#}");
        assert!(message.starts_with("/a (partition 3) has"), "{kind}: {message}");
        assert_eq!(crate::error::exit_code(&error), 2);
        let advised = message.split("--size=").nth(1).unwrap().split(',').next().unwrap();
        disk.layout = layout(&lines(advised.parse().unwrap()), None);
        disk.shell("rm -r work/*");
        disk.try_write().unwrap_or_else(|error| panic!("{kind} of {advised} MiB: {error:#}"));
    }
}

#[test]
fn a_table_keeps_its_numbers_names_and_flags() {
    let Some(mut disk) = Disk::new("part / --size=16 --fstype=ext4", "") else { return };
    let last = disk.layout.partitions.last_mut().unwrap();
    (last.number, last.name, last.attributes) = (15, "né \\x41".into(), 1 << 60);
    disk.write();

    let info = disk.shell("sgdisk --info=15 disk.raw");
    assert!(info.contains("1000000000000000") && info.contains("\\x41'"), "{info}");
    let read = disk.partitions().remove(2);
    assert_eq!((read.number, &*read.name, read.attributes), (15, "né \\x41", 1 << 60));
}

#[test]
fn an_image_is_the_same_whatever_it_takes_from_the_one_that_it_replaces() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    let cache = crate::host::cache::Cache::open(&path("cache")).unwrap();
    let cluster = |number: u8| (0..1 << 16).map(move |index: u32| (index / 300) as u8 ^ number);
    let cases = [
        ([1, 2, 3], "true", false),
        ([1, 2, 3], "true", true),
        ([4, 1, 3], "true", true),
        ([4, 1, 3], "printf x | dd of=image bs=1 seek=65600 conv=notrunc", false),
        ([4, 1, 3], "truncate -s 100 image", false),
        ([4, 1, 3], "rm image", false),
    ];
    for (clusters, change, is_found) in cases {
        shell(folder.path(), change);
        let mut device = Device::blank(1 << 20);
        device.put(0, clusters.into_iter().flat_map(cluster).collect());
        let earlier = EarlierImage::open(&cache, &path("image"), Compression::Zlib).unwrap();
        let sought = if change == "true" { 1 } else { 4 };
        let digest = <sha2::Sha256 as sha2::Digest>::digest(Vec::from_iter(cluster(sought)));
        assert_eq!(earlier.find(&digest.into()).is_some(), is_found, "{change}");

        image::write(&device, Compression::Zlib, Some(&earlier), &path("new"), |_, _| {}).unwrap();

        image::write(&device, Compression::Zlib, None, &path("fresh"), |_, _| {}).unwrap();
        shell(folder.path(), "cmp new fresh; mv new image");
    }
}

proptest! {
    #![proptest_config(Config { cases: 24, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn qemu_reads_back_what_the_pieces_hold(
        sectors in 1u64..3_000_000,
        pieces in prop::collection::vec((0u64..1 << 20, any::<bool>(), 1usize..300_000, 0u64..4), 0..12),
        compression in prop::sample::select(&[Compression::Zlib, Compression::Zstd, Compression::None][..]),
    ) {
        if !have(&["qemu-img"]) {
            return Ok(());
        }
        let (folder, size) = (tempfile::tempdir().unwrap(), sectors * 512);
        let (mut device, raw) = (Device::blank(size), File::create(folder.path().join("raw")).unwrap());
        for (offset, at_end, length, kind) in pieces {
            let start = if at_end { size.saturating_sub(offset) } else { offset };
            // The four kinds of piece are zeros, a constant, something to compress, and noise.
            let mut state = offset | 1;
            let bytes: Vec<u8> = (0..length).map(|index| {
                state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
                [0, 7, (index / 100) as u8 ^ (state >> 63) as u8, (state >> 56) as u8][kind as usize]
            }).collect();
            raw.write_all_at(&bytes, start).unwrap();
            device.put(start, bytes);
        }
        raw.set_len(size).unwrap();

        image::write(&device, compression, None, &folder.path().join("image"), |_, _| {}).unwrap();

        shell(folder.path(), "qemu-img check image && qemu-img compare -f qcow2 -F raw image raw");
    }
}
