//! The heap profiler, under C and C++ programs that have no frame pointers.

use std::fs;
use std::path::PathBuf;

use tempfile::TempDir;

use crate::support::{
    Functions, Run, case, jeprof, library, linked, plain, pprof, scratch, shared_object, workspace,
};

const MIB: u64 = 1 << 20;

/// A case that has run in a folder of its own.
struct Profiled {
    program: PathBuf,
    folder: TempDir,
}

impl Profiled {
    fn run(source: &str, name: &str, options: &str) -> Self {
        Self::run_built(linked(source, &["-O2", "-fomit-frame-pointer"]), name, options)
    }

    fn run_built(program: PathBuf, name: &str, options: &str) -> Self {
        let folder = scratch();
        let options = format!("prof:true,prof_final:true,prof_prefix:out,{options}");
        plain(&program).arg(name).conf(&options).current_dir(&folder).passes();
        Self { program, folder }
    }

    fn file(&self, ending: &str) -> PathBuf {
        let mut files = fs::read_dir(&self.folder).unwrap().map(|entry| entry.unwrap().path());
        files.find(|file| file.to_str().unwrap().ends_with(ending)).expect(ending)
    }

    fn pprof(&self, flags: &[&str]) -> Option<Functions> {
        pprof(Some(&self.program), &self.file(".f.heap"), flags)
    }

    /// The tools drop frames such as `malloc` by name, so this looks at the addresses.
    fn assert_no_frame_is_quarrys(&self) {
        let text = fs::read_to_string(self.file(".f.heap")).unwrap();
        let (stacks, maps) = text.split_once("MAPPED_LIBRARIES:").unwrap();
        let hex = |digits| u64::from_str_radix(digits, 16).unwrap();
        let ours = maps
            .lines()
            .filter(|line| !line.starts_with('#') && line.ends_with(library().to_str().unwrap()));
        let ours = ours.map(|line| line.split(' ').next().unwrap().split_once('-').unwrap());
        let ours: Vec<_> = ours.map(|(start, end)| hex(start)..hex(end)).collect();
        let mut frames = stacks.split_whitespace().filter_map(|word| word.strip_prefix("0x"));
        assert!(!ours.is_empty(), "{maps}");
        assert!(frames.all(|at| !ours.iter().any(|range| range.contains(&hex(at)))), "{text}");
    }
}

fn own(functions: &Functions, name: &str) -> u64 {
    functions.get(name).map_or(0, |bytes| bytes.0)
}

#[track_caller]
fn assert_near(functions: &Functions, name: &str, truth: u64, percent: u64) {
    let estimate = own(functions, name);
    assert!(estimate.abs_diff(truth) <= truth * percent / 100, "{name}: {functions:#?}");
}

#[test]
fn both_tools_give_a_leak_to_its_function() {
    // With 2,400 samples, 15% is seven standard deviations.
    let run = Profiled::run("profile/sites.c", "leak_and_churn", "lg_prof_sample:17");
    for functions in run.pprof(&[]).into_iter().chain(jeprof(&run.program, &run.file(".f.heap"))) {
        assert_near(&functions, "leak", 300 * MIB, 15);
        assert_eq!(own(&functions, "churn"), 0);
        assert!(functions["case_leak_and_churn"].1 >= own(&functions, "leak"), "{functions:#?}");
    }
    if let Some(ever) = run.pprof(&["-sample_index=alloc_space"]) {
        assert_near(&ever, "churn", 600 * MIB, 15);
    }
}

#[test]
fn no_shape_of_use_biases_the_estimate() {
    // With 4,096 samples each, 10% is six standard deviations.
    let run = Profiled::run("profile/sites.c", "every_shape", "lg_prof_sample:14");
    let Some(functions) = run.pprof(&[]) else { return };
    for name in [
        "tiny",
        "medium",
        "huge",
        "mixed",
        "brief_thread",
        "shrunk_a_little",
        "shrunk_tiny",
        "shrunk_in_place",
        "grown",
    ] {
        assert_near(&functions, name, 64 * MIB, 10);
    }
    assert_eq!(own(&functions, "freed_elsewhere"), 0);
}

#[test]
fn seals_do_not_move_bytes_between_sites() {
    // With 4,096 samples or more, 10% is six standard deviations.
    for options in ["lg_prof_sample:12", "lg_prof_sample:12,hardened:true"] {
        let run = Profiled::run("profile/sites.c", "neighbouring_sizes", options);
        let Some(functions) = run.pprof(&[]) else { return };
        assert_near(&functions, "of_16_bytes", 16 * MIB, 10);
        assert_near(&functions, "of_24_bytes", 32 * MIB, 10);
    }
}

