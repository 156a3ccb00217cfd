//! A name server that knows one name, and a web server that has one page.

use std::io::{Read, Write};
use std::net::{Ipv4Addr, Ipv6Addr, TcpListener, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use anyhow::Result;

pub(in crate::vm) const NAME: &str = "smoke-test.ksbake.example";
pub(in crate::vm) const ANSWER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 77);
pub(in crate::vm) const PAGE: &str = "Served to the smoke test.";

/// The size of a DNS message's header (RFC 1035, section 4.1).
const HEADER_BYTES: usize = 12;
const ADDRESS_QUESTION: [u8; 4] = [0, 1, 0, 1];
const NO_SUCH_NAME: u8 = 3;

pub(super) struct Servers {
    names: Vec<UdpSocket>,
    web: Vec<TcpListener>,
}

impl Servers {
    /// Binds both servers to the loopback address. The name server also listens on `extra_addresses`.
    pub(super) fn bind(extra_addresses: &[Ipv4Addr]) -> Result<Self> {
        let mut names = vec![UdpSocket::bind((Ipv4Addr::LOCALHOST, 53))?];
        names.extend(extra_addresses.iter().flat_map(|address| UdpSocket::bind((*address, 53))));
        let mut web = vec![TcpListener::bind((Ipv4Addr::LOCALHOST, 80))?];
        web.extend(TcpListener::bind((Ipv6Addr::LOCALHOST, 80)));
        names.iter().try_for_each(|socket| socket.set_nonblocking(true))?;
        web.iter().try_for_each(|socket| socket.set_nonblocking(true))?;
        Ok(Self { names, web })
    }

    /// Serves requests until `done` is set. Errors are ignored, because a guest that gets no answer fails its check.
    pub(super) fn run(&self, done: &AtomicBool) {
        let mut buffer = [0; 1500];
        while !done.load(Ordering::SeqCst) {
            for socket in &self.names {
                if let Ok((length, client)) = socket.recv_from(&mut buffer)
                    && let Some(reply) = answer(&buffer[..length])
                {
                    let _ = socket.send_to(&reply, client);
                }
            }
            for (mut stream, _) in self.web.iter().flat_map(TcpListener::accept) {
                // Closing with an unread request would reset the connection.
                let _ = stream
                    .set_read_timeout(Some(Duration::from_secs(5)))
                    .and_then(|()| stream.read(&mut buffer));
                let _ = write!(stream, "HTTP/1.0 200 OK\r\n\r\n{PAGE}\n");
            }
            std::thread::sleep(Duration::from_millis(10));
        }
    }
}

fn answer(query: &[u8]) -> Option<Vec<u8>> {
    let (header, rest) = query.split_at_checked(HEADER_BYTES)?;
    let question =
        rest.get(..rest.iter().position(|&byte| byte == 0)? + 1 + ADDRESS_QUESTION.len())?;
    let (name, kind) = question.split_at(question.len() - ADDRESS_QUESTION.len());
    let ours: Vec<u8> = NAME
        .split('.')
        .chain([""])
        .flat_map(|label| [label.len() as u8].into_iter().chain(label.bytes()))
        .collect();
    let is_known = name.eq_ignore_ascii_case(&ours);
    let has_record = is_known && kind == ADDRESS_QUESTION;

    // The header marks a response with recursion, and counts one question and either one answer or none.
    let flags = [
        0x81,
        if is_known { 0x80 } else { 0x80 | NO_SUCH_NAME },
        0,
        1,
        0,
        has_record.into(),
        0,
        0,
        0,
        0,
    ];
    let mut reply = [&header[..2], &flags, question].concat();
    if has_record {
        // The record holds a pointer to the question's name, its type and class, a TTL of zero, and a 4-byte address.
        reply.extend(
            [
                &[0xc0, HEADER_BYTES as u8][..],
                &ADDRESS_QUESTION,
                &[0, 0, 0, 0, 0, 4],
                &ANSWER.octets(),
            ]
            .concat(),
        );
    }
    Some(reply)
}
