//! Writes a generated machine's disk with outside tools, and boots it in OVMF.

use std::fs;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use uuid::Uuid;

use super::case::{Case, Table};
use crate::support::shell;

pub(super) const ESP_GUID: Uuid = uuid::uuid!("11111111-2222-3333-4444-555555555555");
pub(super) const DISK_SIGNATURE: u32 = 0x1234_5678;
pub(super) const BOOT_UUID: &str = "0b00710b-0071-4b00-8000-00000000b007";
const XBOOTLDR: &str = "bc13c2ff-59e6-4262-a352-b275fd6f7172";
const SFDISK: &str = "sfdisk --quiet --no-reread --no-tell-kernel disk.raw";
/// The messages after which nothing boots without a person, each with the number of times that it must be shown.
const REFUSALS: [(&str, usize); 14] = [
    ("No bootable option", 1),
    ("Please select boot device", 1),
    ("UEFI Interactive Shell", 1),
    ("Device Manager", 1),
    ("Verification failed: (0x", 1),
    ("LoadImage failed", 1),
    ("StartImage failed", 1),
    ("Failed to boot both", 1),
    ("Bootloader has not verified loaded image", 1),
    ("grub>", 1),
    ("Something has gone seriously wrong", 1),
    // A machine that shows these so often is in a loop.
    ("BdsDxe: loading", 15),
    ("Boot in 1 s", 8),
    ("Reset System", 4),
];
/// With this message systemd-boot refuses a file. The firmware may go on after it, or shim may crash or hang.
/// The start of systemd-boot's message for any entry that it cannot load. The model counts a missing file as refused too.
const LOAD_FAILURE: &str = "Error loading \\";
/// The longest countdown of a boot program is ten seconds.
const LONGEST_SILENCE: Duration = Duration::from_secs(25);
const LONGEST_BOOT: Duration = Duration::from_secs(180);

/// How a boot has ended.
#[derive(Debug)]
pub(super) enum End {
    /// The payload has started with this command line.
    Boots(String),
    /// The console has shown this sign that nothing boots.
    Refused(&'static str),
    /// Nothing has booted, and nothing has said so. That confirms no prediction.
    Silent,
}

struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Case<'_> {
    /// Writes `disk.raw`, `vars.fd` and `code.fd` into `folder`.
    pub(super) fn store_in(&self, folder: &Path) {
        let others = [
            ("vars.fd", self.store.as_bytes()),
            ("code.fd", &self.firmware),
            ("esp/x", b""),
            ("boot/x", b""),
        ];
        for (path, bytes) in
            self.files.iter().map(|(path, bytes)| (&**path, &bytes[..])).chain(others)
        {
            fs::create_dir_all(folder.join(path).parent().unwrap()).unwrap();
            fs::write(folder.join(path), bytes).unwrap();
        }
        let fat = |name| {
            format!("mkfs.fat -C -F 16 {name}.img 16384; mcopy -s -i {name}.img {name}/* ::")
        };
        let boot = match self.boot_kind {
            "vfat" => fat("boot"),
            "ext4" => format!("mke2fs -q -t ext4 -L BOOT -U {BOOT_UUID} -d boot boot.img 16M"),
            "btrfs" => format!("truncate -s 300M boot.img; mkfs.btrfs -q -L BOOT -U {BOOT_UUID} --rootdir boot boot.img"),
            _ => format!(
                "list() {{ for path in $1/*; do
                  if [[ -d $path ]]; then echo ${{path##*/}} d--755 0 0; list $path; else echo ${{path##*/}} ---644 0 0 $path; fi
                done; echo '$'; }}
                {{ echo none; echo 0 0; echo d--755 0 0; list boot; }} >prototype
                truncate -s 300M boot.img; mkfs.xfs -q -L BOOT -m uuid={BOOT_UUID} -p prototype boot.img"
            ),
        };
        let boot_type = if self.boot_kind == "vfat" { XBOOTLDR } else { "L" };
        let msdos = |lines| format!("printf 'label-id: {DISK_SIGNATURE:#x}\\n{lines}' | {SFDISK}");
        let table = match self.table {
            Table::Gpt => format!(
                "printf 'label: gpt\\nstart=2M,size=16M,type=U,uuid={ESP_GUID}\\n20M,300M,{boot_type}\\n' | {SFDISK}"
            ),
            Table::Msdos => msdos("2M,16M,ef\\n20M,300M,83\\n"),
            Table::Logical => msdos("1M,18M,5\\n20M,300M,83\\n2M,16M,ef\\n"),
            Table::None => {
                return drop(shell(folder, &format!("{}; mv esp.img disk.raw", fat("esp"))));
            }
        };
        let copy = |name, offset| {
            format!("dd if={name}.img of=disk.raw bs=1M seek={offset} conv=notrunc,sparse")
        };
        let steps = [
            fat("esp"),
            boot,
            "truncate -s 322M disk.raw".into(),
            table,
            copy("esp", 2),
            copy("boot", 20),
        ];
        shell(folder, &steps.join("\n"));
    }

