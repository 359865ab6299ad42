//! A program's bugs end in an abort that names the fault and the address.

use std::os::unix::process::ExitStatusExt;

use crate::support::{Run, case};

const SMALL: &[usize] = &[8, 24, 100, 1000, 5000];
const MEDIUM: &[usize] = &[14_000, 20_000, 40_000, 100_000];
const UNCACHED: &[usize] = &[300_000, (2 << 20) - 64, 2 << 20, (7 << 20) + 1, 80 << 20];

const DOUBLE_FREE: &str = "double free";
const INVALID_POINTER: &str = "invalid";
const WRONG_SIZE: &str = "size";
const OVERRUN: &str = "past the end";
const USE_AFTER_FREE: &str = "after free";

fn every_size() -> impl Iterator<Item = usize> {
    [SMALL, MEDIUM, UNCACHED].concat().into_iter()
}

#[track_caller]
fn assert_caught(options: &str, name: &str, arguments: &[usize], fault: &str) {
    let arguments = arguments.iter().map(usize::to_string);
    let run = case("misuse/misuse.c", name).args(arguments).conf(options).outcome();
    let address = run.stdout.trim();
    assert!(run.status.signal() == Some(libc::SIGABRT) && address.starts_with("0x"), "{run}");
    assert_eq!(run.stderr.lines().count(), 1, "{run}");
    assert!(run.stderr.contains(fault) && run.stderr.contains(address), "not {fault:?}: {run}");
}

fn assert_caught_at_every_size(options: &str, names: &[&str], fault: &str) {
    for name in names {
        every_size().for_each(|size| assert_caught(options, name, &[size], fault));
    }
}

#[test]
fn blocks_that_come_round_raise_no_alarm() {
    for options in ["", "hardened:true", "guard_sample:3", "hardened:true,guard_sample:3,junk:true"]
    {
        for size in every_size().filter(|&size| size <= 2 << 20) {
            case("misuse/misuse.c", "reuse_across_trims")
                .arg(size.to_string())
                .conf(options)
                .passes();
        }
    }
}

mod by_default {
    use super::*;

    #[test]
    fn a_double_free_of_one_of_the_last_three() {
        for size in every_size().filter(|&size| size >= 24) {
            for others in [1, 2] {
                assert_caught("", "free_twice_around_others", &[size, others], DOUBLE_FREE);
                assert_caught("", "realloc_after_freeing_others", &[size, others], DOUBLE_FREE);
            }
        }
    }

    #[test]
    fn a_delete_of_one_of_the_last_two_or_of_a_misaligned_pointer() {
        for size in every_size().filter(|&size| size >= 24) {
            for is_sized in [0, 1] {
                assert_caught("", "delete_twice_around_others", &[size, 1, is_sized], DOUBLE_FREE);
                for offset in [1, 8] {
                    assert_caught("", "delete_inside", &[size, offset, is_sized], INVALID_POINTER);
                }
            }
        }
    }

    #[test]
    fn realloc_of_the_block_freed_last() {
        let names =
            ["realloc_after_free", "realloc_in_place_after_free", "realloc_smaller_after_free"];
        assert_caught_at_every_size("", &names, DOUBLE_FREE);
    }

    #[test]
    fn a_pointer_that_is_misaligned_for_its_class() {
        for name in ["free_inside", "realloc_inside"] {
            for size in every_size() {
                assert_caught("", name, &[size, 1], INVALID_POINTER);
                assert_caught("", name, &[size + 8, 8], INVALID_POINTER);
            }
            for size in [32, 64, 1000, 20_000, 100_000] {
                assert_caught("", name, &[size, 16], INVALID_POINTER);
            }
        }
    }

    #[test]
    fn an_immediate_double_free() {
        let names = ["free_twice", "free_the_only_block_twice", "free_an_aligned_block_twice"];
        assert_caught_at_every_size("", &names, DOUBLE_FREE);
    }

    #[test]
    fn an_immediate_double_free_with_a_size() {
        let names = ["free_then_free_sized", "free_then_sized_delete"];
        assert_caught_at_every_size("", &names, DOUBLE_FREE);
    }

    #[test]
    fn an_immediate_double_free_without_a_cache() {
        assert_caught_at_every_size("", &["free_twice_on_a_new_thread"], DOUBLE_FREE);
        let names = ["free_twice", "free_the_only_block_twice"];
        assert_caught_at_every_size("tcache:false", &names, DOUBLE_FREE);
    }

    #[test]
    fn an_immediate_double_free_however_full_the_cache() {
        for (size, most_others) in [(64, 300), (4000, 70), (20_000, 40)] {
            for others in 0..most_others {
                assert_caught("", "free_twice_after_others", &[size, others], DOUBLE_FREE);
            }
        }
    }

    #[test]
    fn a_double_free_around_a_teardown() {
        for size in [48, 4000] {
            assert_caught("", "free_twice_around_a_teardown", &[size], DOUBLE_FREE);
        }
    }

