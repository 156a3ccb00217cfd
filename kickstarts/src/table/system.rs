//! Lists the commands for language, time, accounts, network and boot.

use super::{
    Command, Opt, Refusal, SECONDS, Value, applied, because, choice, flag, name, opt, secret, text,
};

/// A user or group id. The highest number is left out, as it is reserved to mean "no id".
const ID: Value = Value::Number(0, u32::MAX - 1, "");
const PASSWORD_FORM: &[Opt] = &[flag("--iscrypted"), flag("--plaintext"), flag("--lock")];

const ALWAYS_BOOTS: Refusal =
    because("every image gets its signed boot chain and BIOS boot code", "remove the option");
const ONE_DISK: &str = "an image has one disk";
const INSTALLER_NETWORK: &str = "it concerns only the installer's own network";
const WIRELESS: Refusal = because("a virtual machine has no wireless device", "remove the option");
const TEAM: Refusal =
    because("network teams are not supported", "use a bond: `--bondslaves` and `--bondopts`");

pub(super) const COMMANDS: &[Command] = &[
    applied(&["auth", "authconfig"]).verbatim("ARGUMENT...", 0),
    applied(&["authselect"]).verbatim("ARGUMENT...", 1),
    applied(&["bootloader"]).with(&[&[
        text("--append"),
        opt("--timeout", SECONDS),
        secret("--password"),
        flag("--iscrypted"),
        secret("--md5pass"),
        choice("--location", &["mbr", "partition", "boot", "none"])
            .accepted("the boot code has a fixed place")
            .refusing(&["none"], ALWAYS_BOOTS),
        name("--boot-drive").accepted(ONE_DISK),
        name("--driveorder").accepted(ONE_DISK),
        text("--default").accepted("the newest kernel is the only boot entry"),
        flag("--leavebootorder").accepted("the firmware's boot order is never changed"),
        flag("--sdboot").accepted("UEFI always boots through systemd-boot"),
        flag("--upgrade").accepted("there is no earlier boot loader"),
        flag("--disabled").refused(ALWAYS_BOOTS),
        flag("--nombr").refused(ALWAYS_BOOTS),
        flag("--extlinux")
            .refused(because("extlinux cannot start a signed UKI", "remove the option")),
    ]]),
    applied(&["firewall"]).with(&[&[
        flag("--enabled --enable"),
        flag("--disabled --disable"),
        name("--service"),
        name("--remove-service"),
        name("--port"),
        name("--trust"),
        flag("--ssh"),
        flag("--http"),
        flag("--ftp"),
        flag("--smtp"),
        flag("--use-system-defaults"),
    ]]),
    applied(&["firstboot"]).with(&[&[
        flag("--enabled --enable"),
        flag("--disabled --disable"),
        flag("--reconfig"),
    ]]),
    applied(&["group"]).with(&[&[name("--name").required(), opt("--gid", ID)]]),
    applied(&["keyboard"]).takes("[LAYOUT]", Value::Name, 0, 1).with(&[&[
        name("--vckeymap"),
        name("--xlayouts"),
        name("--switch"),
    ]]),
    applied(&["lang"]).takes("LOCALE", Value::Name, 1, 1).with(&[&[name("--addsupport")]]),
    applied(&["network"]).with(&[&[
        name("--device"),
        name("--hostname"),
        choice("--onboot", &["yes", "no", "on", "off", "true", "false", "1", "0"]),
        choice("--bootproto", &["dhcp", "bootp", "static", "query", "ibft"]).refusing(
            &["query", "ibft"],
            because("there is no installer or iSCSI firmware to ask", "use `dhcp` or `static`"),
        ),
        name("--ip"),
        name("--netmask"),
        name("--gateway"),
        flag("--noipv4"),
        name("--ipv6"),
        name("--ipv6gateway"),
        flag("--noipv6"),
        name("--nameserver"),
        flag("--nodns"),
        name("--ipv4-dns-search"),
        name("--ipv6-dns-search"),
        flag("--ipv4-ignore-auto-dns"),
        flag("--ipv6-ignore-auto-dns"),
        flag("--nodefroute"),
        text("--dhcpclass"),
        opt("--mtu", Value::Number(0, 65535, "bytes")),
        name("--bondslaves"),
        name("--bondopts"),
        name("--bridgeslaves"),
        name("--bridgeopts"),
        opt("--vlanid", Value::Number(0, 4094, "")),
        name("--interfacename"),
        flag("--activate").accepted(INSTALLER_NETWORK),
        flag("--no-activate").accepted(INSTALLER_NETWORK),
        flag("--notksdevice").accepted(INSTALLER_NETWORK),
        choice("--bindto", &["mac"]),
        text("--ethtool").refused(because(
            "link settings are not applied",
            "set them with `nmcli --offline` in `%post`",
        )),
        text("--essid").refused(WIRELESS),
        secret("--wepkey").refused(WIRELESS),
        secret("--wpakey").refused(WIRELESS),
        text("--teamslaves").refused(TEAM),
        text("--teamconfig").refused(TEAM),
    ]]),
    applied(&["rootpw"])
        .takes("[PASSWORD]", Value::Secret, 0, 1)
        .with(&[PASSWORD_FORM, &[flag("--allow-ssh")]]),
    applied(&["selinux"]).with(&[&[flag("--enforcing"), flag("--permissive"), flag("--disabled")]]),
    applied(&["services"]).with(&[&[name("--enabled"), name("--disabled")]]),
    applied(&["skipx"]),
    applied(&["sshkey"])
        .takes("\"KEY\"", Value::Text, 1, 1)
        .with(&[&[name("--username").required()]]),
    applied(&["syspurpose"]).with(&[&[
        text("--role"),
        text("--sla"),
        text("--usage"),
        text("--addon"),
    ]]),
    applied(&["timesource"]).with(&[&[
        name("--ntp-server"),
        name("--ntp-pool"),
        flag("--ntp-disable"),
        flag("--nts"),
    ]]),
    applied(&["timezone"]).takes("[ZONE]", Value::Name, 0, 1).with(&[&[
        flag("--utc --isUtc"),
        name("--ntpservers"),
        flag("--nontp"),
    ]]),
    applied(&["user"]).with(&[
        &[
            name("--name").required(),
            name("--groups"),
            name("--homedir"),
            name("--shell"),
            text("--gecos"),
            opt("--uid", ID),
            opt("--gid", ID),
            secret("--password"),
        ],
        PASSWORD_FORM,
    ]),
    applied(&["xconfig"]).with(&[&[flag("--startxonboot"), name("--defaultdesktop")]]),
];