    /// Boots the machine in `folder`, and waits for the payload or for a refusal.
    pub(super) fn boot(&self, folder: &Path) -> End {
        let start = |program: &str, arguments: &str| {
            let mut command = Command::new(program);
            command.current_dir(folder).args(arguments.split_whitespace()).stdin(Stdio::null());
            Running(command.spawn().unwrap())
        };
        let mut arguments = String::from(
            "-nodefaults -display none -machine q35,smm=on -m 256 -global ICH9-LPC.disable_s3=1
            -global driver=cfi.pflash01,property=secure,value=on -serial file:console
            -drive if=pflash,format=raw,readonly=on,file=code.fd -drive if=pflash,format=raw,snapshot=on,file=vars.fd
            -drive if=none,id=disk,format=raw,snapshot=on,file=disk.raw -device virtio-blk-pci,drive=disk,bootindex=0",
        );
        let tpm = self
            .has_tpm
            .then(|| start("swtpm", "socket --tpm2 --tpmstate dir=. --ctrl type=unixio,path=tpm"));
        if tpm.is_some() {
            arguments += " -chardev socket,id=tpm,path=tpm -tpmdev emulator,id=tpm,chardev=tpm -device tpm-crb,tpmdev=tpm";
            shell(folder, "for _ in {1..100}; do [[ -e tpm ]] || sleep 0.1; done");
        }
        let (mut qemu, mut last_output) =
            (start("qemu-system-x86_64", &arguments), (0, Instant::now()));
        let started = Instant::now();
        loop {
            std::thread::sleep(Duration::from_millis(50));
            let status = qemu.0.try_wait().unwrap();
            assert!(
                status.is_none_or(|status| status.success()),
                "QEMU failed for seed {}",
                self.seed
            );
            let console =
                String::from_utf8_lossy(&fs::read(folder.join("console")).unwrap_or_default())
                    .into_owned();
            if console.len() > last_output.0 {
                last_output = (console.len(), Instant::now());
            }
            if let Some((line, _)) =
                console.split_once("PAYLOAD[").and_then(|(_, rest)| rest.split_once("]END"))
            {
                // systemd-stub 261 and later add the console that they find, which the audit cannot know.
                return End::Boots(
                    line.trim_end_matches("console=uart,io,0x3f8").trim_end().into(),
                );
            }
            let is_shown =
                |(message, times): &&(&str, usize)| console.matches(message).count() >= *times;
            if let Some((message, _)) = REFUSALS.iter().find(is_shown) {
                return End::Refused(message);
            } else if status.is_some()
                || last_output.1.elapsed() > LONGEST_SILENCE
                || started.elapsed() > LONGEST_BOOT
            {
                return match console.rsplit("BdsDxe: starting").next() {
                    Some(last) if last.contains(LOAD_FAILURE) => End::Refused(LOAD_FAILURE),
                    _ => End::Silent,
                };
            }
        }
    }
}
