// Blocks from glibc's own malloc, as a plugin opened with RTLD_DEEPBIND hands them out.
#include "../process.h"

#define GLIBC(name) ((__typeof__(&(name)))symbol(open_library("libc.so.6", 0), #name))

static void *foreign_block(size_t size) { return memset(GLIBC(malloc)(size), 5, size); }

static size_t glibc_bytes_in_use(void) {
    struct mallinfo2 info = GLIBC(mallinfo2)();
    return info.uordblks + info.hblkhd;
}

CASE(free_hands_them_back) {
    void (*const ways[])(void *) = {free, symbol(RTLD_DEFAULT, "_ZdlPv")};
    for (size_t way = 0; way < LENGTH(ways); way++) EACH_TIER(size) {
        size_t before = glibc_bytes_in_use();
        for (int i = 0; i < 10; i++) {
            void *block = foreign_block(size);
            errno = EDOM;
            ways[way](block);
            CHECK(errno == EDOM, "free changed errno");
        }
        CHECK(glibc_bytes_in_use() < before + 4 * KiB, "blocks of %zu were not freed", size);
    }
    use_every_tier();
}

CASE(realloc_keeps_their_bytes) {
    EACH_TIER(from) EACH_TIER(to) {
        void *block = realloc(foreign_block(from), to);
        CHECK(block && all_equal(block, 5, from < to ? from : to), "%zu -> %zu", from, to);
        CHECK(malloc_usable_size(block) >= to, "%zu -> %zu is short", from, to);
        free(block);
    }
    CHECK(!realloc(foreign_block(100), 0), "realloc to nothing returned a block");
    CHECK(glibc_bytes_in_use() < MiB, "the old blocks were not freed");
}

CASE(usable_size_is_glibcs) {
    EACH_TIER(size) {
        void *block = foreign_block(size);
        CHECK(malloc_usable_size(block) == GLIBC(malloc_usable_size)(block), "%zu differs", size);
    }
}

static void *free_block(void *block) {
    free(block);
    return NULL;
}

CASE(as_a_threads_first_call) { EACH_TIER(size) on_thread(free_block, foreign_block(size)); }

// The kernel may give glibc a range that was Quarry's a moment ago.
CASE(in_ranges_that_were_ours) {
    for (size_t round = 1; round <= 40; round++) {
        free(realloc(malloc(round * 3 * MiB), round * 9 * MiB));
        unchain(chain(6 * MiB, 50000));
        malloc_trim(0);
        char *blocks[8];
        for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = GLIBC(malloc)((33 + i) * MiB);
        for (size_t i = 0; i < LENGTH(blocks); i++) free(blocks[i]);
        CHECK(glibc_bytes_in_use() < MiB, "a foreign block was taken for one of ours");
    }
}
