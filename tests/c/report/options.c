// Options whose effect a program can see.
#include "../process.h"

#include <sys/auxv.h>

enum { JUNK_ON_ALLOC = 0xa5, JUNK_ON_FREE = 0x5a };

static void check_fresh_blocks_hold(int byte) {
    EACH_TIER(size) for (int round = 0; round < 3; round++) {
        void *blocks[] = {malloc(size), memalign(256, size), realloc(NULL, size)};
        for (size_t i = 0; i < LENGTH(blocks); i++) {
            CHECK(all_equal(blocks[i], byte, size), "block %zu of %zu is not %#x", i, size, byte);
            free(memset(blocks[i], 1, size));
        }
        void *cleared = calloc(1, size);
        CHECK(all_equal(cleared, 0, size), "calloc(%zu) is not zero", size);
        free(cleared);
    }
}

static void check_growth_holds(int byte) {
    EACH_TIER(size) for (size_t factor = 2; factor <= 8; factor *= 2) {
        free(filled(size * factor, 1));
        char *block = malloc(size);
        size_t old = malloc_usable_size(block);
        block = realloc(memset(block, 1, old), old * factor);
        CHECK(all_equal(block, 1, old), "realloc lost bytes");
        CHECK(all_equal(block + old, byte, old * (factor - 1)), "%zu grew without %#x", old, byte);
        free(block);
    }
}

CASE(junk_fills_new_blocks) {
    check_fresh_blocks_hold(JUNK_ON_ALLOC);
    check_growth_holds(JUNK_ON_ALLOC);
}

CASE(junk_fills_freed_blocks) {
    for (size_t size = 64; size <= 4 * KiB; size *= 2) {
        char *block = filled(size, 1), *stale = opaque(block);
        free(block);
        // The first words of a free block are the allocator's to use.
        CHECK(all_equal(stale + 16, JUNK_ON_FREE, size - 16), "%zu bytes were left", size);
    }
}

CASE(zero_clears_new_blocks) {
    check_fresh_blocks_hold(0);
    check_growth_holds(0);
}

// Prints whether the process is set-id, and whether `junk:true` is in force.
CASE(describe) {
    SAY("secure=%lu junk=%d", getauxval(AT_SECURE), all_equal(malloc(100), JUNK_ON_ALLOC, 100));
}
