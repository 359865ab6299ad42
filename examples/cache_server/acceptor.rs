//! The thread that accepts connections and deals them to the workers in turn.

use std::io::{self, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::Server;
use crate::buffer::Buffer;
use crate::connection::Connection;
use crate::worker::Inbox;

const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(10);

pub fn run(server: &Server, listener: &TcpListener, workers: &[Inbox]) -> io::Result<()> {
    // When descriptors run out, closing this one lets us accept a client and tell it so.
    let mut spare = Some(listener.try_clone()?);
    println!("listening on {}", listener.local_addr()?);

    for worker in workers.iter().cycle() {
        let stream = accept(listener, &mut spare);
        let buffers = Buffer::new(&server.buffers).zip(Buffer::new(&server.buffers));
        match buffers.filter(|_| spare.is_some()) {
            Some((input, output)) => worker.deliver(Connection::new(stream, input, output))?,
            // The client may have gone already, and is being dropped anyway.
            None => _ = (&stream).write_all(b"ERROR Too many open connections\r\n"),
        }
    }
    Ok(())
}

/// Waits for a client. If `spare` is none afterwards, the client has the last descriptor.
fn accept(listener: &TcpListener, spare: &mut Option<TcpListener>) -> TcpStream {
    loop {
        match listener.accept() {
            Ok((stream, _)) => {
                *spare = spare.take().or_else(|| listener.try_clone().ok());
                if stream.set_nonblocking(true).and(stream.set_nodelay(true)).is_ok() {
                    return stream;
                }
            }
            Err(_) if spare.is_some() => *spare = None,
            Err(_) => std::thread::sleep(PAUSE_AFTER_ERROR),
        }
    }
}
