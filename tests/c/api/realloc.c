// realloc keeps bytes, and copies as few as it can.
#include "../process.h"

// A pattern that shows a copy to or from the wrong offset.
static void number_words(uint32_t *words, size_t size) {
    for (uint32_t i = 0; i < size / 4; i++) words[i] = i * 2654435761U;
}

static bool is_numbered(const uint32_t *words, size_t size) {
    for (uint32_t i = 0; i < size / 4; i++) {
        if (words[i] != i * 2654435761U) return false;
    }
    return true;
}

static void check_move(void *block, size_t to) {
    size_t from = malloc_usable_size(block);
    number_words(block, from);
    block = realloc(block, to);
    CHECK(is_aligned(block, 16) && malloc_usable_size(block) >= to, "realloc %zu -> %zu", from, to);
    CHECK(is_numbered(block, from < to ? from : to), "realloc %zu -> %zu lost bytes", from, to);
    memset(block, 1, malloc_usable_size(block));
    free(block);
}

CASE(keeps_every_usable_byte) {
    EACH_TIER(from) EACH_TIER(to) check_move(malloc(from), to);
}

CASE(keeps_the_bytes_of_aligned_blocks) {
    for (size_t alignment = 64; alignment <= 16 * MiB; alignment *= 64) {
        EACH_TIER(from) EACH_TIER(to) check_move(memalign(alignment, from), to);
    }
}

CASE(spares_its_neighbours) {
    enum { COUNT = 48 };
    struct { void *start; size_t size; } blocks[COUNT] = {{NULL, 0}};
    uint64_t seed = 1;
    for (int step = 0; step < 4000; step++) {
        int i = (int)(next_random(&seed) % COUNT);
        size_t scale = (size_t)64 << next_random(&seed) % 18;
        size_t size = 1 + next_random(&seed) % scale;
        CHECK(all_equal(blocks[i].start, i, blocks[i].size), "damaged before step %d", step);
        void *start = realloc(blocks[i].start, size);
        size_t kept = size < blocks[i].size ? size : blocks[i].size;
        CHECK(start && all_equal(start, i, kept), "step %d lost bytes", step);
        blocks[i].start = memset(start, i, size);
        blocks[i].size = size;
    }
}

CASE(to_zero_frees) {
    EACH_TIER(size) CHECK(!realloc(malloc(size), 0), "realloc(p, 0) returned a block");
    for (int i = 0; i < 200; i++) CHECK(!reallocarray(filled(MiB, 1), 0, 8), "returned a block");
    CHECK_RSS_BELOW(32, "after 200 MiB were reallocated to nothing");
}

CASE(within_the_usable_size_stays_put) {
    EACH_TIER(size) {
        void *block = malloc(size), *before = opaque(block);
        CHECK(realloc(block, malloc_usable_size(block)) == before, "a block of %zu moved", size);
    }
}

CASE(creeping_growth_is_amortised) {
    char *block = NULL;
    size_t moved = 0;
    for (size_t size = 8; size < 64 * MiB; size += 8) {
        void *before = opaque(block);
        block = realloc(block, size);
        block[size - 1] = 1;
        moved += block != before ? size : 0;
        CHECK(moved < GiB, "growing to %zu by 8 bytes moved 1 GiB", size);
    }
}

// Each size that the buffer passes through has blocks in the cache, with no room behind them.
CASE(growth_is_not_led_through_the_cache) {
    enum { STEPS = 12, ROUNDS = 200 };
    size_t sizes[STEPS] = {8 * KiB};
    for (int i = 1; i < STEPS; i++) sizes[i] = sizes[i - 1] * 4 / 3;
    for (int i = 0; i < 8; i++) free(filled(MiB, 1));
    int moves = 0;
    for (int round = 0; round < ROUNDS; round++) {
        char *block = filled(sizes[0], 1);
        for (int i = 1; i < STEPS; i++) {
            void *before = opaque(block);
            block = realloc(block, sizes[i]);
            CHECK(block && all_equal(block, 1, sizes[i - 1]), "realloc lost bytes");
            memset(block, 1, sizes[i]);
            moves += block != before;
        }
        free(block);
    }
    CHECK(moves < ROUNDS * STEPS / 2, "%d moves in %d rounds", moves, ROUNDS);
}

// These grow once, so the blocks that they leave in the cache are never asked for.
CASE(blocks_that_grow_once_do_not_pile_up) {
    uint64_t seed = 1;
    for (int round = 0; round < 20000; round++) {
        size_t size = 4 * KiB + next_random(&seed) % (100 * KiB);
        char *block = filled(size, 1), *neighbour = malloc(size);
        block = realloc(block, 3 * size);
        CHECK(block && block[size - 1] == 1, "realloc lost bytes");
        free(opaque(memset(block, 2, 3 * size)));
        free(opaque(neighbour));
    }
    CHECK_RSS_BELOW(24, "after blocks grew once and were freed");
}

CASE(huge_blocks_move_without_a_copy) {
    char *block = filled(256 * MiB, 1);
    for (size_t size = 300 * MiB; size < GiB; size += 300 * MiB) {
        CHECK(malloc(4 * MiB), "no neighbour");
        block = realloc(block, size);
        CHECK(block && all_equal(block, 1, 256 * MiB), "realloc lost bytes");
    }
    long peak = status("VmHWM:") / 1024;
    CHECK(peak < 300, "growing 256 MiB peaked at %ld MiB", peak);
}

// mremap refuses a range that the program's own madvise split into several mappings.
CASE(huge_blocks_move_though_split) {
    char *block = valloc(16 * MiB);
    memset(block, 1, 16 * MiB);
    CHECK(madvise(block + 5 * MiB, MiB, MADV_DONTDUMP) == 0, "madvise failed");
    errno = EDOM;
    block = realloc(block, 200 * MiB);
    CHECK(block && all_equal(block, 1, 16 * MiB), "realloc lost bytes");
    free(block);
}

// While one thread moves a block, the kernel may hand its old range to another.
static void *move_huge_blocks(void *mark) {
    for (size_t i = 0; i < 600; i++) {
        void **block = malloc(3 * MiB);
        *block = mark;
        for (size_t size = 9 * MiB + i % 5 * MiB; size < 130 * MiB; size *= 3) {
            block = realloc(block, size);
            CHECK(block && *block == mark && malloc_usable_size(block) >= size, "a block was lost");
        }
        free(block);
    }
    return NULL;
}

CASE(huge_blocks_move_on_many_threads) {
    pthread_t threads[4];
    for (int i = 0; i < 4; i++) threads[i] = start_thread(move_huge_blocks, &threads[i]);
    for (int i = 0; i < 4; i++) join_thread(threads[i]);
}
