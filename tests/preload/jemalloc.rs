//! jemalloc's extended API.

use std::path::Path;
use std::process::Command;

use crate::support::{
    Run, case, compile, installed, library, linked, plain, preloaded, scratch, shared_object, skip,
};

/// One case of a program that is built with `quarry.h`, and linked to Quarry.
fn on_quarry(source: &str, name: &str) -> Command {
    let mut command = plain(linked(source, &[]));
    command.arg(name);
    command
}

/// Runs a case on Quarry, and then built for jemalloc: on that, and with Quarry in its place.
fn passes_on_both(source: &str, name: &str, malloc_conf: Option<&str>) {
    let folder = scratch();
    let dump = folder.path().join("dump");
    let variable = malloc_conf.map(|options| ("MALLOC_CONF", options));
    for options in ["", "hardened:true", "junk:true"] {
        // Hardened, a freed block goes to the quarantine and not to the cache that was named.
        if !(options.contains("hardened") && name.contains("cache")) {
            on_quarry(source, name).arg(&dump).conf(options).envs(variable).passes();
        }
    }
    for mut command in for_jemalloc(source) {
        command.arg(name).arg(&dump).envs(variable).passes();
    }
}

/// A program that is built for jemalloc: on that, and with Quarry in its place.
fn for_jemalloc(source: &str) -> Vec<Command> {
    // The package of jemalloc's header and library also has this program.
    let program = installed("jeprof").map(|_| compile(source, &["-DWITH_JEMALLOC", "-ljemalloc"]));
    program.map_or(Vec::new(), |program| vec![plain(&program), preloaded(&program)])
}

macro_rules! on_both {
    ($source:literal, $conf:expr; $($name:ident),+) => {$(
        #[test]
        fn $name() {
            passes_on_both($source, stringify!($name), $conf);
        }
    )+};
}

on_both!("jemalloc/extended.c", None;
    nallocx_foretells_the_size,
    rallocx_changes_the_alignment,
    too_much_fails_and_harms_nothing,
    zero_covers_exactly_what_is_gained,
    xallocx_resizes_in_place,
    statistics_move_with_the_epoch,
    errors_have_their_codes,
    a_mib_walks_the_bins,
    arenas_can_be_made_and_named,
    caches_can_be_made_and_switched,
    the_background_thread_starts,
    options_are_built_in_and_typed,
    the_report_goes_to_a_callback
);

on_both!("jemalloc/arenas.c", None;
    statistics_go_by_arena_and_bin,
    a_block_that_is_cut_down_stays_in_its_arena,
    the_size_classes_are_those_of_nallocx,
    each_arena_decays_by_its_own_time,
    a_reset_frees_one_arena,
    a_destroyed_arena_gives_up_its_memory_and_number,
    moving_blocks_out_of_sparse_slabs_shrinks_the_heap,
    one_query_tells_of_the_bin_too
);

on_both!("jemalloc/hooks.c", None;
    the_default_alloc_can_be_wrapped, a_hook_may_fail, hooks_may_be_null
);

on_both!("jemalloc/observing.c", None;
    a_thread_counts_its_own_bytes, an_idle_thread_empties_its_cache
);

on_both!("jemalloc/observing.c", Some("prof:true");
    a_profile_starts_over,
    threads_choose_whether_they_are_sampled,
    a_reset_arena_leaves_the_profile
);

#[test]
fn hooked_memory_stays_apart() {
    for name in [
        "its_blocks_reach_no_cache",
        "the_default_purge_is_not_taken_to_clear",
        "hooks_never_run_under_malloc_or_free",
        "a_child_leaves_shared_extents_alone",
    ] {
        for options in ["", "hardened:true", "prof:true,lg_prof_sample:0", "thp:always"] {
            on_quarry("jemalloc/hooks.c", name).conf(options).passes();
        }
    }
}

#[test]
fn a_hooks_unusable_extent_leaks_with_one_warning() {
    for options in ["", "hardened:true", "prof:true,lg_prof_sample:0", "thp:always"] {
        let output = on_quarry("jemalloc/hooks.c", "a_block_of_the_heap_is_no_extent")
            .conf(options)
            .succeeds();
        assert_eq!(output.stderr.matches("leaking an unusable extent").count(), 1);
    }
}

#[test]
fn a_reset_reaches_every_cache_or_fails() {
    for name in ["a_reset_succeeds_beside_busy_threads", "a_reset_fails_if_a_cache_is_out_of_reach"]
    {
        on_quarry("jemalloc/beyond.c", name).passes();
    }
}

#[test]
fn a_reset_empties_the_caches_that_the_program_forgot() {
    for options in ["", "hardened:true"] {
        on_quarry("jemalloc/beyond.c", "a_reset_empties_the_caches_that_the_program_forgot")
            .conf(options)
            .passes();
    }
}

#[test]
fn purging_one_arena_holds_the_others_to_the_bound() {
    let name = "purging_one_arena_holds_the_others_to_the_bound";
    on_quarry("jemalloc/beyond.c", name).conf("narenas:2").passes();
}

#[test]
fn a_limit_overrides_an_arenas_decay() {
    on_quarry("jemalloc/beyond.c", "a_limit_overrides_an_arenas_decay").conf("limit:64M").passes();
}

