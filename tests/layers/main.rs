//! Crates and modules import only downward, and only the platform knows the system.
//!
//! It reads paths, so it does not see a call of a method that a higher module adds to a lower type.

mod breaches;
mod imports;
mod rules;
mod source;

use std::fs;
use std::path::Path;
use std::process::Command;

use rules::{Layers, check_modules, check_portable, row_of, upward};
use serde_json::Value;
use source::Crate;

const CRATES: Layers = &[
    "quarry-platform",
    "quarry-chunk",
    "quarry-arena",
    "quarry-tcache",
    "quarry-profile",
    "quarry-alloc",
    "quarry-shim",
    "quarry-command",
];

/// Each crate's sources, and the modules at the top of them.
const MODULES: [(&str, Layers); CRATES.len()] = [
    ("platform/src", &["base", "sys", "os host", "sync fault", "lock once_ptr"]),
    (
        "chunk/src",
        &[
            "sizes pages level fit canary",
            "page_set page_map record",
            "radix",
            "advice extent",
            "recycler",
        ],
    ),
    ("arena/src", &["layout", "accounts", "store", "policy", "blocks", "validate"]),
    (
        "tcache/src",
        &[
            "sync settings meter poison ward",
            "budget claim depth doorbell stacks",
            "annex help",
            "cache",
            "storage roster",
            "local theft",
            "round",
        ],
    ),
    ("profile/src", &["model", "read names", "pprof"]),
    (
        "src",
        &[
            "forwarding settings thread_state",
            "observers",
            "engine",
            "reports",
            "process",
            "api regions",
        ],
    ),
    (
        "shim/src",
        &[
            "errno options tls",
            "next tuning",
            "malloc aligned",
            "deep_bind",
            "cxx glibc jemalloc pool",
        ],
    ),
    ("command/src", &["units console", "report", "output", "arguments", "run"]),
];

/// Lazy start-up.
const HOOK: [&str; 2] = ["engine::start_hook", "process::start"];

const WORKSPACE: &str = env!("CARGO_MANIFEST_DIR");

/// Each crate has a row to itself, so a circle has a step that goes up.
fn check_crates(dependencies: &[(&str, &str)]) -> Vec<String> {
    let check = |&(from, to): &(&str, &str)| {
        let stray = [from, to].into_iter().find(|name| row_of(CRATES, name).is_none());
        let is_upward = upward(CRATES, from, to);
        let stray = stray.map(|name| format!("{name} is in no layer"));
        stray.or_else(|| is_upward.then(|| format!("{from} depends upward on {to}")))
    };
    dependencies.iter().filter_map(check).collect()
}

#[test]
fn crates_depend_only_downward() {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args(["metadata", "--no-deps", "--format-version=1"]).current_dir(WORKSPACE);
    let metadata: Value = serde_json::from_slice(&cargo.output().unwrap().stdout).unwrap();
    let packages = metadata["packages"].as_array().unwrap();
    assert_eq!(packages.len(), CRATES.len());
    let mut dependencies = Vec::new();
    for package in packages {
        let all = package["dependencies"].as_array().unwrap();
        for own in all.iter().filter(|dependency| dependency["path"].is_string()) {
            dependencies.push((package["name"].as_str().unwrap(), own["name"].as_str().unwrap()));
        }
    }
    assert!(dependencies.len() >= CRATES.len() - 1);
    assert_eq!(check_crates(&dependencies), [""; 0]);
}

#[test]
fn modules_import_only_downward_and_leave_the_system_to_the_platform() {
    let mut breaches = Vec::new();
    for (folder, layers) in MODULES {
        let text =
            |file: &str| fs::read_to_string(Path::new(WORKSPACE).join(folder).join(file)).ok();
        let read = |file: &str| text(file).or_else(|| text("main.rs").filter(|_| file == "lib.rs"));
        let source = Crate::read(&read);
        let mut found = check_modules(&source, layers, (folder == "src").then_some(HOOK));
        // The C library and the command are for Linux alone.
        if !["shim/src", "command/src"].contains(&folder) {
            found.extend(check_portable(&source, (folder == "platform/src").then_some("sys")));
        }
        breaches.extend(found.iter().map(|breach| format!("{folder}: {breach}")));
    }
    assert!(breaches.is_empty(), "{}", breaches.join("\n"));
}