    #[test]
    fn a_pointer_into_a_block_once_it_leaves_the_cache() {
        for size in every_size().filter(|&size| size > 32) {
            assert_caught("", "free_inside_and_trim", &[size, 16], INVALID_POINTER);
        }
    }

    #[test]
    fn a_pointer_into_a_block_that_no_cache_takes() {
        for &size in UNCACHED {
            for offset in [16, 4096, size / 2] {
                assert_caught("", "free_inside", &[size, offset], INVALID_POINTER);
                assert_caught("", "realloc_inside", &[size, offset], INVALID_POINTER);
            }
        }
    }

    #[test]
    fn a_pointer_into_a_chunk_header() {
        assert_caught("", "free_a_chunk_header", &[100], INVALID_POINTER);
    }
}

mod hardened {
    use super::*;

    const HARDENED: &str = "hardened:true";

    #[test]
    fn every_double_free() {
        let names = [
            "free_twice",
            "free_then_sized_delete",
            "free_twice_on_two_threads",
            "free_again_after_a_trim",
        ];
        assert_caught_at_every_size(HARDENED, &names, DOUBLE_FREE);
        for size in every_size().filter(|&size| size <= 2 << 20) {
            assert_caught(HARDENED, "free_twice_with_others_between", &[size], DOUBLE_FREE);
        }
        assert_caught_at_every_size(HARDENED, &["free_twice_with_a_malloc_between"], DOUBLE_FREE);
        // Long after the block has left the quarantine.
        assert_caught(HARDENED, "free_twice_around_others", &[100, 600], DOUBLE_FREE);
    }

    #[test]
    fn realloc_of_a_freed_block() {
        assert_caught_at_every_size(HARDENED, &["realloc_after_free"], "free");
    }

    #[test]
    fn interior_and_misaligned_pointers() {
        for size in every_size() {
            for offset in [1, 8, 16, 64, 4096, size / 2].into_iter().filter(|&at| at < size) {
                assert_caught(HARDENED, "free_inside", &[size, offset], INVALID_POINTER);
            }
            assert_caught(HARDENED, "realloc_inside", &[size, size / 2], INVALID_POINTER);
        }
    }

    #[test]
    fn wrong_sizes() {
        for name in ["free_with_a_wrong_size", "delete_with_a_wrong_size"] {
            for size in every_size().filter(|&size| size >= 100) {
                for claimed in [8, size / 4, size * 4] {
                    assert_caught(HARDENED, name, &[size, claimed], WRONG_SIZE);
                }
            }
        }
    }

    #[test]
    fn overruns() {
        for size in every_size().chain(1..=64) {
            for past in [0, 3] {
                assert_caught(HARDENED, "overrun", &[size, past], OVERRUN);
            }
        }
        assert_caught_at_every_size(HARDENED, &["overrun_after_realloc"], OVERRUN);
        assert_caught_at_every_size(HARDENED, &["overrun_and_free_on_another_thread"], OVERRUN);
    }

    #[test]
    fn realloc_moves_the_canary_and_poisons_what_it_leaves() {
        for &size in SMALL {
            for new_size in [1, size - 1, size + 1, 3 * size] {
                assert_caught(HARDENED, "overrun_after_resizing", &[size, new_size], OVERRUN);
            }
            assert_caught(HARDENED, "write_after_moving", &[size], USE_AFTER_FREE);
        }
        case("misuse/misuse.c", "creep").arg("5000").conf(HARDENED).passes();
    }

    #[test]
    fn writes_to_freed_blocks() {
        for &size in [SMALL, MEDIUM, &[40, 56]].concat().iter() {
            for offset in [0, size / 2, size - 1] {
                assert_caught(HARDENED, "write_after_free", &[size, offset], USE_AFTER_FREE);
            }
        }
        for &size in UNCACHED {
            assert_caught(HARDENED, "write_after_free", &[size, 12], USE_AFTER_FREE);
        }
        let names = ["write_after_free_on_another_thread"];
        assert_caught_at_every_size(HARDENED, &names, USE_AFTER_FREE);
    }

    #[test]
    fn correct_programs_are_left_alone() {
        for (source, name) in [
            ("api/sizes.c", "zero_sizes"),
            ("api/sizes.c", "contents_never_look_like_misuse"),
            ("api/aligned.c", "every_block_of_a_class"),
            ("api/realloc.c", "keeps_every_usable_byte"),
            ("api/extras.c", "sized_frees_release_the_block"),
            ("cxx/operators.cpp", "every_form_round_trips"),
            ("process/foreign.c", "realloc_keeps_their_bytes"),
            ("process/threads.c", "first_allocation_in_the_last_round"),
            ("limits/system_calls.c", "sandbox_before_the_first_allocation"),
        ] {
            case(source, name).conf(HARDENED).passes();
            // One reads a freed block on purpose, and the other forbids the calls that guards need.
            if !name.starts_with("contents") && !name.starts_with("sandbox") {
                case(source, name).conf("guard_sample:2").passes();
            }
        }
    }
}
