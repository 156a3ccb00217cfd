# shellcheck shell=bash
# Moves QEMU to where Enterprise Linux has it, and leaves only firmware in qcow2, which Fedora prefers.
# It must run where /usr and /etc are throw-away overlays.
cp /usr/bin/qemu-system-x86_64 /usr/libexec/qemu-kvm
rm /usr/bin/qemu-system-x86_64

python3 - <<'END'
import json, pathlib, subprocess
for path in pathlib.Path("/usr/share/qemu/firmware").glob("*.json"):
    descriptor = json.loads(path.read_text())
    if "enrolled-keys" in descriptor["features"] and "nvram-template" in descriptor["mapping"]:
        for file in (descriptor["mapping"][name] for name in ("executable", "nvram-template")):
            new = file["filename"] + ".qcow2"
            subprocess.run(["qemu-img", "convert", "-O", "qcow2", file["filename"], new], check=True)
            file.update(filename=new, format="qcow2")
        path.write_text(json.dumps(descriptor))
END