#[test]
fn each_c_function_is_booked_to_its_caller() {
    for options in ["lg_prof_sample:0", "lg_prof_sample:0,hardened:true"] {
        let run = Profiled::run("profile/sites.c", "every_entry", options);
        run.assert_no_frame_is_quarrys();
        let Some(mut functions) = run.pprof(&[]) else { return };
        functions.retain(|name, bytes| name.starts_with("by_") && bytes.0 == MIB);
        assert_eq!(functions.len(), 12, "{functions:#?}");
    }
}

#[test]
fn names_are_right_in_a_program_at_a_fixed_address() {
    let program = linked("profile/sites.c", &["-no-pie"]);
    let run = Profiled::run_built(program, "every_entry", "lg_prof_sample:0");
    for functions in run.pprof(&[]).into_iter().chain(jeprof(&run.program, &run.file(".f.heap"))) {
        assert_near(&functions, "by_valloc", MIB, 0);
    }
}

#[test]
fn each_form_of_new_is_booked_to_its_caller() {
    let run = Profiled::run("profile/unwinding.cpp", "every_new", "lg_prof_sample:0");
    run.assert_no_frame_is_quarrys();
    run.pprof(&[]).inspect(|functions| assert_near(functions, "by_new", 5 * MIB, 0));
}

#[test]
fn a_pause_stops_samples_but_not_frees() {
    let run = Profiled::run("profile/sites.c", "pause_and_dump", "lg_prof_sample:0,prof_active:0");
    for ending in ["named.heap", ".0.m.heap", ".1.f.heap"] {
        let Some(functions) = pprof(Some(&run.program), &run.file(ending), &[]) else { return };
        assert_near(&functions, "by_calloc", MIB, 0);
        assert_eq!(functions.values().map(|bytes| bytes.0).sum::<u64>(), MIB, "{functions:#?}");
    }
}

#[test]
fn a_profile_in_which_nothing_was_freed_can_be_a_base() {
    let late = Profiled::run("profile/sites.c", "every_entry", "lg_prof_sample:0");
    let early = Profiled::run("report/daemon.c", "hold_20", "lg_prof_sample:0");
    let empty = Profiled::run("report/exits.c", "do_nothing", "");
    for base in [early, empty] {
        let flag = format!("-base={}", base.file(".f.heap").display());
        let Some(functions) = pprof(None, &late.file(".f.heap"), &[&flag]) else { return };
        assert_eq!(
            functions.values().map(|bytes| bytes.0).sum::<u64>(),
            12 * MIB,
            "{functions:#?}"
        );
    }
}

#[test]
fn unwinding_neither_recurses_nor_deadlocks() {
    case("profile/unwinding.cpp", "beside_fork_dlopen_and_exceptions")
        .arg(shared_object("process/tls_plugin.c"))
        .conf("prof:true,lg_prof_sample:0")
        .passes();
}

#[test]
fn the_heap_works_with_many_pages_trapped() {
    for options in ["prof:true,lg_prof_sample:0", "prof:true,lg_prof_sample:12"] {
        case("api/aligned.c", "every_block_of_a_class").conf(options).passes();
        case("report/exits.c", "hold").arg("2").conf(options).passes();
    }
}

#[test]
fn an_unwritable_prefix_gets_one_warning() {
    let options = "prof:true,prof_final:true,prof_prefix:no/such/folder";
    let run = case("report/exits.c", "use_the_heap").conf(options).succeeds();
    assert!(run.stderr.lines().count() == 1 && run.stderr.contains("no/such/folder"), "{run}");
}

#[test]
fn a_stored_profile_still_opens_and_new_ones_look_like_it() {
    let stored = workspace().join("tests/stored/profile.txt");
    let run = Profiled::run("profile/sites.c", "every_entry", "lg_prof_sample:0");
    let [old, new] = [stored.clone(), run.file(".f.heap")].map(|file| {
        let text = fs::read_to_string(file).unwrap();
        text[..text.find("0x").unwrap()].replace(|c: char| c.is_ascii_digit(), "")
    });
    assert_eq!(old, new);
    let Some(functions) = pprof(None, &stored, &[]) else { return };
    assert_eq!(functions.values().map(|bytes| bytes.0).sum::<u64>(), 12 * MIB);
}
