//! A server on loopback that lives no longer than its test.

use std::fs;
use std::io::BufReader;
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use tempfile::NamedTempFile;

use super::library;
use super::run::ProcessGroup;

const PATIENCE: Duration = Duration::from_secs(30);

/// A loopback port that nothing listens on.
pub fn free_port() -> u16 {
    TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).unwrap().local_addr().unwrap().port()
}

/// A running server. Dropping it kills it and its workers.
pub struct Server {
    child: Child,
    port: u16,
    log: NamedTempFile,
    reaped: bool,
}

impl Server {
    /// Starts a command made by `plain` or `preloaded`, and waits until it listens on `port`.
    pub fn start(command: &mut Command, port: u16) -> Self {
        let log = NamedTempFile::new().unwrap();
        let stream = || log.as_file().try_clone().unwrap();
        let child = command.stdout(stream()).stderr(stream()).spawn().unwrap();
        let server = Self { child, port, log, reaped: false };
        server.wait_until("it listens", || TcpStream::connect((Ipv4Addr::LOCALHOST, port)).is_ok());
        server
    }

    /// Opens a connection on which a hang becomes an error.
    pub fn connect(&self) -> BufReader<TcpStream> {
        let stream = TcpStream::connect((Ipv4Addr::LOCALHOST, self.port)).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        BufReader::new(stream)
    }

    /// Panics unless the library under test is mapped into the server.
    pub fn assert_preloaded(&self) {
        let maps = fs::read_to_string(format!("/proc/{}/maps", self.child.id())).unwrap();
        let library = library().file_name().unwrap().to_str().unwrap();
        assert!(maps.contains(library), "{library} is not loaded");
    }

    /// Polls `done`, and panics if `what` takes too long.
    #[track_caller]
    pub fn wait_until(&self, what: &str, done: impl FnMut() -> bool) {
        assert!(eventually(done), "gave up waiting until {what}");
    }

    /// Sends a signal to the server's first process.
    pub fn signal(&self, signal: i32) {
        // SAFETY: sending a signal touches no memory.
        assert_eq!(unsafe { libc::kill(self.child.id().try_into().unwrap(), signal) }, 0);
    }

    /// Sends `signal`, expects a clean exit, and returns all that the server printed.
    pub fn stop(mut self, signal: i32) -> String {
        self.signal(signal);
        assert!(eventually(|| self.child.try_wait().unwrap().is_some()), "it does not stop");
        self.reaped = true;
        let status = self.child.wait().unwrap();
        assert!(status.success(), "the server ended with {status}");
        self.output()
    }

    fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(self.log.path()).unwrap_or_default()).into_owned()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        // Once the leader is reaped, its id may be someone else's.
        if !self.reaped {
            ProcessGroup::of(&self.child).kill();
            let _ = self.child.wait();
        }
        if thread::panicking() {
            eprintln!("--- the server's output\n{}", self.output());
        }
    }
}

fn eventually(mut done: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !done() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        thread::sleep(Duration::from_millis(10));
    }
    true
}
