// Buffers that are kept get the resident pages of others only while the program writes them.
#include "waiting.h"
#include <sched.h>
#include <stdatomic.h>
#include <sys/prctl.h>

enum { ROUNDS = 20 };
static const size_t A_ROUND = 24 * MiB, SCRATCH = 40 * MiB;

// Returns the faults that it took.
static long keep_buffers(size_t size, size_t written) {
    long before = minor_faults();
    for (size_t i = 0; i < A_ROUND / size; i++) {
        void *buffer = opaque(malloc(size));
        CHECK(buffer, "malloc(%zu) failed", size);
        memset(buffer, 1, written);
    }
    return minor_faults() - before;
}

// Besides: the scratch memory, and for each buffer what is written and its part of a header.
static void check_held_stretches(size_t stretches, size_t size, size_t written) {
    size_t live = ROUNDS * A_ROUND, stretch = 32 * MiB + live / 32;
    size_t own = live / size * (written + page_size()) + live / 32;
    size_t most = stretches * stretch + 2 * SCRATCH + own;
    CHECK_HELD_BELOW(most / MiB, "for buffers that are hardly written");
}

static void keep_sparse_buffers_after_temporaries(size_t size) {
    for (int round = 0; round < ROUNDS; round++) {
        free(filled(SCRATCH, 1));
        keep_buffers(size, 1);
    }
    check_held_stretches(1, size, 0);
}

CASE(sparse_buffers_after_temporaries) { keep_sparse_buffers_after_temporaries(number_argument(0)); }

// The survivors keep every chunk in this thread's arena, so its pages can only be borrowed.
static void *leave_gaps(void *unused) {
    static void *blocks[170];
    for (size_t i = 0; i < LENGTH(blocks); i++)
        if (!blocks[i]) blocks[i] = filled(300 * KiB, 1);
    for (size_t i = 0; i < LENGTH(blocks); i++)
        if (i % 5) blocks[i] = (free(blocks[i]), NULL);
    return unused;
}

CASE(sparse_buffers_beside_a_thread_with_gaps) {
    keep_buffers(A_ROUND, 1);
    for (int round = 0; round < ROUNDS; round++) {
        on_thread(leave_gaps, NULL);
        keep_buffers(number_argument(0), 1);
    }
    check_held_stretches(1, number_argument(0), 0);
}

// Nothing may look at a chunk that has a guard page, and that must not pass for written.
CASE(guarded_stacks_after_temporaries) {
    const size_t size = 256 * KiB;
    for (size_t i = 0; i < ROUNDS * A_ROUND / size; i++) {
        if (i % (A_ROUND / size) == 0) free(filled(SCRATCH, 1));
        char *stack = opaque(aligned_alloc(page_size(), size));
        CHECK(stack && mprotect(stack, page_size(), PROT_NONE) == 0, "no stack %zu", i);
        stack[size - 1] = 1;
    }
    check_held_stretches(1, size, 0);
}

// The first block in each chunk is written.
CASE(records_with_a_sparse_part_after_temporaries) {
    const size_t head = 256 * KiB, size = 7 * head;
    for (size_t i = 0; i < ROUNDS * A_ROUND / size; i++) {
        if (i % (A_ROUND / size) == 0) free(filled(SCRATCH, 1));
        CHECK(opaque(filled(head, 1)) && opaque(malloc(size - head)), "no record %zu", i);
    }
    check_held_stretches(1, size, head + page_size());
}

// The long block never fits behind the short one, and the free rest must not pass for written.
CASE(sparse_buffers_that_leave_chunks_half_empty) {
    const size_t shorter = number_argument(0), longer = 1800 * KiB, pair = shorter + longer;
    for (size_t i = 0; i < ROUNDS * A_ROUND / pair; i++) {
        if (i % (A_ROUND / pair) == 0) free(filled(SCRATCH, 1));
        CHECK(opaque(malloc(shorter)) && opaque(malloc(longer)), "no pair %zu", i);
    }
    check_held_stretches(1, shorter, 0);
}

static void *write_a_temporary(void *unused) {
    unchain(chain(8 * MiB, 1000));
    return unused;
}

// Most buffers are short-lived, so the arena is always below a peak that it has just had.
CASE(sparse_buffers_among_short_lived_ones) {
    const size_t size = number_argument(0);
    void *brief[20];
    for (size_t i = 0; i < ROUNDS * A_ROUND / size; i++) {
        CHECK(opaque(malloc(size)), "no buffer %zu", i);
        if (i % 5 < 4) continue;
        for (size_t j = 0; j < LENGTH(brief); j++) brief[j] = opaque(malloc(size));
        for (size_t j = LENGTH(brief); j-- > 0;) free(brief[j]);
        on_thread(write_a_temporary, NULL);
    }
    // What is left is in the buffers.
    malloc_trim(0);
    check_held_stretches(1, size, 0);
}

