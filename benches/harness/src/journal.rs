//! Keeps recorded heats between commands, so that a race can be recorded a few workloads at a time.

use std::fs;
use std::path::PathBuf;

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::field::{Entrant, WayIn};
use crate::standings::{self, Heat};
use crate::{chart, report, tools, workloads};

#[derive(Default, Deserialize, Serialize)]
struct Journal {
    /// The fingerprint of the Quarry that was measured.
    build: u64,
    runs: u16,
    heats: Vec<Heat>,
}

impl Journal {
    fn path(way_in: WayIn) -> Result<PathBuf> {
        tools::scratch(&format!("{}.json", way_in.name()))
    }

    fn load(way_in: WayIn) -> Result<Self> {
        let saved = fs::read(Self::path(way_in)?).unwrap_or_default();
        Ok(serde_json::from_slice(&saved).unwrap_or_default())
    }

    fn missing(&self, way_in: WayIn) -> Vec<&'static str> {
        let recorded = |name: &str| self.heats.iter().any(|heat| heat.workload == name);
        workloads::names(way_in).iter().copied().filter(|name| !recorded(name)).collect()
    }
}

/// Adds heats to those of the same build, and publishes the race if that completes it.
pub fn record(way_in: WayIn, quarry: &Entrant, runs: u16, mut heats: Vec<Heat>) -> Result<()> {
    let build = tools::fingerprint(&[&quarry.file])?;
    let earlier = Journal::load(way_in)?;
    if (earlier.build, earlier.runs) == (build, runs) {
        heats.extend(earlier.heats);
    }
    // The new heats come first, so they are the ones found.
    let newest =
        |name: &&str| Some(heats.remove(heats.iter().position(|heat| heat.workload == *name)?));
    let journal = Journal {
        build,
        runs,
        heats: workloads::names(way_in).iter().filter_map(newest).collect(),
    };
    fs::write(Journal::path(way_in)?, serde_json::to_vec(&journal)?)?;

    let missing = journal.missing(way_in);
    if !missing.is_empty() {
        eprintln!("still to record with this build: --only {}", missing.join(","));
        return Ok(());
    }
    report::publish(way_in.name(), &standings::table(&journal.heats), runs)?;
    draw_chart()
}

fn draw_chart() -> Result<()> {
    let (preload, rust) = (Journal::load(WayIn::Preload)?, Journal::load(WayIn::Rust)?);
    if !(preload.missing(WayIn::Preload).is_empty() && rust.missing(WayIn::Rust).is_empty()) {
        eprintln!("docs/race.svg is drawn once both races are recorded");
        return Ok(());
    }
    let races = [("Preloaded", &preload.heats[..]), ("Rust global allocator", &rust.heats[..])];
    chart::race::draw(&tools::in_checkout("docs/race.svg"), &races, &report::machine()?)
}
