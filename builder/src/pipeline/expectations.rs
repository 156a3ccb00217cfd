//! Derives from a plan what the smoke test must find in its image.

use crate::plan::Plan;
use crate::plan::settings::{Ipv4, Ipv6};
use crate::vm::{Expect, Expectations, Firewall, Mount, Network};

pub(crate) fn of(plan: &Plan) -> Expectations {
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
        network: network(plan),
        firewall: firewall(plan),
        sshd: expect(plan.expects_ssh()),
        guest_agent: Expect::IfConfigured,
        selinux: plan.settings.selinux,
        passphrases: plan.layout.passphrases(),
        waived: plan.waived.clone(),
        ..Default::default()
    }
}

fn expect(required: bool) -> Expect {
    if required { Expect::Required } else { Expect::IfConfigured }
}

fn network(plan: &Plan) -> Network {
    let ip = plan.single_card_ip();
    let is_default = plan.expects_dhcp() && ip.is_none();
    Network {
        hostname: plan
            .settings
            .network
            .hostname
            .clone()
            .filter(|_| !plan.scripts_mention("hostname")),
        dhcp: expect(plan.expects_dhcp()),
        uses_dhcp_dns: plan.expects_dhcp()
            && ip.is_none_or(|ip| ip.v4_auto_dns)
            && !plan.scripts_mention("dns"),
        slaac: expect(
            (is_default || ip.is_some_and(|ip| ip.v6 == Ipv6::Auto))
                && !plan.scripts_mention("ipv6"),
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
    let planned = plan
        .settings
        .firewall
        .as_ref()
        .filter(|firewall| firewall.enabled && !plan.scripts_mention("firewall"))?;
    Some(Firewall {
        opened: [&planned.services[..], &planned.ports].concat(),
        closed: planned.removed_services.clone(),
        is_exhaustive: planned.trusted.is_empty(),
    })
}