// Blocks that start small enough are copied, and the others grow in place or have their pages moved.
CASE(huge_buffers_that_grow_after_temporaries) {
    const size_t size = 12 * MiB;
    for (size_t i = 0; i < ROUNDS * A_ROUND / size; i++) {
        char *buffer = opaque(malloc(number_argument(0)));
        CHECK(buffer, "no buffer %zu", i);
        buffer[0] = 1;
        free(filled(SCRATCH, 1));
        CHECK(opaque(realloc(buffer, size)), "buffer %zu did not grow", i);
    }
    check_held_stretches(1, size, 0);
}

// These are full whenever they grow, so the bound on reused memory must not hold them back.
CASE(huge_buffers_that_grow_as_they_are_filled) {
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    const size_t size = 16 * MiB;
    long faults = 0;
    for (int round = 0; round < ROUNDS; round++) {
        free(filled(SCRATCH, 1));
        long before = minor_faults();
        char *buffer = NULL;
        for (size_t length = 2 * MiB; length <= size; length *= 2) {
            CHECK(buffer = opaque(realloc(buffer, length)), "no room for %zu", length);
            memset(buffer, 1, length);
        }
        faults += (minor_faults() - before) * (round >= ROUNDS / 2);
    }
    long pages = ROUNDS / 2 * (long)(size / page_size());
    CHECK(faults < pages / 4, "%ld faults for %ld pages", faults, pages);
}

// No size is always filled, so only a look at each vector shows that it grows for need.
CASE(vectors_that_end_half_full_reuse_their_pages) {
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    enum { COUNT = 160 };
    char *kept[16] = {NULL};
    uint64_t random = 1;
    long before = 0, pages = 0;
    for (size_t i = 0; i < COUNT; i++) {
        if (i == COUNT / 2) before = minor_faults(), pages = 0;
        char **vector = &kept[i % LENGTH(kept)];
        *vector = (free(*vector), NULL);
        size_t length = 4 * MiB + next_random(&random) % (12 * MiB);
        for (size_t room = MiB; room / 2 < length; room *= 2) {
            CHECK(*vector = opaque(realloc(*vector, room)), "no room for %zu", room);
            memset(*vector, 1, room < length ? room : length);
        }
        pages += (long)(length / page_size());
    }
    long faults = minor_faults() - before;
    CHECK(faults < pages / 4, "%ld faults for %ld pages", faults, pages);
}

// Here it is wrong that a block which looks full is so: it has the temporary's old contents.
CASE(huge_buffers_that_double_unwritten_after_temporaries) {
    const size_t size = 16 * MiB;
    for (size_t i = 0; i < ROUNDS * A_ROUND / size; i++) {
        free(filled(SCRATCH, 1));
        void *buffer = NULL;
        for (size_t room = 2 * MiB; room <= size; room *= 2)
            CHECK(buffer = opaque(realloc(buffer, room)), "no room for %zu", room);
    }
    check_held_stretches(1, size, 0);
}

static const size_t LAST_ROOM = 32 * MiB;

// The temporary is over twice as long, or it would vouch for the buffer's size.
static void *grow_after_a_temporary(void *buffer, size_t room) {
    free(filled(2 * LAST_ROOM + MiB, 1));
    CHECK(buffer = opaque(realloc(buffer, room)), "no room for %zu", room);
    return buffer;
}

// All of these exist before the first one grows.
CASE(huge_buffers_that_grow_unwritten_side_by_side) {
    void *buffers[ROUNDS] = {NULL};
    for (size_t room = 2 * MiB; room <= LAST_ROOM; room *= 4)
        for (size_t i = 0; i < ROUNDS; i++) buffers[i] = grow_after_a_temporary(buffers[i], room);
    check_held_stretches(1, LAST_ROOM, 0);
}

// Each is full at its first step, and keeps what that gains. The old contents earn no second step.
CASE(huge_buffers_that_are_written_only_at_first) {
    for (int round = 0; round < ROUNDS; round++) {
        void *buffer = filled(2 * MiB, 1);
        for (size_t room = 4 * MiB; room <= LAST_ROOM; room *= 2)
            buffer = grow_after_a_temporary(buffer, room);
    }
    check_held_stretches(1, A_ROUND, 4 * MiB);
}

static pthread_barrier_t between_rounds;

static void *keep_sparse_buffers_in_rounds(void *unused) {
    for (int round = 0; round < ROUNDS / 2; round++) {
        if (pthread_barrier_wait(&between_rounds)) free(filled(SCRATCH, 1));
        pthread_barrier_wait(&between_rounds);
        keep_buffers(1800 * KiB, 1);
    }
    return unused;
}

// One thread waits for a fresh chunk while the other asks.
CASE(sparse_buffers_of_two_threads_in_one_arena) {
    pthread_barrier_init(&between_rounds, NULL, 2);
    pthread_t other = start_thread(keep_sparse_buffers_in_rounds, NULL);
    keep_sparse_buffers_in_rounds(NULL);
    join_thread(other);
    check_held_stretches(1, 1800 * KiB, 0);
}

static atomic_bool is_done;

static void *move_huge_blocks(void *unused) {
    while (!is_done) free(realloc(opaque(malloc(20 * MiB)), 512 * MiB));
    return unused;
}