#[test]
fn profiles_are_dumped_by_interval_and_leaks_are_summed_up() {
    for mut command in for_jemalloc("jemalloc/observing.c") {
        let (folder, options) =
            (scratch(), "prof:true,lg_prof_interval:23,prof_final:true,prof_leak:true");
        let run = command
            .arg("leak_past_an_interval")
            .env("MALLOC_CONF", options)
            .current_dir(&folder)
            .succeeds();
        let names: Vec<_> = folder
            .path()
            .read_dir()
            .unwrap()
            .map(|file| file.unwrap().file_name().into_string().unwrap())
            .collect();
        assert!(names.iter().any(|name| name.contains(".i")), "{names:?}");
        let mut numbers =
            run.stderr.split([' ', '~']).filter_map(|word| word.parse::<usize>().ok());
        assert_eq!(numbers.next().map(|bytes| bytes >> 22), Some(4), "{run}");
    }
}

#[test]
fn the_json_has_jemallocs_main_keys_and_goes_to_malloc_message() {
    for mut command in for_jemalloc("jemalloc/observing.c") {
        let run = command.arg("print_json_by_malloc_message").succeeds();
        let report: serde_json::Value = serde_json::from_str(&run.stdout).unwrap();
        let number =
            |path: &str| report["jemalloc"].pointer(path).and_then(|it| it.as_u64()).expect(path);
        assert_eq!(number("/stats/allocated") >> 20, 16);
        assert_eq!(number("/stats.arenas/merged/large/allocated") >> 20, 16);
        assert_eq!(
            number("/stats.arenas/merged/pactive") * number("/arenas/page"),
            number("/stats/active")
        );
        assert!(number("/arenas/bin/1/size") > number("/arenas/bin/0/size"));
        assert!(number("/stats.arenas/merged/bins/0/curregs") < 1000);
    }
    let run =
        on_quarry("jemalloc/observing.c", "set_malloc_message").conf("stats_print").succeeds();
    assert!(run.stdout.contains("allocated") && run.stderr.is_empty(), "{run}");
}

#[test]
fn the_environment_overrides_the_malloc_conf_symbol() {
    passes_on_both(
        "jemalloc/extended.c",
        "options_are_built_in_and_typed",
        Some("dirty_decay_ms:99"),
    );
}

#[test]
fn a_program_links_whether_or_not_it_defines_malloc_conf() {
    const SOURCE: &str = "jemalloc/malloc_conf.c";
    let archive = library().with_extension("a");
    for (flag, output) in [("-UDEFINED", "null default"), ("-DDEFINED", "narenas:77 applied")] {
        for program in
            [linked(SOURCE, &[flag]), compile(SOURCE, &[flag, archive.to_str().unwrap()])]
        {
            assert_eq!(plain(program).succeeds().stdout, output);
        }
    }
}

#[test]
fn malloc_conf_is_seen_in_a_library_that_comes_after_quarry() {
    let (archive, later) =
        (library().with_extension("a"), shared_object("jemalloc/conf_library.c"));
    for quarry in [library(), &archive] {
        let flags = ["-Wl,--no-as-needed", quarry.to_str().unwrap(), later.to_str().unwrap()];
        let mut program = plain(compile("jemalloc/malloc_conf.c", &flags));
        assert_eq!(program.succeeds().stdout, "narenas:77 applied");
        assert_eq!(program.conf("narenas:3").succeeds().stdout, "narenas:77 default");
    }
}

#[test]
fn other_allocators_blocks_are_passed_on() {
    on_quarry("jemalloc/beyond.c", "other_allocators_blocks_are_passed_on").passes();
}

#[test]
fn shrinking_never_fails_at_the_limit() {
    const SIZES: [(usize, usize); 6] = [
        (9 << 20, 3 << 20),
        (5 << 20, 500_000),
        (5 << 20, 100),
        (1 << 20, 300_000),
        (1 << 20, 100),
        (20_000, 100),
    ];
    for name in ["by_realloc", "by_rallocx", "by_xallocx"] {
        for (from, to) in SIZES {
            for options in ["limit:64M", "limit:64M,hardened:true"] {
                let sizes = [from, to].map(|size| size.to_string());
                on_quarry("jemalloc/shrinking.c", name).args(sizes).conf(options).passes();
            }
        }
    }
}

#[test]
fn what_is_not_supported_says_so() {
    on_quarry("jemalloc/beyond.c", "what_is_not_supported_says_so").passes();
}

#[test]
fn decay_can_be_set_for_all() {
    on_quarry("jemalloc/beyond.c", "decay_can_be_set_for_all").passes();
}

#[test]
fn a_thread_takes_over_the_idle_arena_whose_blocks_it_frees() {
    if Path::new("/sys/devices/system/node/node1").exists() {
        return skip("with several NUMA nodes, a thread's choice depends on where it runs");
    }
    on_quarry("jemalloc/beyond.c", "a_thread_takes_over_the_idle_arena_whose_blocks_it_frees")
        .conf("narenas:4")
        .passes();
}

#[test]
fn every_option_has_a_name() {
    let run = case("report/exits.c", "do_nothing").env("QUARRY_STATS", "json").succeeds();
    let report = run.json_report();
    let names = || report["options"].as_object().unwrap().keys().map(|key| format!("opt.{key}"));
    for words in ["", "junk:true,thp:always", "junk:alloc,thp:never", "junk:free"] {
        on_quarry("jemalloc/beyond.c", "all_exist").args(names()).conf(words).passes();
    }
}

#[test]
fn the_json_report_accounts_for_every_arena() {
    let report =
        on_quarry("jemalloc/beyond.c", "print_many_arenas_as_json").succeeds().json_report();
    let arenas = report["arenas"].as_array().unwrap();
    let manual: Vec<_> = arenas.iter().filter(|arena| arena["kind"] == "manual").collect();
    assert!(manual.iter().all(|arena| arena["taken"] == 1 << 20), "{report}");
    assert_eq!((arenas.len(), &arenas[64]["arena"]), (65, &"others".into()));
    assert_eq!(arenas[64]["taken"], (70 - manual.len()) << 20);
}
