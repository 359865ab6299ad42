//! The life of a process: start-up, threads, fork and libraries loaded on the way.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::support::{Run, case, cases, compile, library, scratch, shared_object};

/// Runs a case with `other` preloaded before Quarry, and again with it preloaded after.
fn passes_beside(other: &Path, command: &mut Command) {
    for [first, second] in [[other, library()], [library(), other]] {
        command.env("LD_PRELOAD", format!("{}:{}", first.display(), second.display())).passes();
    }
}

/// Runs a case of `plugins.c` on `count` copies of `plugin`, each a library of its own.
pub fn host_copies(host: &mut Command, plugin: &Path, count: usize) {
    let directory = scratch();
    for number in 0..count {
        let copy = directory.path().join(format!("plugin{number}.so"));
        fs::copy(plugin, &copy).unwrap();
        host.arg(copy);
    }
    host.passes();
}

mod start_up {
    use super::*;

    cases!("process/start_up.c":
        first_call_before_constructors,
        first_call_from_atexit,
        first_call_from_pthread_atfork,
        first_call_from_pthread_setspecific,
        first_call_from_dlsym,
    );

    fn passes_beside_wrapper(kind: &str) {
        let wrapper = compile("process/wrapper.c", &["-shared", "-fPIC", kind]);
        for mut command in [
            case("process/start_up.c", "first_call_before_constructors"),
            case("report/exits.c", "use_the_heap"),
        ] {
            passes_beside(&wrapper, command.conf("narenas:2"));
        }
    }

    #[test]
    fn beside_a_library_that_allocates_in_mmap() {
        passes_beside_wrapper("-DWRAP_MEMORY_CALLS");
    }

    #[test]
    fn beside_a_library_that_allocates_in_getenv() {
        passes_beside_wrapper("-UWRAP_MEMORY_CALLS");
    }

    #[test]
    fn with_an_empty_environment() {
        case("report/exits.c", "use_the_heap").env_clear().env("LD_PRELOAD", library()).passes();
    }
}

mod threads {
    super::cases!("process/threads.c":
        tens_of_thousands_leave_nothing,
        allocation_in_every_destructor_round,
        first_allocation_in_the_first_round,
        first_allocation_in_the_last_round,
        last_round_on_a_stack_that_is_then_unmapped,
        free_after_the_last_destructor,
        the_main_thread_ends_first,
        malloc_is_no_cancellation_point,
        the_smallest_stack_is_enough,
        far_more_threads_than_cores,
    );

    super::cases!("process/threads.c" with "narenas:1": all_threads_on_one_core);
}

mod fork {
    use super::*;

    cases!("process/fork.c":
        under_load,
        from_several_threads_at_once,
        while_streams_are_in_use,
        while_the_list_of_streams_is_held,
        in_a_signal_handler_with_one_thread,
        with_many_handlers,
    );

    #[test]
    fn before_our_constructor() {
        let early = compile("process/early_fork.c", &["-shared", "-fPIC", "-Wl,-z,initfirst"]);
        let mut program = case("report/exits.c", "use_the_heap");
        program.env("LD_PRELOAD", format!("{}:{}", library().display(), early.display()));
        let report = program.env("QUARRY_STATS", "json").succeeds().json_report();
        assert!(report["thread_caches"].as_u64().unwrap() <= 1, "{report}");
    }

    #[test]
    fn with_handlers_before_and_after_ours() {
        let handlers = shared_object("process/fork_handlers.c");
        passes_beside(&handlers, &mut case("process/fork.c", "with_a_librarys_handlers"));
    }

    #[test]
    fn under_load_with_the_locks_that_options_add() {
        let options = "hardened:true,background_thread:true,dirty_decay_ms:10,limit:1G";
        case("process/fork.c", "under_load").conf(options).passes();
    }
}

mod dlopen {
    use super::*;

    fn host(name: &str) {
        let plugin = shared_object("process/tls_plugin.c");
        host_copies(&mut case("process/plugins.c", name), &plugin, 30);
    }

    #[test]
    fn libraries_with_thread_local_storage() {
        host("open_and_call");
    }

    #[test]
    fn closed_before_a_thread_exits() {
        host("close_before_a_thread_exits");
    }
}

mod foreign_blocks {
    super::cases!("process/foreign.c":
        free_hands_them_back,
        realloc_keeps_their_bytes,
        usable_size_is_glibcs,
        as_a_threads_first_call,
        in_ranges_that_were_ours,
    );
}
