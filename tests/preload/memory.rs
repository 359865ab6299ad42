//! Resident memory follows what the program holds.

use crate::support::{Run, case, cases};

const MIB: usize = 1 << 20;

mod purging {
    use super::*;

    cases!("memory/return.c":
        a_spike_freed_in_random_order_goes_back,
        a_spike_after_a_loop_goes_back,
        trim_releases_everything_free,
        shrunken_tails_are_reused,
    );

    cases!("memory/return.c" with "dirty_decay_ms:0": nothing_waits_when_decay_is_0);
    cases!("memory/return.c" with "dirty_decay_ms:200": kept_pages_decay_while_work_goes_on);

    cases!("memory/return.c" with "dirty_decay_ms:-1":
        nothing_goes_back_when_decay_is_never,
        trim_says_whether_it_released_anything,
    );

    cases!("memory/return.c" with "background_thread:true,dirty_decay_ms:200":
        the_background_thread_decays_an_idle_process,
        the_background_thread_is_back_after_fork,
        the_background_thread_blocks_signals,
    );

    #[test]
    fn a_spike_goes_back() {
        for (size, mib) in
            [(200, 1024), (20_000, 400), (300_000, 400), (5 * MIB, 400), (400 * MIB, 400)]
        {
            let arguments = [size, mib].map(|number| number.to_string());
            case("memory/return.c", "a_spike_goes_back").args(arguments).passes();
        }
    }

    #[test]
    fn a_shrinking_realloc_releases_its_tail() {
        for size in [100 * MIB + 1, 3 * MIB, 300_000, 100] {
            let mut command = case("memory/return.c", "a_shrinking_realloc_releases_its_tail");
            command.arg(size.to_string()).passes();
        }
    }

    #[test]
    fn a_loop_keeps_its_pages() {
        for (size, mib) in
            [(500, 16), (100_000, 32), (MIB, 1), (2 * MIB, 2), (5 * MIB, 20), (64 * MIB, 64)]
        {
            let arguments = [size, mib].map(|number| number.to_string());
            // Huge pages would hide the faults.
            case("memory/return.c", "a_loop_keeps_its_pages")
                .args(arguments)
                .conf("thp:never")
                .passes();
        }
    }
}

mod movement {
    // As many arenas on every machine, and enough that each thread in turn gets its own.
    super::cases!("memory/movement.c" with "narenas:8":
        between_size_classes,
        between_threads_that_take_turns,
        trim_reaches_every_arena,
        from_threads_that_only_free,
        from_threads_that_were_busy_and_went_idle,
        from_threads_that_exited,
        from_an_arena_that_no_thread_uses,
        idle_threads_cost_little,
        a_thinned_heap_drains_as_blocks_turn_over,
    );
}

mod huge_pages {
    use super::*;

    cases!("memory/huge_pages.c":
        a_tiny_program_stays_tiny,
        a_small_heap_gets_none,
        a_dense_heap_gets_them,
        growing_tables_of_zeroes_get_them,
        purged_ranges_do_not_fill_up_again,
        chunks_of_a_past_spike_do_not_bloat_sparse_blocks,
        sparse_blocks_beside_a_growing_heap_get_none,
    );

    cases!("memory/huge_pages.c" with "thp:always": always_reaches_every_block);
    cases!("memory/huge_pages.c" with "thp:never": never_reaches_no_block);

    #[test]
    fn quiet_threads_beside_a_dense_heap_cost_little() {
        for options in ["narenas:1", "narenas:256"] {
            let name = "quiet_threads_beside_a_dense_heap_cost_little";
            case("memory/huge_pages.c", name).conf(options).passes();
        }
    }

    #[test]
    fn a_sparse_heap_gets_none() {
        for size in [256 << 10, MIB, 8 * MIB, 1024 * MIB] {
            case("memory/huge_pages.c", "a_sparse_heap_gets_none").arg(size.to_string()).passes();
        }
    }
}
