//! The C functions behave as glibc's do.

use crate::support::{Run, case, cases};

mod sizes {
    super::cases!("api/sizes.c":
        blocks_are_aligned_and_disjoint,
        sizes_around_powers_of_two,
        classes_waste_at_most_a_fifth,
        zero_sizes,
        impossible_sizes,
        overflowing_products,
        success_keeps_errno,
        calloc_clears_reused_blocks,
        calloc_leaves_fresh_pages_alone,
        locked_pages_are_not_taken_for_zero,
        contents_never_look_like_misuse,
    );
}

mod aligned {
    super::cases!("api/aligned.c":
        every_power_of_two,
        every_block_of_a_class,
        posix_memalign_refuses_bad_alignments,
        memalign_rounds_alignments_up,
        aligned_alloc_never_misaligns,
        impossible_alignments,
        valloc_and_pvalloc,
        padding_is_not_resident,
    );
}

mod realloc {
    super::cases!("api/realloc.c":
        keeps_every_usable_byte,
        keeps_the_bytes_of_aligned_blocks,
        spares_its_neighbours,
        to_zero_frees,
        within_the_usable_size_stays_put,
        creeping_growth_is_amortised,
        growth_is_not_led_through_the_cache,
        blocks_that_grow_once_do_not_pile_up,
        huge_blocks_move_without_a_copy,
        huge_blocks_move_though_split,
        huge_blocks_move_on_many_threads,
    );
}

cases!("api/extras.c":
    sized_frees_release_the_block,
    libc_aliases_share_the_heap,
    mallinfo_follows_the_heap,
    mallopt_accepts_glibc_parameters,
    malloc_info_writes_xml,
    libc_allocates_from_the_same_heap,
);

#[test]
fn malloc_stats_prints_the_report() {
    let run = case("api/extras.c", "print_malloc_stats").succeeds();
    assert!(run.stderr.contains("allocated") && run.stdout.is_empty(), "{run}");
}
