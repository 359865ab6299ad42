//! Whether Quarry's cost a call and its share of metadata stay flat as the heap grows tenfold.

use std::fs;
use std::path::Path;

use anyhow::{Context, Result};
use serde::Deserialize;

use crate::field::Entrant;
use crate::{process, report, tools};

const HEAPS_MIB: [u32; 2] = [400, 4096];
const MEASURED_CALLS: u32 = 1_000_000;

/// The part of `QUARRY_STATS=json` that is needed here.
#[derive(Deserialize)]
struct Stats {
    allocated: f64,
    metadata: f64,
}

pub fn run(field: &[Entrant], record: bool) -> Result<()> {
    tools::require(&["valgrind"])?;
    let program = tools::compiled("scaling.c")?;
    let mut table = report::header("", ["live heap", "instructions", "metadata", "share"]);
    for entrant in field.iter().filter(|entrant| !entrant.is_peer) {
        for heap_mib in HEAPS_MIB {
            report::progress(&format!("scaling: {} at {heap_mib} MiB", entrant.name));
            let arguments = [heap_mib.to_string(), MEASURED_CALLS.to_string()];
            let instructions = instructions(&entrant.file, &program, &arguments)?;
            let Stats { allocated, metadata } = stats(&entrant.file, &program, &arguments)?;
            let cells = [
                format!("{heap_mib} MiB"),
                format!("{:.1} a call", instructions / f64::from(MEASURED_CALLS)),
                format!("{:.1} MiB", metadata / f64::from(1 << 20)),
                format!("{:.2}%", 100.0 * metadata / allocated),
            ];
            table += &report::row(&entrant.name, cells);
        }
    }
    report::progress("");
    println!("\n{table}");
    if record {
        report::publish("scaling", &table, 1)?;
    }
    Ok(())
}

fn instructions(library: &Path, program: &Path, arguments: &[String]) -> Result<f64> {
    let profile = tools::scratch("callgrind.out")?;
    let mut valgrind = process::preloaded(library, "valgrind");
    valgrind.args(["--tool=callgrind", "--collect-atstart=no", "--toggle-collect=measured_phase*"]);
    valgrind
        .arg(format!("--callgrind-out-file={}", profile.display()))
        .arg(program)
        .args(arguments);
    process::measure(valgrind)?;
    let profile = fs::read_to_string(profile)?;
    let total = profile.lines().find_map(|line| line.strip_prefix("totals: ")?.parse().ok());
    total.filter(|&total| total > 0.0).context("callgrind counted no instructions")
}

fn stats(library: &Path, program: &Path, arguments: &[String]) -> Result<Stats> {
    let mut command = process::preloaded(library, program);
    command.args(arguments).env("QUARRY_STATS", "json");
    let output = process::measure(command)?.output;
    serde_json::from_str(&output)
        .with_context(|| format!("expected statistics, not: {output:.400}"))
}
