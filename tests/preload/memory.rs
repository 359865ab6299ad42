//! Resident memory follows what the program holds.

use crate::support::{Run, case, cases};

const KIB: usize = 1 << 10;
const MIB: usize = 1 << 20;

/// Declares a test for each named `CASE`, which runs once with each list of numbers as arguments.
macro_rules! sized_cases {
    ($source:literal with $conf:literal: $($name:ident: $lists:expr),+ $(,)?) => {$(
        #[test]
        fn $name() {
            for numbers in $lists {
                let arguments = numbers.map(|number: usize| number.to_string());
                case($source, stringify!($name)).args(arguments).conf($conf).passes();
            }
        }
    )+};
}

mod purging {
    use super::*;

    cases!("memory/return.c":
        a_spike_freed_in_random_order_goes_back,
        a_spike_after_a_loop_goes_back,
        trim_releases_everything_free,
        moved_blocks_leave_the_accounts_right,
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
        only_the_first_chunks_of_a_dense_heap_go_without,
        a_dense_heap_gets_them,
        a_dense_heap_of_many_sizes_gets_them,
        a_dense_heap_that_turns_sparse_soon_gets_none,
        vectors_that_double_get_them,
        purged_ranges_do_not_fill_up_again,
        chunks_of_a_past_spike_do_not_bloat_sparse_blocks,
        sparse_blocks_beside_a_growing_heap_get_none,
    );

    cases!("memory/split_pages.c":
        partly_purged_huge_pages_are_freed,
        a_refilled_heap_is_advised_again,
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
    fn growing_tables_get_them_unless_blank() {
        for byte in ["0", "1"] {
            case("memory/huge_pages.c", "growing_tables_get_them_unless_blank").arg(byte).passes();
        }
    }

    #[test]
    fn written_huge_blocks_get_them() {
        for size in [4 * MIB, 15 * MIB, 64 * MIB] {
            let mut command = case("memory/huge_pages.c", "written_huge_blocks_get_them");
            command.arg(size.to_string()).passes();
        }
    }

    #[test]
    fn a_sparse_heap_gets_none() {
        for size in [256 << 10, MIB, 8 * MIB, 1024 * MIB] {
            case("memory/huge_pages.c", "a_sparse_heap_gets_none").arg(size.to_string()).passes();
        }
    }
}

mod address_space {
    use super::*;

    cases!("memory/address_space.c":
        dense_and_untouched_blocks_share_mappings,
        replaced_huge_blocks_share_mappings,
        resized_huge_blocks_take_a_bounded_number,
        a_thinned_and_trimmed_heap_shares_mappings,
    );

    sized_cases!("memory/address_space.c" with "":
        written_huge_blocks_share_mappings: [[3 * MIB], [2 * MIB + 16], [4 * MIB + 16]],
        a_loop_of_reallocs_leaves_nothing: [[12 * MIB], [40 * MIB]],
        a_loop_of_far_aligned_blocks_leaves_nothing:
            [[64 * MIB, 2 * MIB], [16 * MIB, 100], [256 * MIB, 5 * MIB]],
    );
}

mod dirty {
    use super::*;

    cases!("memory/dirty.c": the_allowance_falls_with_the_live_heap);

    sized_cases!("memory/dirty.c" with "narenas:8":
        a_loop_does_not_inherit_a_peak: [[768 * MIB], [100_000]],
        one_repeat_earns_little: [[1000], [8 * MIB]],
        a_repeated_job_leaves_little_held: [[100_000], [8 * MIB]],
        threads_share_one_allowance: [[3000], [3 * MIB]],
    );
}

mod decay {
    super::cases!("memory/decay.c" with "dirty_decay_ms:400,narenas:8":
        under_cached_calls,
        under_cached_calls_of_another_thread,
        under_uncached_calls,
        under_rare_calls_of_many_threads,
        one_call_purges_little,
        under_cached_frees,
    );
}

mod caches {
    use super::cases;

    cases!("memory/caches.c" with "narenas:8":
        parked_threads_keep_to_the_budget,
        a_trim_empties_parked_caches,
    );

    cases!("memory/caches.c" with "narenas:8,background_thread:true,dirty_decay_ms:200":
        the_background_thread_empties_parked_caches,
    );
}

mod unwritten {
    use super::*;

    /// The size of the sparse blocks, and that of the dense ones.
    const MIXES: [[usize; 2]; 10] = [
        [16 * KIB, 16 * KIB],
        [16 * KIB, 256],
        [128 * KIB, 128 * KIB],
        [256 * KIB, 40 * KIB],
        [MIB, MIB],
        [2 * MIB, 40 * KIB],
        [8 * MIB, 8 * MIB],
        [8 * MIB, 3 * MIB],
        [64 * MIB, 4 * MIB],
        [64 * MIB, 64 * MIB],
    ];
    const TABLES: [[usize; 1]; 5] = [[128 * KIB], [600 * KIB], [MIB], [3 * MIB], [16 * MIB]];

    cases!("memory/unwritten.c": a_growing_reservation);

    sized_cases!("memory/unwritten.c" with "":
        sparse_blocks_after_dense_ones: MIXES,
        sparse_blocks_among_dense_ones: MIXES,
        the_tails_of_written_blocks:
            [[700 * KIB], [1100 * KIB], [1536 * KIB], [2 * MIB + 16], [3 * MIB + 16]],
        calloc_of_a_reused_sparse_block: TABLES,
        realloc_of_a_sparse_block: TABLES,
    );
}

mod reuse {
    use super::cases;

