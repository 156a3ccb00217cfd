//! Runs a web server on the loopback interface, which lives as long as the test's process.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::Path;

use openssl::ssl::{SslAcceptor, SslFiletype, SslMethod, SslVerifyMode};

type Answer = (&'static str, Vec<u8>);

/// Starts a server and returns its `HOST:PORT`. `answer` gets a request's path and all its lines,
/// and returns the status and the body.
pub fn serve(answer: impl Fn(&str, &[String]) -> Answer + Send + 'static) -> String {
    listen(move |mut stream| respond(&mut stream, &answer))
}

fn listen(handle: impl Fn(TcpStream) + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || listener.incoming().flatten().for_each(handle));
    address
}

fn respond(stream: &mut (impl Read + Write), answer: impl Fn(&str, &[String]) -> Answer) {
    let lines = BufReader::new(&mut *stream).lines().map_while(Result::ok);
    let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let Some(path) = request.first().and_then(|line| line.split(' ').nth(1)) else { return };
    let (status, body) = answer(path, &request);
    let length = if status.contains("Content-Length") {
        String::new()
    } else {
        format!("\r\nContent-Length: {}", body.len())
    };
    // A client may hang up early.
    let _ =
        write!(stream, "HTTP/1.0 {status}{length}\r\n\r\n").and_then(|()| stream.write_all(&body));
}

fn file_in(folder: &Path, path: &str) -> Answer {
    let path = path.strip_prefix("http://").map_or(path, |rest| &rest[rest.find('/').unwrap()..]);
    let name = path.split('?').next().unwrap().trim_start_matches('/');
    std::fs::read(folder.join(name)).map_or(("404 Not Found", Vec::new()), |body| ("200 OK", body))
}

/// Serves the files in `folder`, also to a client that uses the server as a proxy. Returns the
/// server's URL, with no final slash.
pub fn serve_folder(folder: &Path) -> String {
    let folder = folder.to_owned();
    format!("http://{}", serve(move |path, _| file_in(&folder, path)))
}

/// Serves the files in `folder` over HTTPS, to no client but one with the right certificate.
/// Returns the server's URL. `keys` gets `server.pem` to trust, `client.pem` and `client.key`.
pub fn serve_folder_to_subscriber(folder: &Path, keys: &Path) -> String {
    crate::shell(
        keys,
        "for name in server client; do
            openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=$name -keyout $name.key -out $name.pem \
                -addext subjectAltName=DNS:localhost
        done",
    );
    let mut tls = SslAcceptor::mozilla_intermediate_v5(SslMethod::tls()).unwrap();
    tls.set_certificate_chain_file(keys.join("server.pem")).unwrap();
    tls.set_private_key_file(keys.join("server.key"), SslFiletype::PEM).unwrap();
    tls.set_ca_file(keys.join("client.pem")).unwrap();
    tls.set_verify(SslVerifyMode::PEER | SslVerifyMode::FAIL_IF_NO_PEER_CERT);
    tls.set_session_id_context(b"test").unwrap();
    let (tls, folder) = (tls.build(), folder.to_owned());
    let address = listen(move |stream| {
        if let Ok(mut stream) = tls.accept(stream) {
            respond(&mut stream, |path, _| file_in(&folder, path));
            let _ = stream.shutdown();
        }
    });
    format!("https://{}", address.replace("127.0.0.1", "localhost"))
}
