//! An event pipeline: one thread parses JSON and sends it to another, which groups it in maps.

use std::collections::{BTreeMap, HashMap};
use std::sync::mpsc::{self, Receiver};
use std::thread;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::prose;

fn event(rng: &mut Rng, id: usize) -> String {
    let items: Vec<Value> = (0..rng.usize(1..5))
        .map(|_| json!({ "sku": prose::word(rng), "quantity": rng.u64(1..9) }))
        .collect();
    json!({
        "id": id,
        "user": format!("user-{}", rng.u32(..4000)),
        "note": prose::sentence(rng),
        "tags": prose::words(rng, 3),
        "items": items,
    })
    .to_string()
}

/// Keeps each user's last few events, and a count for each tag.
fn aggregate(batches: Receiver<Vec<Value>>) -> usize {
    let mut by_user: HashMap<String, Vec<Value>> = HashMap::new();
    let mut tag_counts: BTreeMap<String, usize> = BTreeMap::new();
    let mut written = 0;
    for event in batches.into_iter().flatten() {
        for tag in event["tags"].as_array().into_iter().flatten() {
            *tag_counts.entry(tag.to_string()).or_default() += 1;
        }
        let recent = by_user.entry(event["user"].to_string()).or_default();
        recent.push(event);
        if recent.len() == 8 {
            written += Value::Array(std::mem::take(recent)).to_string().len();
        }
    }
    written + tag_counts.len()
}

pub fn run() -> usize {
    let mut rng = Rng::with_seed(1);
    let lines: Vec<String> = (0..10_000).map(|id| event(&mut rng, id)).collect();
    let (sender, batches) = mpsc::sync_channel(16);
    let aggregator = thread::spawn(|| aggregate(batches));
    for batch in lines.chunks(100).cycle().take(600) {
        let events = batch.iter().map(|line| serde_json::from_str(line).expect("valid JSON"));
        sender.send(events.collect()).expect("the aggregator is running");
    }
    drop(sender);
    aggregator.join().expect("the aggregator finishes")
}
