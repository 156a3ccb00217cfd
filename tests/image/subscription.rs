//! Builds from an apt repository whose HTTPS server demands a client certificate.

use crate::support::{have, http, tool};
use crate::workshop::{Workshop, data};

#[test]
fn the_clients_key_opens_the_repository_and_reaches_no_script_or_output() {
    let Some(shop) = Workshop::open("subscription").filter(|_| have(&["dpkg-deb", "gpg"])) else {
        return;
    };
    shop.shell(&format!("mkdir tls; bash {:?} 1", data("publish.sh")));
    let url =
        http::serve_folder_to_subscriber(&shop.folder.join("repository"), &shop.folder.join("tls"));
    let (authority, key) = (shop.read("tls/server.pem"), shop.read("tls/client.key"));
    let build = |client: &str| {
        let kickstart = shop.small_kickstart(&format!(
            "part / --size=2000 --fstype=ext4\n#ksbake --repo-key=key.gpg\n\
             repo --name=own --baseurl='{url} ./' --sslcacert=/etc/pki/ca-trust/source/anchors/own.pem {client}\n\
             %certificate --filename=own.pem --type=anchor\n{authority}%end\n\
             %packages --exclude-weakdeps --excludedocs --nocore\ngreeting\n%end\n\
             %post --erroronfail\ncp -r /run/ksbake* /root\n\
             test -f /usr/bin/greeting && openssl verify /usr/local/share/ca-certificates/own.pem.crt\n%end"
        ));
        shop.build(kickstart, &["--no-test", "--compression=none"])
    };

    build("--sslclientcert=tls/client.pem --sslclientkey=tls/client.key")
        .exits(0)
        .never_says("warning");

    let (line, cache) = (key.lines().nth(2).unwrap(), shop.cache.join("v1"));
    tool(&shop.folder, "grep", ["-rlF", "-e", line, "out", cache.join("trees").to_str().unwrap()])
        .exits(1);
    build("").exits(1).says("cannot read the repositories");
    build("--sslclientcert=tls/absent.pem").exits(2).says("absent.pem");
}
