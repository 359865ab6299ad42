// Memory moves to where it is needed: between size classes, and between threads.
#include "../process.h"

static void check_peak_below(long mib) {
    CHECK(status("VmHWM:") / 1024 < mib, "peaked at %ld MiB", status("VmHWM:") / 1024);
}

CASE(between_size_classes) {
    for (size_t size = 64; size < 8 * MiB; size *= 3) unchain(chain(100 * MiB, size));
    check_peak_below(180);
}

static pthread_barrier_t turn_over;

// Starts a thread, and waits until it has gone idle for good.
static void run_until_idle(void *(*body)(void *), void *argument) {
    static bool ready;
    if (!ready) ready = pthread_barrier_init(&turn_over, NULL, 2) == 0;
    start_thread(body, argument);
    pthread_barrier_wait(&turn_over);
}

static void *go_idle(void) {
    pthread_barrier_wait(&turn_over);
    pause();
    return NULL;
}

// Repeats its work, so that its arena learns to keep the pages.
static void *take_a_turn(void *unused) {
    (void)unused;
    for (int round = 0; round < 3; round++) unchain(chain(100 * MiB, 1000));
    return go_idle();
}

CASE(between_threads_that_take_turns) {
    for (int i = 0; i < 8; i++) run_until_idle(take_a_turn, NULL);
    check_peak_below(250);
}

CASE(trim_reaches_every_arena) {
    for (int i = 0; i < 4; i++) run_until_idle(take_a_turn, NULL);
    malloc_trim(0);
    CHECK_RSS_BELOW(16, "after malloc_trim");
}

static void *free_and_go_idle(void *head) {
    unchain(head);
    return go_idle();
}

CASE(from_threads_that_only_free) {
    for (int round = 0; round < 2; round++) EACH_TIER(size) {
        run_until_idle(free_and_go_idle, chain(48 * MiB, size));
    }
    check_peak_below(160);
    malloc_trim(0);
    CHECK_RSS_BELOW(32, "after 16 idle threads freed everything");
}

static void *hold_a_little(void *unused) {
    (void)unused;
    for (size_t size = 16; size <= 1024; size *= 2) filled(size, 1);
    return go_idle();
}

CASE(idle_threads_cost_little) {
    for (int i = 0; i < 500; i++) run_until_idle(hold_a_little, NULL);
    CHECK_RSS_BELOW(32, "for 500 idle threads");
}

static void *fill_the_cache(void *unused) {
    for (size_t size = 16; size <= 64 * KiB; size += size / 4) {
        for (int round = 0; round < 2; round++) unchain(chain(512 * KiB, size));
    }
    return unused;
}

static void *fill_the_cache_and_go_idle(void *unused) {
    fill_the_cache(unused);
    return go_idle();
}

CASE(from_threads_that_were_busy_and_went_idle) {
    for (int i = 0; i < 64; i++) run_until_idle(fill_the_cache_and_go_idle, NULL);
    CHECK_RSS_BELOW(128, "for 64 idle threads that hold nothing");
}

static void *fill_the_cache_and_exit_together(void *unused) {
    fill_the_cache(unused);
    pthread_barrier_wait(&turn_over);
    return unused;
}

CASE(from_threads_that_exited) {
    pthread_t threads[32];
    pthread_barrier_init(&turn_over, NULL, LENGTH(threads));
    for (size_t i = 0; i < LENGTH(threads); i++) {
        threads[i] = start_thread(fill_the_cache_and_exit_together, NULL);
    }
    for (size_t i = 0; i < LENGTH(threads); i++) join_thread(threads[i]);
    malloc_trim(0);
    CHECK_RSS_BELOW(6, "after every thread ended");
}

static void *make_a_spike(void *unused) {
    (void)unused;
    return chain(256 * MiB, 500);
}

CASE(from_an_arena_that_no_thread_uses) {
    unchain(on_thread(make_a_spike, NULL));
    CHECK_RSS_BELOW(64, "after a finished thread's blocks were freed");
}

// Survivors pin every run. If their replacements go to the fullest runs, the rest drain.
CASE(a_thinned_heap_drains_as_blocks_turn_over) {
    enum { SIZE = 256, KEEP_ONE_IN = 16 };
    static void *blocks[128 * MiB / SIZE];
    for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = filled(SIZE, 1);
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        if (i % KEEP_ONE_IN != 0) free(blocks[i]);
    }
    const size_t survivors = LENGTH(blocks) / KEEP_ONE_IN;
    uint64_t seed = 1;
    for (size_t step = 0; step < 20 * survivors / 1024; step++) {
        size_t chosen[1024];
        for (size_t n = 0; n < LENGTH(chosen); n++) {
            chosen[n] = next_random(&seed) % survivors * KEEP_ONE_IN;
            free(blocks[chosen[n]]);
            blocks[chosen[n]] = NULL;
        }
        for (size_t n = 0; n < LENGTH(chosen); n++) {
            if (!blocks[chosen[n]]) blocks[chosen[n]] = filled(SIZE, 1);
        }
    }
    malloc_trim(0);
    CHECK_RSS_BELOW(48, "for 8 MiB of live blocks");
}