// What a huge block gains in a move is no part of the arena's peak, even for that moment.
CASE(sparse_buffers_beside_a_huge_block_that_moves) {
    const size_t size = 900 * KiB;
    pthread_t mover = start_thread(move_huge_blocks, NULL);
    for (int i = 0; i < 200; i++) {
        usleep(200);
        CHECK(opaque(malloc(size)), "no buffer %d", i);
    }
    is_done = true;
    join_thread(mover);
    keep_sparse_buffers_after_temporaries(size);
}

// Here it is wrong that buffers are written as earlier ones were. A fresh chunk or two show that.
CASE(written_buffers_after_sparse_ones) {
    const size_t size = number_argument(0);
    // Huge pages would hide most faults.
    prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
    long faults = 0;
    for (int round = 0; round < ROUNDS; round++) {
        free(filled(SCRATCH, 1));
        faults += keep_buffers(size, round < ROUNDS / 2 ? 1 : size) * (round >= ROUNDS / 2);
    }
    long pages = ROUNDS / 2 * (long)(A_ROUND / page_size());
    CHECK(faults < pages / 4, "%ld faults for %ld pages", faults, pages);
}

static void *fill_a_batch_late(void *unused) {
    const size_t size = 256 * KiB;
    static void *batch[256];
    for (size_t i = 0; i < LENGTH(batch); i++) batch[i] = opaque(malloc(size));
    for (size_t i = 0; i < LENGTH(batch); i++) memset(batch[i], 1, size);
    for (size_t i = 0; i < LENGTH(batch); i++) free(batch[i]);
    return unused;
}

enum { ON_A_THREAD = 1, HERE = 2 };

static void check_batches_keep_their_pages(int places) {
    long before = 0;
    for (int round = 0; round < ROUNDS; round++) {
        if (round == 2) before = minor_faults();
        if (places & ON_A_THREAD) on_thread(fill_a_batch_late, NULL);
        if (places & HERE) fill_a_batch_late(NULL);
    }
    CHECK(minor_faults() - before < 1000, "%ld faults in later rounds", minor_faults() - before);
}

// And here that blank buffers stay so. A loop pays for that once.
CASE(a_batch_that_is_filled_late_keeps_its_pages) {
    // A thread on another NUMA node would have another arena, which pays once too.
    cpu_set_t here;
    CPU_ZERO(&here);
    CPU_SET(sched_getcpu(), &here);
    CHECK(sched_setaffinity(0, sizeof here, &here) == 0, "sched_setaffinity failed");
    CHECK(opaque(malloc(256 * MiB)), "no room for the rest of the heap");
    check_batches_keep_their_pages(ON_A_THREAD);
}

// Beside those, the arena never comes back to holding little. It gets its own chunks back.
CASE(a_batch_that_is_filled_late_beside_sparse_buffers) {
    for (int round = 0; round < 10; round++) keep_buffers(256 * KiB, 1);
    check_batches_keep_their_pages(HERE);
}

static void *keep_state(void *unused) {
    CHECK(chain(number_argument(0), 256), "no state");
    return unused;
}

// Here the chunks were last another arena's. The argument is what each arena keeps besides.
CASE(batches_that_two_arenas_fill_late_in_turn) {
    CHECK(opaque(malloc(256 * MiB)), "no room for the rest of the heap");
    keep_state(NULL);
    on_thread(keep_state, NULL);
    check_batches_keep_their_pages(ON_A_THREAD | HERE);
    CHECK_HELD_BELOW(88 + 2 * number_argument(0) / MiB, "for one batch of 64 MiB at a time");
}

CASE(sparse_buffers_after_a_peak_and_a_trim) {
    unchain(chain(ROUNDS * A_ROUND, 256 * KiB));
    malloc_trim(0);
    keep_sparse_buffers_after_temporaries(256 * KiB);
}

CASE(sparse_buffers_after_a_peak_that_has_decayed) {
    unchain(chain(ROUNDS * A_ROUND, 256 * KiB));
    wait_for_rss_below(16, call_the_cache);
    // The ceiling outlasts the memory by a period of decay or two.
    for (int tick = 0; tick < 50; tick++) {
        usleep(10000);
        free(filled(8 * MiB, 1));
    }
    keep_sparse_buffers_after_temporaries(256 * KiB);
}

// Here it is wrong that the rest is written as the sample was. Each sample earns one stretch.
CASE(sparse_buffers_after_a_few_written_ones) {
    const size_t size = 256 * KiB, sample = 8 * MiB, samples = 2;
    for (size_t round = 0; round < ROUNDS; round++) {
        free(filled(SCRATCH, 1));
        if (round % (ROUNDS / samples) == 4) CHECK(chain(sample, size), "no sample");
        keep_buffers(size, 1);
    }
    check_held_stretches(1 + samples, size, 0);
}

CASE(purged_gaps_of_a_neighbour_are_the_last_resort) {
    if (access("/sys/devices/system/node/node1", F_OK) == 0) SKIP("two nodes' arenas are no neighbours");
    keep_buffers(A_ROUND, 1);
    on_thread(leave_gaps, NULL);
    malloc_trim(0);
    set_limit(RLIMIT_AS, (size_t)mapped_mib() * MiB);
    keep_buffers(256 * KiB, 1);
}
