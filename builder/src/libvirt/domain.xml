<domain type="{kind}">
  <name>{name}</name>
  <uuid>{uuid}</uuid>
  {metadata}
  <memory unit="MiB">{memory}</memory>
  <vcpu>{cpus}</vcpu>
  <sysinfo type="smbios">{strings}</sysinfo>
  {firmware_options}
  <os firmware="efi">
    <type arch="{arch}" machine="{machine}">hvm</type>
    <firmware>
      <feature enabled="yes" name="enrolled-keys"/>
      <feature enabled="yes" name="secure-boot"/>
    </firmware>
    {loader}
    <smbios mode="sysinfo"/>
  </os>
  <features>{features}{smm}</features>
  {cpu}
  <clock offset="utc"/>
  {power_management}
  <devices>
    <disk type="file" device="disk">
      <driver name="qemu" type="{format}" discard="unmap"/>
      <source file="{disk}"/>
      <target dev="vda" bus="virtio"/>
      <boot order="1"/>
    </disk>
    {seed}
    {interface}
    <controller type="usb" model="none"/>
    <controller type="pci" model="pcie-root"/>
    {ports}
    <serial type="pty"><log file="{console_log}" append="on"/></serial>
    <console type="pty"><target type="serial"/></console>
    <channel type="unix"><target type="virtio" name="org.qemu.guest_agent.0"/></channel>
    {channel}
    <tpm model="{tpm_model}">
      <backend type="emulator" version="2.0"><active_pcr_banks><sha256/></active_pcr_banks></backend>
    </tpm>
    <rng model="virtio"><backend model="random">/dev/urandom</backend></rng>
  </devices>
  {qemu_options}
</domain>
