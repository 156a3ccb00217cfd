//! Derives from a plan, and from what its scripts have done, what the smoke test must find in the image.

use crate::plan::Plan;
use crate::plan::settings::{Ipv4, Ipv6};
use crate::stages::rootfs::{RootFs, Setting};
use crate::vm::{Expect, Expectations, Firewall, Mount, Network};

pub(super) fn of(plan: &Plan, system: &RootFs) -> Expectations {
    let (mut mounts, mut swaps) = (Vec::new(), Vec::new());
    for mount in plan.layout.mounts() {
        let optional = mount.options.split(',').any(|option| option == "noauto");
        match mount.path {
            _ if optional => {}
            None => swaps.push(mount.uuid),
            Some(path) => mounts.push(Mount {
                path: path.to_string(),
                fs_type: mount.file_system.to_string(),
                uuid: Some(mount.uuid),
                options: mount.options,
            }),
        }
    }
    Expectations {
        mounts,
        swaps,
        services: plan.active_services(),
        network: network(plan, system),
        firewall: firewall(plan).filter(|_| !system.overridden.contains(&Setting::Firewall)),
        may_have_cloud_init: system.has_cloud_init,
        sshd: expect(plan.expects_ssh()),
        selinux: plan.settings.selinux,
        passphrases: plan.layout.passphrases(),
        waived: plan.waived.clone(),
    }
}

fn expect(required: bool) -> Expect {
    if required { Expect::Required } else { Expect::IfConfigured }
}

fn network(plan: &Plan, system: &RootFs) -> Network {
    let holds = |setting| !system.overridden.contains(&setting);
    let ip = plan.single_card_ip();
    let is_default = plan.expects_dhcp() && ip.is_none();
    Network {
        hostname: plan.settings.network.hostname.clone().filter(|_| holds(Setting::Hostname)),
        dhcp: expect(plan.expects_dhcp()),
        uses_dhcp_dns: plan.expects_dhcp()
            && ip.is_none_or(|ip| ip.v4_auto_dns)
            && holds(Setting::NameServers),
        slaac: expect(
            (is_default || ip.is_some_and(|ip| ip.v6 == Ipv6::Auto)) && holds(Setting::Ipv6),
        ),
        static_v4: ip.and_then(|ip| {
            if let Ipv4::Static(address, prefix) = ip.v4 { Some((address, prefix)) } else { None }
        }),
        static_v6: ip.and_then(|ip| {
            if let Ipv6::Static(address, prefix) = ip.v6 { Some((address, prefix)) } else { None }
        }),
        gateways: ip.map(|ip| ip.gateways.clone()).unwrap_or_default(),
        nameservers: ip.map(|ip| ip.nameservers.clone()).unwrap_or_default(),
    }
}

fn firewall(plan: &Plan) -> Option<Firewall> {
    let planned = plan.settings.firewall.as_ref().filter(|firewall| firewall.enabled)?;
    Some(Firewall {
        opened: [&planned.services[..], &planned.ports].concat(),
        closed: planned.removed_services.clone(),
        is_exhaustive: planned.trusted.is_empty(),
    })
}
