//! Resident memory over time, through a spike, a steady load and an idle spell.

use std::path::Path;
use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::chart::rss::{self, Curve};
use crate::field::Entrant;
use crate::{process, report, tools};

/// Each phase, and the second at which it ends. The steady one outlasts jemalloc's 10 s decay.
const PHASES: [(&str, u32); 3] = [("spike", 3), ("steady", 15), ("idle", 20)];

/// The moments that the table shows, in seconds.
const MOMENTS: [(&str, u32); 4] = [
    ("end of spike", PHASES[0].1),
    ("2 s later", PHASES[0].1 + 2),
    ("end of steady", PHASES[1].1),
    ("end of idle", PHASES[2].1),
];

/// Seconds, MiB resident and MiB that the program holds.
type Sample = [f64; 3];

pub fn run(field: &[Entrant], record: bool) -> Result<()> {
    let traces = trace_all(field, &tools::compiled("footprint.c")?)?;
    let curve = |name: &str, trace: &[Sample], column: usize| Curve {
        name: name.to_owned(),
        points: trace.iter().map(|sample| (sample[0], sample[column])).collect(),
    };
    let held = curve("live data", &traces[0], 2);
    let resident: Vec<Curve> =
        field.iter().zip(&traces).map(|(entrant, trace)| curve(&entrant.name, trace, 1)).collect();

    let mut table = report::header("MiB", MOMENTS.map(|(title, _)| title));
    for curve in [&held].into_iter().chain(&resident) {
        let before = |second| curve.points.iter().rfind(|point| point.0 < f64::from(second));
        let cells = MOMENTS.iter().filter_map(|&(_, second)| before(second));
        table += &report::row(&curve.name, cells.map(|(_, mib)| format!("{mib:.0}")));
    }
    println!("\n{table}");

    let path = if record { tools::in_checkout("docs/rss.svg") } else { tools::scratch("rss.svg")? };
    rss::draw(&path, &resident, &held, &PHASES, &report::machine()?)?;
    if record {
        report::publish("rss", &format!("![Resident memory over time](rss.svg)\n\n{table}"), 1)?;
    }
    Ok(())
}

/// The processes mostly sleep, so they can overlap as long as their spikes do not.
fn trace_all(field: &[Entrant], program: &Path) -> Result<Vec<Vec<Sample>>> {
    thread::scope(|scope| {
        let mut running = Vec::new();
        for entrant in field {
            report::progress(&format!("rss: starting {}", entrant.name));
            running.push(scope.spawn(|| trace(entrant, program)));
            thread::sleep(Duration::from_secs(PHASES[0].1.into()));
        }
        report::progress("rss: waiting for the last to finish");
        let traces = running.into_iter().map(|run| run.join().expect("no panic")).collect();
        report::progress("");
        traces
    })
}

fn trace(entrant: &Entrant, program: &Path) -> Result<Vec<Sample>> {
    let mut command = process::preloaded(&entrant.file, program);
    command.args(PHASES.map(|(_, end)| end.to_string()));
    Ok(process::numbers(&process::measure(command)?.output)?.as_chunks().0.to_vec())
}
