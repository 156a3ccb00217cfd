//! Runs a web server on the loopback interface, which lives as long as the test's process.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::path::Path;

/// Starts a server and returns its `HOST:PORT`. `answer` gets a request's path and all its lines,
/// and returns the status and the body.
pub fn serve(
    answer: impl Fn(&str, &[String]) -> (&'static str, Vec<u8>) + Send + 'static,
) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let Some(path) = request.first().and_then(|line| line.split(' ').nth(1)) else {
                continue;
            };
            let (status, body) = answer(path, &request);
            // A client may hang up early.
            let _ =
                write!(stream, "HTTP/1.0 {status}\r\n\r\n").and_then(|()| stream.write_all(&body));
        }
    });
    address
}

/// Serves the files in `folder`, also to a client that uses the server as a proxy. Returns the
/// server's URL, with no final slash.
pub fn serve_folder(folder: &Path) -> String {
    let folder = folder.to_owned();
    let address = serve(move |path, _| {
        let path =
            path.strip_prefix("http://").map_or(path, |rest| &rest[rest.find('/').unwrap()..]);
        let name = path.split('?').next().unwrap().trim_start_matches('/');
        std::fs::read(folder.join(name))
            .map_or(("404 Not Found", Vec::new()), |body| ("200 OK", body))
    });
    format!("http://{address}")
}
