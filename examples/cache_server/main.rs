//! A cache that speaks memcached's text protocol, with memcached's threading model.
//!
//! Items live on Quarry's heap, request scratch in a `Pool`, and I/O buffers in a `Zone`.
//! `docs/cache-server.md` is the manual.

mod acceptor;
mod buffer;
mod connection;
mod options;
mod protocol;
mod store;
mod worker;

use std::error::Error;
use std::net::TcpListener;
use std::process::ExitCode;
use std::sync::LazyLock;

use quarry_alloc::{Quarry, Zone};

use options::Options;
use store::Store;
use worker::Inbox;

#[global_allocator]
static GLOBAL: Quarry = Quarry;

static STORE: LazyLock<Store> = LazyLock::new(Store::new);

/// What every thread can see.
struct Server {
    options: Options,
    store: &'static Store,
    /// Has room for exactly `max_connections` pairs of buffers, so it is also what counts them.
    buffers: Zone,
}

impl Server {
    fn connections(&self) -> usize {
        (self.buffers.pages() - self.buffers.free_pages()) * Zone::PAGE_SIZE / (2 * buffer::SIZE)
    }
}

fn serve(options: Options) -> Result<(), Box<dyn Error>> {
    let listener = TcpListener::bind(&options.listen)
        .map_err(|error| format!("cannot listen on {}: {error}", options.listen))?;
    let buffers = Zone::anonymous(options.max_connections * 2 * buffer::SIZE)
        .map_err(|error| format!("no memory for that many connections: {error}"))?;
    let server = &*Box::leak(Box::new(Server { options, store: &STORE, buffers }));
    quarry_alloc::on_pressure(|pressure| _ = STORE.evict(pressure.wanted));

    let workers = (0..server.options.threads).map(|_| worker::spawn(server));
    let workers: Vec<Inbox> = workers.collect::<Result<_, _>>()?;
    acceptor::run(server, &listener, &workers)?;
    Ok(())
}

fn main() -> ExitCode {
    let Err(error) = Options::from_arguments().map_err(Box::from).and_then(serve) else {
        return ExitCode::SUCCESS;
    };
    eprintln!("cache_server: {error}");
    ExitCode::FAILURE
}
