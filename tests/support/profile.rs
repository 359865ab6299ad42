//! Heap profiles, as the tools that people use read them.

use std::collections::BTreeMap;
use std::path::Path;

use super::{Run, installed, plain};

/// The live bytes of each function: those that it allocated itself, and those with its callees'.
pub type Functions = BTreeMap<String, (u64, u64)>;

/// Both tools print a table of own bytes, two shares, all bytes, a share and a name.
fn table(text: &str) -> Functions {
    let row = |line: &str| {
        let words: Vec<_> = line.split_whitespace().collect();
        let bytes = |at: usize| words.get(at)?.trim_end_matches('B').parse().ok();
        Some((words.get(5..)?.join(" "), (bytes(0)?, bytes(3)?)))
    };
    text.lines().filter_map(row).collect()
}

/// What `go tool pprof` makes of a profile, unless it is missing. It reads only local files.
pub fn pprof(program: Option<&Path>, profile: &Path, flags: &[&str]) -> Option<Functions> {
    let mut go = plain(installed("go")?);
    go.args(["tool", "pprof", "-top", "-unit=B", "-nodefraction=0", "-symbolize=local"]);
    Some(table(&go.args(flags).args(program).arg(profile).succeeds().stdout))
}

/// What `jeprof` makes of a profile, unless it is missing.
pub fn jeprof(program: &Path, profile: &Path) -> Option<Functions> {
    let mut jeprof = plain(installed("jeprof")?);
    Some(table(
        &jeprof.args(["--text", "--show_bytes"]).arg(program).arg(profile).succeeds().stdout,
    ))
}
