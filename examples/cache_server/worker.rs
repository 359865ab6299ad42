//! A worker: one event loop over its own connections.

use std::collections::VecDeque;
use std::io;
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use mio::{Events, Interest, Poll, Token, Waker};
use quarry_alloc::Pool;
use slab::Slab;

use crate::Server;
use crate::connection::{Connection, Turn};

const WAKE_UP: Token = Token(usize::MAX);

/// The acceptor's end of a worker: a queue and a wake-up.
pub struct Inbox {
    queue: SyncSender<Connection>,
    waker: Waker,
}

impl Inbox {
    pub fn deliver(&self, connection: Connection) -> io::Result<()> {
        self.queue.send(connection).map_err(|_| io::Error::other("a worker has stopped"))?;
        self.waker.wake()
    }
}

struct Client {
    connection: Connection,
    /// Whether it is in `Worker::ready`.
    is_ready: bool,
}

/// Every collection has its full size from the start: growing one could fail at the memory limit.
struct Worker {
    poll: Poll,
    events: Events,
    arrivals: Receiver<Connection>,
    clients: Slab<Client>,
    ready: VecDeque<usize>,
}

pub fn spawn(server: &'static Server) -> io::Result<Inbox> {
    let poll = Poll::new()?;
    let waker = Waker::new(poll.registry(), WAKE_UP)?;
    let (queue, arrivals) = mpsc::sync_channel(128);
    let most = server.options.max_connections;
    let (clients, ready) = (Slab::with_capacity(most), VecDeque::with_capacity(most));
    let mut worker = Worker { poll, events: Events::with_capacity(256), arrivals, clients, ready };
    std::thread::Builder::new().name("worker".into()).spawn(move || {
        let mut scratch = Pool::new();
        loop {
            worker.wait();
            worker.admit_arrivals();
            worker.give_turns(server, &mut scratch);
        }
    })?;
    Ok(Inbox { queue, waker })
}

impl Worker {
    /// Queues the clients that have news, and sleeps only if none has work left.
    fn wait(&mut self) {
        let timeout = (!self.ready.is_empty()).then_some(Duration::ZERO);
        if let Err(error) = self.poll.poll(&mut self.events, timeout) {
            assert_eq!(error.kind(), io::ErrorKind::Interrupted, "cannot poll: {error}");
        }
        for Token(id) in self.events.iter().map(|event| event.token()) {
            if let Some(client) = self.clients.get_mut(id).filter(|client| !client.is_ready) {
                client.is_ready = true;
                self.ready.push_back(id);
            }
        }
    }

    fn admit_arrivals(&mut self) {
        for mut connection in self.arrivals.try_iter() {
            let slot = self.clients.vacant_entry();
            let (token, both) = (Token(slot.key()), Interest::READABLE | Interest::WRITABLE);
            if self.poll.registry().register(&mut connection.stream, token, both).is_ok() {
                slot.insert(Client { connection, is_ready: false });
            }
        }
    }

    fn give_turns(&mut self, server: &Server, scratch: &mut Pool) {
        for _ in 0..self.ready.len() {
            let Some(id) = self.ready.pop_front() else { break };
            match self.clients[id].connection.take_turn(server, scratch) {
                Turn::Yielded => self.ready.push_back(id),
                Turn::Blocked => self.clients[id].is_ready = false,
                Turn::Closed => drop(self.clients.remove(id)),
            }
        }
    }
}
