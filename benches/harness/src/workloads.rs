//! The workloads of the two races, and the command that runs each.

use std::ffi::OsString;
use std::path::Path;
use std::process::Command;

use anyhow::{Result, ensure};

use crate::field::WayIn;
use crate::process::preloaded;
use crate::tools::{self, compiled, workload_file};

/// A workload that is built and ready to run.
pub struct Workload {
    pub name: &'static str,
    /// The program and its arguments; none for a Rust program, which each entrant has built in.
    argv: Option<Vec<OsString>>,
}

impl Workload {
    /// A program to run with each entrant preloaded.
    pub fn of_program(name: &'static str, argv: Vec<OsString>) -> Self {
        Self { name, argv: Some(argv) }
    }

    /// The command that runs this on an entrant's file.
    pub fn command(&self, file: &Path) -> Command {
        let Some(argv) = &self.argv else {
            let mut command = preloaded(Path::new(""), file);
            command.arg(self.name);
            return command;
        };
        let mut command = preloaded(file, &argv[0]);
        // Python would otherwise keep small objects in its own allocator.
        command.args(&argv[1..]).env("PYTHONMALLOC", "malloc");
        command
    }
}

pub fn names(way_in: WayIn) -> &'static [&'static str] {
    match way_in {
        WayIn::Preload => &[
            "hot", "churn", "tree", "large", "grow", "phases", "hash", "burst", "rounds",
            "inherit", "handoff", "tiny", "pipeline", "crowd", "medium", "sharing", "server",
            "traders", "startup", "c++", "python", "lua", "sqlite", "compiler",
        ],
        WayIn::Rust => &["json", "tokio", "rayon", "syn", "regex", "markdown", "bigint", "sass"],
    }
}

/// Those of the known names that are asked for, or all of them if none is.
pub fn choose(known: &[&'static str], only: &[String]) -> Result<Vec<&'static str>> {
    for name in only {
        ensure!(known.contains(&name.as_str()), "no workload {name:?}; try {}", known.join(","));
    }
    let is_chosen = |known: &&str| only.is_empty() || only.iter().any(|name| name == known);
    Ok(known.iter().copied().filter(is_chosen).collect())
}

/// Builds the named workloads, or all of them if there are no names.
pub fn select(way_in: WayIn, only: &[String]) -> Result<Vec<Workload>> {
    choose(names(way_in), only)?
        .into_iter()
        .map(|name| match way_in {
            WayIn::Preload => Ok(Workload::of_program(name, argv(name)?)),
            WayIn::Rust => Ok(Workload { name, argv: None }),
        })
        .collect()
}

fn argv(name: &str) -> Result<Vec<OsString>> {
    let installed = |program: &str, arguments: &[&str], file: &str| {
        tools::require(&[program])?;
        let words = [&[program], arguments].concat().into_iter().map(OsString::from);
        anyhow::Ok(words.chain([workload_file(file).into()]).collect())
    };
    Ok(match name {
        "inherit" | "handoff" | "tiny" | "pipeline" | "crowd" | "medium" | "sharing" | "server"
        | "traders" => {
            vec![compiled("threads.c")?.into(), name.into()]
        }
        "startup" => vec![compiled("startup.c")?.into()],
        "c++" => vec![compiled("containers.cpp")?.into()],
        "python" => vec![python()?, workload_file("records.py").into()],
        "lua" => installed("lua5.4", &[], "tables.lua")?,
        "sqlite" => installed("sqlite3", &["-batch", "-bail", "-init"], "orders.sql")?,
        "compiler" => installed("g++", &["-O1", "-S", "-o", "-"], "containers.cpp")?,
        _ => vec![compiled("one_thread.c")?.into(), name.into()],
    })
}

/// The interpreter itself: `python3` may be a version manager's shell script.
fn python() -> Result<OsString> {
    tools::require(&["python3"])?;
    let path = tools::stdout_of(
        Command::new("python3").args(["-c", "import sys; print(sys.executable)"]),
    )?;
    Ok(path.trim().into())
}
