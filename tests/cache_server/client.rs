//! Starts the server, and talks to it.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::OnceLock;
use std::time::Duration;

use crate::support::{Run, Server, cargo, free_port, plain, workspace};

/// `cargo test --test cache_server` alone does not build examples.
pub fn executable() -> &'static Path {
    static EXECUTABLE: OnceLock<PathBuf> = OnceLock::new();
    EXECUTABLE.get_or_init(|| {
        let target = Path::new(env!("CARGO_TARGET_TMPDIR")).parent().unwrap();
        cargo()
            .args(["build", "--example", "cache_server", "--target-dir"])
            .arg(target)
            .current_dir(workspace())
            .outcome_within(Duration::from_secs(600))
            .assert_success();
        target.join("debug/examples/cache_server")
    })
}

pub struct Cache {
    pub server: Server,
    pub port: u16,
}

impl Cache {
    pub fn start(arguments: &[&str]) -> Self {
        Self::start_with(plain(executable()).args(arguments))
    }

    pub fn start_with(command: &mut Command) -> Self {
        let port = free_port();
        let server = Server::start(command.arg(format!("--listen=127.0.0.1:{port}")), port);
        Self { server, port }
    }

    pub fn connect(&self) -> Client {
        Client(self.server.connect())
    }
}

pub struct Client(pub BufReader<TcpStream>);

impl Client {
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) {
        self.0.get_mut().write_all(bytes.as_ref()).unwrap();
    }

    /// The next line with its ending; empty once the server has closed the connection.
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line
    }

    #[track_caller]
    pub fn expect(&mut self, reply: &str) {
        let lines: String = reply.lines().map(|_| self.line()).collect();
        assert_eq!(lines, reply);
    }

    #[track_caller]
    pub fn exchange(&mut self, request: impl AsRef<[u8]>, reply: &str) {
        self.send(request);
        self.expect(reply);
    }

    /// Returns the reply.
    pub fn set(&mut self, key: &str, value: &[u8]) -> String {
        self.send(
            [format!("set {key} 0 0 {}\r\n", value.len()).as_bytes(), value, b"\r\n"].concat(),
        );
        self.line()
    }

    pub fn get(&mut self, key: &str) -> Option<Vec<u8>> {
        self.send(format!("get {key}\r\n"));
        self.value().inspect(|_| self.expect("END\r\n"))
    }

    /// The next value of a reply to `get`, or none at its end.
    pub fn value(&mut self) -> Option<Vec<u8>> {
        let line = self.line();
        if line == "END\r\n" {
            return None;
        }
        assert!(line.starts_with("VALUE "), "{line:?}");
        let mut value = vec![0; line.split_whitespace().last().unwrap().parse().unwrap()];
        self.0.read_exact(&mut value).unwrap();
        self.expect("\r\n");
        Some(value)
    }

    pub fn stat(&mut self, name: &str) -> usize {
        self.send("stats\r\n");
        let lines: Vec<_> = std::iter::repeat_with(|| self.line())
            .take_while(|line| line.starts_with("STAT"))
            .collect();
        let value = lines.iter().find_map(|line| line.strip_prefix(&format!("STAT {name} ")));
        value.unwrap().trim_end().parse().unwrap()
    }
}