    // Huge pages would hide the faults, and decay on a slow machine would add some.
    cases!("memory/reuse.c" with "thp:never,dirty_decay_ms:600000":
        a_canvas_with_a_blank_top,
        a_sparse_histogram,
        a_pipeline_of_huge_blocks_keeps_its_pages,
        a_pipeline_keeps_its_pages_beside_a_large_heap_with_gaps,
        two_sizes_take_turns_among_survivors,
        buffers_that_are_cut_down_keep_their_pages,
        tables_that_are_cut_to_fit_fill_each_others_gaps,
        a_cut_block_is_copied_once_and_only_into_a_gap,
        a_block_that_another_thread_cuts_fills_a_gap_too,
        a_loop_earns_the_tails_of_its_blocks_too,
        a_scratch_buffer_keeps_its_pages_beside_long_tails,
        a_ring_of_blocks_with_long_tails_keeps_its_pages,
    );

    cases!("memory/reuse.c" with "dirty_decay_ms:600000":
        half_written_frames_keep_their_pages,
        dense_blocks_keep_their_pages_beside_a_sparse_one,
        a_scratch_buffer_keeps_its_pages_beside_gaps,
    );

    cases!("memory/reuse.c":
        zeroed_tables_after_scratch_blocks,
        sparse_blocks_after_scratch_blocks,
        sparse_blocks_after_half_written_ones_of_another_size,
        sparse_blocks_after_half_written_ones_of_their_size,
        zeroed_tables_turn_over_among_scratch_blocks,
    );

    cases!("memory/arrays.c" with "dirty_decay_ms:600000":
        zeroed_arrays_that_are_written_keep_their_pages,
        advised_arrays_keep_their_pages,
        a_live_array_keeps_its_advice,
        advised_zeroed_arrays_leave_no_pages_behind,
        blank_tables_among_written_ones,
    );
}

mod inheriting {
    use super::*;

    const SIZES: [[usize; 1]; 3] = [[80 * KIB], [256 * KIB], [900 * KIB]];

    sized_cases!("memory/inheriting.c" with "narenas:2,dirty_decay_ms:600000":
        sparse_buffers_after_temporaries: SIZES,
        sparse_buffers_beside_a_thread_with_gaps: SIZES,
        written_buffers_after_sparse_ones: SIZES,
        sparse_buffers_that_leave_chunks_half_empty: [[300 * KIB], [600 * KIB]],
        sparse_buffers_among_short_lived_ones: [[384 * KIB], [512 * KIB], [900 * KIB]],
        huge_buffers_that_grow_after_temporaries: [[2100 * KIB], [4 * MIB], [9 * MIB]],
        batches_that_two_arenas_fill_late_in_turn: [[MIB], [40 * MIB], [100 * MIB]],
    );

    cases!("memory/inheriting.c" with "narenas:1,dirty_decay_ms:600000":
        sparse_buffers_of_two_threads_in_one_arena,
        sparse_buffers_beside_a_huge_block_that_moves,
    );

    cases!("memory/inheriting.c" with "narenas:2,dirty_decay_ms:600000":
        guarded_stacks_after_temporaries,
        records_with_a_sparse_part_after_temporaries,
        huge_buffers_that_grow_as_they_are_filled,
        vectors_that_end_half_full_reuse_their_pages,
        huge_buffers_that_double_unwritten_after_temporaries,
        huge_buffers_that_grow_unwritten_side_by_side,
        huge_buffers_that_are_written_only_at_first,
        a_batch_that_is_filled_late_keeps_its_pages,
        a_batch_that_is_filled_late_beside_sparse_buffers,
        sparse_buffers_after_a_peak_and_a_trim,
        sparse_buffers_after_a_few_written_ones,
        purged_gaps_of_a_neighbour_are_the_last_resort,
    );

    // The batch's last chunk stays partly out of memory, and must not cost a free one each round.
    mod on_small_pages {
        use super::*;

        cases!("memory/inheriting.c" with "narenas:2,dirty_decay_ms:600000,thp:never":
            a_batch_that_is_filled_late_keeps_its_pages,
            a_batch_that_is_filled_late_beside_sparse_buffers,
        );
    }

    cases!("memory/inheriting.c" with "dirty_decay_ms:200":
        sparse_buffers_after_a_peak_that_has_decayed,
    );
}

mod survivors {
    use super::*;

    const SIZES: [[usize; 1]; 3] = [[80], [640], [3072]];

    cases!("memory/survivors.c":
        a_cache_whose_values_grow,
        runs_that_were_trimmed_count_once_they_are_empty,
    );
    sized_cases!("memory/survivors.c" with "": free_pages_go_back_by_trim: SIZES);
    sized_cases!("memory/survivors.c" with "dirty_decay_ms:200": free_pages_go_back_by_decay: SIZES);
    sized_cases!("memory/survivors.c" with "limit:256M": free_pages_go_back_under_256_mib: SIZES);
}

mod keeping {
    use super::*;

    // Huge pages would hide the faults.
    cases!("memory/keeping.c" with "thp:never":
        trimming_is_turned_off,
        a_high_trim_threshold,
        a_large_top_pad,
        a_low_trim_threshold_keeps_no_spike,
    );

    #[test]
    fn the_environment_asks() {
        for (variable, value) in [
            ("MALLOC_TRIM_THRESHOLD_", "536870912"),
            ("MALLOC_TOP_PAD_", "536870912"),
            ("GLIBC_TUNABLES", "glibc.malloc.trim_threshold=536870912"),
            ("GLIBC_TUNABLES", "glibc.malloc.perturb=0:glibc.malloc.top_pad=0x20000000"),
        ] {
            let mut command = case("memory/keeping.c", "the_environment_asks");
            command.env(variable, value).conf("thp:never").passes();
        }
    }
}

mod zeroes {
    super::cases!("memory/zeroes.c":
        calloc_clears_its_usable_tail,
        zeroed_growth_after_calloc_is_all_zero,
    );
}
