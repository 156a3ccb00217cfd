//! Works out from a libvirt URI which host the VMs run on (libvirt's uri.rst).

use percent_encoding::percent_decode_str;
use url::Url;

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Place {
    Here,
    /// The VMs run on a host that ssh reaches with these arguments.
    BehindSsh(Vec<String>),
    /// The VMs run on a host that can be reached only through libvirt.
    Elsewhere,
}

impl Place {
    pub(super) fn of(uri: &str) -> Self {
        let Ok(url) = Url::parse(uri) else { return Self::Elsewhere };
        let parameter =
            |name| url.query_pairs().find(|(key, _)| key == name).map(|(_, value)| value);
        let transport = url.scheme().split_once('+').map(|(_, transport)| transport);
        match (transport, url.host_str().filter(|host| !host.is_empty())) {
            // A socket outside libvirt's own folders is usually the end of a tunnel.
            (None | Some("unix"), None)
                if parameter("socket").is_none_or(|socket| is_libvirt_socket(&socket)) =>
            {
                Self::Here
            }
            (Some("ssh" | "libssh" | "libssh2"), Some(host)) if parameter("command").is_none() => {
                let user = percent_decode_str(url.username()).decode_utf8_lossy();
                let options = [
                    ("-l", Some(user.into_owned()).filter(|user| !user.is_empty())),
                    ("-p", url.port().map(|port| port.to_string())),
                    ("-i", parameter("keyfile").map(String::from)),
                    (
                        "-o",
                        parameter("no_verify")
                            .filter(|value| value != "0")
                            .map(|_| "StrictHostKeyChecking=no".into()),
                    ),
                ];
                let given =
                    options.into_iter().filter_map(|(name, value)| Some([name.into(), value?]));
                let destination = ["--", host.trim_matches(['[', ']'])].map(String::from);
                Self::BehindSsh(given.flatten().chain(destination).collect())
            }
            _ => Self::Elsewhere,
        }
    }
}

fn is_libvirt_socket(socket: &str) -> bool {
    let runtime = socket.strip_prefix("/var").unwrap_or(socket).strip_prefix("/run/");
    runtime.is_some_and(|path| path.split('/').rev().nth(1) == Some("libvirt"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_uri_of_this_machine_is_here() {
        let ssh = |words: &str| Place::BehindSsh(words.split(' ').map(String::from).collect());
        let cases = [
            ("qemu:///system", Place::Here),
            ("qemu+unix:///session?socket=/run/user/7/libvirt/virtqemud-sock", Place::Here),
            ("qemu+unix:///system?socket=/tmp/tunnel", Place::Elsewhere),
            ("qemu+ext:///system?command=/bin/tunnel", Place::Elsewhere),
            ("qemu://kvm.example/system", Place::Elsewhere),
            ("qemu+tcp://127.0.0.1:16509/system", Place::Elsewhere),
            ("qemu+ssh://kvm.example/system", ssh("-- kvm.example")),
            ("qemu+ssh://a%40b@[::1]:22/system?keyfile=/k", ssh("-l a@b -p 22 -i /k -- ::1")),
        ];
        for (uri, expected) in cases {
            assert_eq!(Place::of(uri), expected, "{uri}");
        }
    }
}
