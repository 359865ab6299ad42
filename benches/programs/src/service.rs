//! A tokio service that stores JSON documents for 64 clients, over in-memory pipes.

use std::collections::HashMap;
use std::io;
use std::sync::{Arc, Mutex};

use fastrand::Rng;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader, DuplexStream};
use tokio::task::JoinSet;

use crate::prose;

#[derive(Clone, Deserialize, Serialize)]
struct Document {
    path: String,
    headers: HashMap<String, String>,
    lines: Vec<String>,
}

type Store = Arc<Mutex<HashMap<String, Document>>>;

/// Stores a document, and answers with the one that it replaced.
async fn handle(request: String, store: Store) -> io::Result<String> {
    let document: Document = serde_json::from_str(&request)?;
    let previous = store.lock().expect("no panic").insert(document.path.clone(), document);
    Ok(serde_json::to_string(&previous)? + "\n")
}

async fn serve(connection: DuplexStream, store: Store) -> io::Result<()> {
    let mut requests = BufReader::new(connection).lines();
    while let Some(request) = requests.next_line().await? {
        let response = tokio::spawn(handle(request, store.clone())).await??;
        requests.get_mut().write_all(response.as_bytes()).await?;
    }
    Ok(())
}

async fn client(id: u64, connection: DuplexStream) -> io::Result<usize> {
    let mut rng = Rng::with_seed(id);
    let mut responses = BufReader::new(connection).lines();
    let mut lines_seen = 0;
    for _ in 0..900 {
        let document = Document {
            path: format!("/clients/{id}/documents/{}", rng.u32(..200)),
            headers: (0..4).map(|n| (format!("x-header-{n}"), prose::word(&mut rng))).collect(),
            lines: (0..rng.usize(1..6)).map(|_| prose::sentence(&mut rng)).collect(),
        };
        let request = serde_json::to_string(&document)? + "\n";
        responses.get_mut().write_all(request.as_bytes()).await?;
        let response = responses.next_line().await?.ok_or(io::ErrorKind::UnexpectedEof)?;
        let previous: Option<Document> = serde_json::from_str(&response)?;
        lines_seen += previous.map_or(0, |document| document.lines.len());
    }
    Ok(lines_seen)
}

pub fn run() -> usize {
    let runtime = tokio::runtime::Runtime::new().expect("a runtime");
    runtime.block_on(async {
        let store = Store::default();
        let mut clients = JoinSet::new();
        for id in 0..64 {
            let (near, far) = tokio::io::duplex(4096);
            tokio::spawn(serve(far, store.clone()));
            clients.spawn(client(id, near));
        }
        clients.join_all().await.into_iter().map(|seen| seen.expect("a served client")).sum()
    })
}
