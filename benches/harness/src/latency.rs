//! The slowest calls of `malloc` and `free`.

use anyhow::{Result, ensure};

use crate::field::Entrant;
use crate::standings::median;
use crate::{process, race, report, tools};

/// What `latency.c` prints, in order.
const COLUMNS: [&str; 5] = ["median", "p99", "p99.9", "p99.99", "worst"];

pub fn run(field: &[Entrant], runs: u16, record: bool) -> Result<()> {
    let program = tools::compiled("latency.c")?;
    let samples = race::take_turns("latency", field, runs, |entrant| {
        let run = process::measure(process::preloaded(&entrant.file, &program))?;
        let nanoseconds = process::numbers(&run.output)?;
        ensure!(nanoseconds.len() == COLUMNS.len(), "unexpected output: {}", run.output);
        Ok(nanoseconds)
    })?;

    let mut table = report::header("µs a call", COLUMNS);
    for (entrant, samples) in field.iter().zip(samples) {
        let cell =
            |column: usize| format!("{:.2}", median(samples.iter().map(|run| run[column])) / 1e3);
        table += &report::row(&entrant.name, (0..COLUMNS.len()).map(cell));
    }
    println!("\n{table}");
    if record {
        report::publish("latency", &table, runs)?;
    }
    Ok(())
}
