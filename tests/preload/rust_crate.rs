//! The Rust way in, from a crate outside the checkout. Its sources are in `tests/outside/`.

use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Duration;
use std::{env, fs};

use crate::process::host_copies;
use crate::programs::git;
use crate::report::allocated_in;
use crate::support::{Run, cargo, installed, library, plain, program, scratch, workspace};
use crate::symbols::exported;

const MANIFEST: &str = r#"
[package]
name = "outside"
edition = "2024"

[lib]
name = "plugin"
path = "plugin.rs"
crate-type = ["cdylib"]

[[bin]]
name = "app"
path = "app.rs"

[[bin]]
name = "steps"
path = "steps.rs"

[dependencies]
libc = "0.2"
quarry-alloc = { git = "file://ORIGIN" }
"#;

/// Commits the working tree, as it is now, to a new repository.
fn publish(origin: &Path) {
    fs::create_dir(origin).unwrap();
    git(origin, "init");
    let git_dir = origin.join(".git");
    plain("git")
        .args(["--work-tree=.", "add", "--all"])
        .env("GIT_DIR", &git_dir)
        .env("GIT_INDEX_FILE", git_dir.join("index"))
        .current_dir(workspace())
        .succeeds();
    git(origin, "commit --message snapshot");
}

/// Makes a Cargo home that shares the user's downloads, but keeps our clone out of theirs.
fn borrow_cargo_home(home: &Path) {
    let users = env::var_os("CARGO_HOME").map(PathBuf::from);
    let users = users.unwrap_or_else(|| Path::new(&env::var_os("HOME").unwrap()).join(".cargo"));
    fs::create_dir(home).unwrap();
    for shared in ["registry", "config.toml"].into_iter().filter(|name| users.join(name).exists()) {
        symlink(users.join(shared), home.join(shared)).unwrap();
    }
}

/// Builds the crate from nothing, with Cargo, rustc and the linker themselves on Quarry.
fn build() -> PathBuf {
    let directory = scratch();
    let [origin, home, package] = ["origin", "home", "outside"].map(|d| directory.path().join(d));
    publish(&origin);
    borrow_cargo_home(&home);

    fs::create_dir(&package).unwrap();
    let manifest = MANIFEST.replace("ORIGIN", origin.to_str().unwrap());
    fs::write(package.join("Cargo.toml"), manifest).unwrap();
    // The lock file pins versions that are already downloaded.
    for file in ["app.rs", "plugin.rs", "steps.rs", "../../Cargo.lock"].map(Path::new) {
        fs::copy(
            workspace().join("tests/outside").join(file),
            package.join(file.file_name().unwrap()),
        )
        .unwrap();
    }

    let target = Path::new(env!("CARGO_TARGET_TMPDIR")).join("outside");
    if target.exists() {
        fs::remove_dir_all(&target).unwrap();
    }
    cargo()
        .args(["build", "--release", "--target-dir"])
        .arg(&target)
        .env("CARGO_HOME", home)
        .env("LD_PRELOAD", library())
        .current_dir(package)
        .outcome_within(Duration::from_secs(600))
        .assert_success();
    target.join("release")
}

/// The path of a file that the build made, unless git is missing.
fn built(file: &str) -> Option<PathBuf> {
    static OUTPUT: OnceLock<PathBuf> = OnceLock::new();
    installed("git").map(|_| OUTPUT.get_or_init(build).join(file))
}

#[test]
fn a_preloaded_cargo_builds_a_program_that_runs() {
    let Some(app) = built("app") else { return };
    for options in ["", "hardened:true", "guard_sample:1"] {
        plain(&app).conf(options).passes();
    }
}

#[test]
fn the_program_prints_the_report() {
    let Some(app) = built("app") else { return };
    let run = plain(&app).env("QUARRY_STATS", "json").conf("narenas:3").succeeds();
    let (report, leaked) = (run.json_report(), run.numbers()[0]);
    assert!((leaked..leaked + (64 << 10)).contains(&allocated_in(&report)), "{run}");
    assert_eq!(report["options"]["narenas"], 3);

    let run = plain(&app).env("QUARRY_STATS", "1").succeeds();
    assert!(run.stderr.contains("allocated"), "{run}");
}

#[test]
fn the_program_runs_with_the_library_preloaded_as_well() {
    let Some(app) = built("app") else { return };
    plain(app).env("LD_PRELOAD", library()).passes();
}

#[test]
fn each_heap_of_a_process_has_its_own_files() {
    let Some(app) = built("app") else { return };
    let folder = scratch();
    let mut command = plain(app);
    command.env("LD_PRELOAD", library()).conf("stats_file:s.json,prof,prof_final");
    let leaked = command.current_dir(&folder).succeeds().numbers()[0];
    let allocated = |file| {
        let report = fs::read_to_string(folder.path().join(file)).unwrap();
        allocated_in(&serde_json::from_str(&report).unwrap())
    };
    assert!(allocated("s.json") >= leaked && allocated("s.json.libquarry") < leaked);
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 4);
}

/// Every count includes the `ret`, which code that inlines the Rust paths does not have.
#[test]
#[cfg(target_arch = "x86_64")]
fn the_fast_paths_stay_short_and_use_no_stack() {
    let Some(steps) = built("steps") else { return };
    let run = plain(steps).env("LD_PRELOAD", library()).succeeds();
    let limits = [
        ("malloc", 16),
        ("free", 27),
        ("new", 16),
        ("sized delete", 29),
        ("alloc", 11),
        ("dealloc", 11),
    ];
    let numbers = run.numbers();
    assert_eq!(numbers.len(), 2 * limits.len(), "{run}");
    for ((name, most), pair) in limits.into_iter().zip(numbers.chunks_exact(2)) {
        let (instructions, stack) = (pair[0], pair[1]);
        assert!((5..=most).contains(&instructions) && stack == 0, "{name}: {run}");
    }
}

#[test]
fn no_c_symbol_is_exported() {
    let (Some(app), Some(plugin)) = (built("app"), built("libplugin.so")) else { return };
    assert_eq!(Vec::from_iter(exported(&app)), [""; 0]);
    assert_eq!(Vec::from_iter(exported(&plugin)), ["plugin_work"]);
}

#[test]
fn thirty_plugins_each_embed_quarry() {
    let Some(plugin) = built("libplugin.so") else { return };
    let host = || plain(program("process/plugins.c"));
    host_copies(host().arg("open_and_call"), &plugin, 30);
    host_copies(host().arg("open_and_call").env("LD_PRELOAD", library()), &plugin, 30);
}

#[test]
fn a_plugin_is_closed_before_a_thread_exits() {
    let Some(plugin) = built("libplugin.so") else { return };
    for options in ["", "background_thread:true,dirty_decay_ms:1"] {
        let mut host = plain(program("process/plugins.c"));
        host_copies(host.arg("close_before_a_thread_exits").conf(options), &plugin, 2);
    }
}
