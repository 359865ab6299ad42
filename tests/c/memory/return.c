// Freed memory goes back to the kernel, unless it is about to be used again.
#include "waiting.h"

static void spike(size_t total, size_t size) {
    struct link *head = chain(total, size);
    filled(size < 8 * MiB ? size : 8 * MiB, 1);  // A survivor above the spike.
    unchain(head);
}

// Nothing runs while a process sleeps, so what is resident now would stay.
static void check_gone_without_help(void) {
    CHECK(status("Threads:") == 1, "the allocator started a thread unasked");
    CHECK_RSS_BELOW(96, "after a spike was freed");
}

CASE(a_spike_goes_back) {
    spike(number_argument(1) * MiB, number_argument(0));
    check_gone_without_help();
}

CASE(a_spike_freed_in_random_order_goes_back) {
    static void *blocks[200000];
    uint64_t seed = 1;
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        size_t other = next_random(&seed) % (i + 1);
        blocks[i] = blocks[other];
        blocks[other] = filled(16 + next_random(&seed) % 5000, 1);
    }
    for (size_t i = 0; i < LENGTH(blocks); i++) free(blocks[i]);
    check_gone_without_help();
}

// A heap that has learnt to keep a loop's buffers must not keep a spike as well.
CASE(a_spike_after_a_loop_goes_back) {
    for (int round = 0; round < 50; round++) unchain(chain(16 * MiB, 100000));
    spike(512 * MiB, 3000);
    check_gone_without_help();
}

// The arguments are a block size and the MiB in use in each round.
CASE(a_loop_keeps_its_pages) {
    size_t size = number_argument(0), total = number_argument(1) * MiB;
    for (int round = 0; round < 8; round++) unchain(chain(total, size));
    // Without huge pages, each page that was given back costs a fault.
    long before = minor_faults(), pages = (long)(total / page_size());
    for (int round = 0; round < 20; round++) unchain(chain(total, size));
    long faults = minor_faults() - before;
    CHECK(faults < pages, "20 rounds over %ld pages took %ld faults", pages, faults);
}

CASE(nothing_waits_when_decay_is_0) {
    chain(64 * MiB, 4000);  // Live data, which would otherwise earn an allowance.
    long live = rss_mib();
    EACH_TIER(size) for (int round = 0; round < 3; round++) {
        unchain(chain(32 * MiB, size));
        CHECK_RSS_BELOW(live + 6, "right after blocks were freed");
    }
}

CASE(nothing_goes_back_when_decay_is_never) {
    EACH_TIER(size) {
        spike(128 * MiB, size < 200 ? 200 : size);
        CHECK(rss_mib() >= 110, "only %ld MiB are left of blocks of %zu", rss_mib(), size);
        malloc_trim(0);
        CHECK_RSS_BELOW(24, "after malloc_trim");
    }
}

// Leaves 48 MiB free that the allocator has every reason to keep, beside 4 MiB of live data.
static void leave_dirty_pages(void) {
    chain(4 * MiB, 500);
    for (int round = 0; round < 8; round++) unchain(chain(48 * MiB, 100000));
}

static void work_lightly(void) { unchain(chain(MiB, 200)); }

CASE(kept_pages_decay_while_work_goes_on) {
    leave_dirty_pages();
    wait_for_rss_below(14, work_lightly);
}

CASE(the_background_thread_decays_an_idle_process) {
    leave_dirty_pages();
    CHECK(status("Threads:") == 2, "%ld threads are running", status("Threads:"));
    wait_for_rss_below(12, NULL);
}

CASE(the_background_thread_is_back_after_fork) {
    use_every_tier();
    in_child(case_the_background_thread_decays_an_idle_process);
    case_the_background_thread_decays_an_idle_process();
}

// A signal that the program blocks, to take it with sigwait, must not land on another thread.
CASE(the_background_thread_blocks_signals) {
    leave_dirty_pages();
    CHECK(status("Threads:") == 2, "%ld threads are running", status("Threads:"));
    const int signals[] = {SIGHUP, SIGINT, SIGTERM, SIGUSR1, SIGALRM, SIGRTMIN};
    for (size_t i = 0; i < LENGTH(signals); i++) {
        sigset_t one, earlier;
        sigemptyset(&one);
        sigaddset(&one, signals[i]);
        pthread_sigmask(SIG_BLOCK, &one, &earlier);
        CHECK(!sigismember(&earlier, signals[i]), "signal %d was left blocked", signals[i]);
        kill(getpid(), signals[i]);
        usleep(10000);
        CHECK(sigwaitinfo(&one, NULL) == signals[i], "signal %d went astray", signals[i]);
    }
}

CASE(trim_releases_everything_free) {
    EACH_TIER(size) {
        for (int round = 0; round < 3; round++) unchain(chain(48 * MiB, size));
        malloc_trim(0);
        CHECK_RSS_BELOW(4, "after malloc_trim");
    }
}

// A block that ends at or near a chunk's end may take a spare one along, which is then reused alone.
CASE(moved_blocks_leave_the_accounts_right) {
    for (size_t short_by = 0; short_by <= 64 * KiB; short_by += 4 * KiB) {
        free(realloc(filled(10 * MiB, 1), 24 * MiB - short_by));
        void *blocks[] = {opaque(malloc(24 * MiB)), opaque(malloc(2 * MiB))};
        for (size_t i = 0; i < LENGTH(blocks); i++) free(blocks[i]);
        malloc_trim(0);
    }
    free(filled(3 * MiB, 1));
    long before = minor_faults();
    for (int round = 0; round < 100; round++) free(filled(3 * MiB, 1));
    CHECK(minor_faults() - before < 50, "%ld faults in a small loop", minor_faults() - before);
}

CASE(trim_says_whether_it_released_anything) {
    unchain(chain(32 * MiB, 3000));
    CHECK(malloc_trim(0) == 1, "a trim that released memory returned 0");
    CHECK(malloc_trim(0) == 0, "a trim with nothing to release returned 1");
}

// The argument is the new size.
CASE(a_shrinking_realloc_releases_its_tail) {
    size_t size = number_argument(0);
    void *block = realloc(filled(400 * MiB, 1), size);
    CHECK(block && all_equal(block, 1, size), "realloc lost bytes");
    CHECK_RSS_BELOW(size / MiB + 96, "after 400 MiB shrank");
}

CASE(shrunken_tails_are_reused) {
    for (int i = 0; i < 400; i++) CHECK(realloc(filled(MiB, 1), 40 * KiB), "realloc failed");
    for (int i = 0; i < 400; i++) CHECK(realloc(filled(256 * KiB, 1), 100), "realloc failed");
    CHECK_RSS_BELOW(48, "for 16 MiB of shrunken blocks");
}
