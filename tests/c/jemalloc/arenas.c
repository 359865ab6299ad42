// The controls and statistics of arenas. Every case passes on jemalloc too.
#include "../process.h"
#include "control.h"

static size_t figure(const char *format, unsigned arena) {
    SET(uint64_t, "epoch", 1);
    return GET(size_t, numbered(format, arena));
}

static size_t of_bin(unsigned arena, unsigned bin, const char *what) {
    char name[64];
    snprintf(name, sizeof name, "stats.arenas.%u.bins.%u.%s", arena, bin, what);
    return GET(size_t, name);
}

static unsigned bin_of(size_t size) {
    unsigned bin = 0;
    while (GET(size_t, numbered("arenas.bin.%u.size", bin)) < size) bin++;
    return bin;
}

static size_t regions_of(unsigned bin) {
    return GET(uint32_t, numbered("arenas.bin.%u.nregs", bin));
}

static size_t bytes_of(const char *format, unsigned arena) {
    return figure(format, arena) * page_size();
}

// Writes to blocks of every tier, and frees them. Returns their size.
static size_t make_dirty(unsigned arena) {
    static void *blocks[3 * 1024 + 2];
    size_t total = 0;
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        size_t size = i < 2 ? 4 * MiB : i < 66 ? 100 * KiB : 2 * KiB;
        blocks[i] = memset(mallocx(size, only_in(arena)), 1, size);
        total += size;
    }
    for (size_t i = 0; i < LENGTH(blocks); i++) dallocx(blocks[i], MALLOCX_TCACHE_NONE);
    return total;
}

CASE(statistics_go_by_arena_and_bin) {
    unsigned arena = GET(unsigned, "arenas.create"), other = GET(unsigned, "arenas.create");
    unsigned bin = bin_of(512);
    void *block = NULL;
    for (int i = 0; i < 1001; i++) block = mallocx(filling(512), only_in(arena));
    dallocx(block, MALLOCX_TCACHE_NONE);
    block = mallocx(filling(MiB), only_in(arena));
    CHECK(figure("stats.arenas.%u.small.allocated", arena) == 512000, "small bytes");
    CHECK(figure("stats.arenas.%u.small.nmalloc", arena) == 1001, "small blocks made");
    CHECK(figure("stats.arenas.%u.small.ndalloc", arena) == 1, "small blocks freed");
    CHECK(figure("stats.arenas.%u.large.allocated", arena) == MiB, "large bytes");
    CHECK(figure("stats.arenas.%u.large.nmalloc", arena) == 1, "large blocks made");
    size_t active = bytes_of("stats.arenas.%u.pactive", arena);
    CHECK(active >= MiB + 512000 && active < 2 * MiB, "%zu bytes are active", active);
    CHECK(figure("stats.arenas.%u.pactive", other) == 0, "the other arena is not empty");
    size_t room = of_bin(arena, bin, "curslabs") * regions_of(bin);
    CHECK(of_bin(arena, bin, "curregs") == 1000 && room >= 1000 && room < 1300, "room: %zu", room);
    CHECK(of_bin(MALLCTL_ARENAS_ALL, bin, "curregs") >= 1000, "the sum leaves the arena out");
    active = bytes_of("stats.arenas.%u.pactive", MALLCTL_ARENAS_ALL);
    CHECK(active == GET(size_t, "stats.active"), "the sum is not the total");
    CHECK(arena_of(block) == arena, "lookup");
    dallocx(block, MALLOCX_TCACHE_NONE);
    CHECK(GET(size_t, numbered("stats.arenas.%u.large.allocated", arena)) == MiB, "it moved early");
    CHECK(figure("stats.arenas.%u.large.ndalloc", arena) == 1, "large blocks freed");
}

CASE(a_block_that_is_cut_down_stays_in_its_arena) {
    unsigned arena = GET(unsigned, "arenas.create");
    void *before_a_gap = filled(600 * KiB, 1);
    filled(600 * KiB, 1);
    opaque(realloc(before_a_gap, 280 * KiB));
    void *block = realloc(mallocx(MiB, only_in(arena)), 100 * KiB);
    CHECK(arena_of(block) == arena, "it is in arena %u", arena_of(block));
}

CASE(the_size_classes_are_those_of_nallocx) {
    unsigned bins = GET(unsigned, "arenas.nbins"), large = GET(unsigned, "arenas.nlextents");
    size_t last = 0;
    for (unsigned i = 0; i < bins; i++) {
        last = GET(size_t, numbered("arenas.bin.%u.size", i));
        size_t regions = regions_of(i);
        CHECK(GET(size_t, numbered("arenas.bin.%u.slab_size", i)) == regions * last, "bin %u", i);
    }
    for (unsigned i = 0; i < large; i++) {
        size_t size = GET(size_t, numbered("arenas.lextent.%u.size", i));
        CHECK(size > last && nallocx(size, 0) == size, "%zu follows %zu", size, last);
        last = size;
    }
    CHECK(nallocx(last + 1, 0) == 0 && GET(size_t, "arenas.quantum") == 16, "the ends");
}

CASE(each_arena_decays_by_its_own_time) {
    ssize_t usual = GET(ssize_t, "arena.0.dirty_decay_ms");
    unsigned never = GET(unsigned, "arenas.create"), at_once = GET(unsigned, "arenas.create");
    SET(ssize_t, numbered("arena.%u.dirty_decay_ms", never), -1);
    SET(ssize_t, numbered("arena.%u.dirty_decay_ms", at_once), 0);
    SET(ssize_t, "arenas.dirty_decay_ms", 40);
    unsigned soon = GET(unsigned, "arenas.create");
    CHECK(GET(ssize_t, numbered("arena.%u.dirty_decay_ms", soon)) == 40, "the default is unused");
    CHECK(GET(ssize_t, "arena.0.dirty_decay_ms") == usual, "another arena's time has changed");
    size_t freed = make_dirty(never);
    long before = rss_mib();
    make_dirty(at_once);
    CHECK(figure("stats.arenas.%u.pdirty", at_once) == 0 && rss_mib() < before + 4, "0 kept pages");
    make_dirty(soon);
    for (int i = 0; i < 500 && figure("stats.arenas.%u.pdirty", soon) > 0; i++) {
        usleep(10000);
        RUN("arena.4096.decay");
    }
    CHECK(bytes_of("stats.arenas.%u.dirty_purged", soon) >= freed / 2, "40 ms kept pages");
    CHECK(rss_mib() < before + 6, "the pages are resident");
    RUN(numbered("arena.%u.purge", soon));
    CHECK(bytes_of("stats.arenas.%u.pdirty", never) >= freed, "-1 lost pages");
    RUN(numbered("arena.%u.purge", never));
    CHECK(figure("stats.arenas.%u.pdirty", never) == 0 && rss_mib() < before - 10, "a purge");
}

CASE(a_reset_frees_one_arena) {
    unsigned arena = GET(unsigned, "arenas.create");
    char *kept = filled(1000, 3);
    for (int round = 0; round < 20; round++) {
        EACH_TIER(size) {
            void *block = mallocx(size, only_in(arena) | MALLOCX_ZERO);
            CHECK(all_equal(block, 0, size), "%zu bytes after a reset", size);
            memset(block, 1, size);
            free(mallocx(size, only_in(arena)));
        }
        mallctl("thread.tcache.flush", NULL, NULL, NULL, 0);
        RUN(numbered("arena.%u.reset", arena));
        CHECK(figure("stats.arenas.%u.pactive", arena) == 0, "pages are left");
        use_every_tier();
    }
    CHECK(all_equal(kept, 3, 1000) && rss_mib() < 100, "the rest of the heap");
    CHECK(error_of("arena.0.reset") == EFAULT && error_of("arena.4096.reset") == EFAULT, "shared");
    free(kept);
}

CASE(a_destroyed_arena_gives_up_its_memory_and_number) {
    unsigned arena = GET(unsigned, "arenas.create"), home = GET(unsigned, "thread.arena");
    memset(mallocx(40 * MiB, only_in(arena)), 1, 40 * MiB);
    SET(unsigned, "thread.arena", arena);
    CHECK(error_of(numbered("arena.%u.destroy", arena)) == EFAULT, "it has a thread");
    SET(unsigned, "thread.arena", home);
    RUN(numbered("arena.%u.destroy", arena));
    CHECK(rss_mib() < 20 && error_of("arena.0.destroy") == EFAULT, "after it");
    SET(uint64_t, "epoch", 1);
    CHECK(!GET(bool, numbered("arena.%u.initialized", arena)), "it is still there");
    CHECK(error_of(numbered("stats.arenas.%u.pactive", arena)) == ENOENT, "it has statistics");
    CHECK(GET(unsigned, "arenas.create") == arena && mallocx(1, only_in(arena)), "no reuse");
}

struct slab {
    size_t free_regions, regions, size;
};

static struct slab slab_of(void *block) {
    struct slab slab;
    size_t size = sizeof slab;
    const char *name = "experimental.utilization.batch_query";
    CHECK(mallctl(name, &slab, &size, &block, sizeof block) == 0, "batch_query");
    return slab;
}

// Moves the blocks whose slabs are little fuller than the mean of those with room.
static void defragment(void **blocks, size_t count, size_t size, unsigned arena) {
    SET(uint64_t, "epoch", 1);
    unsigned bin = bin_of(size);
    size_t open = of_bin(arena, bin, "nonfull_slabs"), full = of_bin(arena, bin, "curslabs") - open;
    size_t in_open = of_bin(arena, bin, "curregs") - full * regions_of(bin);
    if (open < 2) return;
    CHECK(in_open <= count, "the slabs do not add up");
    for (size_t i = 0; i < count; i++) {
        if (!blocks[i]) continue;
        struct slab slab = slab_of(blocks[i]);
        CHECK(slab.size / slab.regions == size && slab.free_regions < slab.regions, "a slab");
        size_t used = slab.regions - slab.free_regions;
        if (slab.free_regions == 0 || 8 * used * open > 9 * in_open) continue;
        void *moved = memcpy(mallocx(filling(size), only_in(arena)), blocks[i], filling(size));
        dallocx(blocks[i], MALLOCX_TCACHE_NONE);
        blocks[i] = moved;
    }
}

CASE(moving_blocks_out_of_sparse_slabs_shrinks_the_heap) {
    static void *blocks[200000];
    unsigned arena = GET(unsigned, "arenas.create");
    uint64_t random = 1;
    for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = mallocx(filling(160), only_in(arena));
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        if (next_random(&random) % 50 < 10) continue;
        dallocx(blocks[i], MALLOCX_TCACHE_NONE);
        blocks[i] = NULL;
    }
    size_t before = bytes_of("stats.arenas.%u.pactive", arena);
    for (int pass = 0; pass < 4; pass++) defragment(blocks, LENGTH(blocks), 160, arena);
    size_t after = bytes_of("stats.arenas.%u.pactive", arena);
    CHECK(after < before / 3, "%zu active bytes became %zu", before, after);
}

CASE(one_query_tells_of_the_bin_too) {
    unsigned arena = GET(unsigned, "arenas.create");
    void *block = mallocx(64, only_in(arena));
    struct {
        void *next_slab;
        struct slab slab;
        size_t free_regions, regions;
    } answer;
    size_t size = sizeof answer;
    const char *name = "experimental.utilization.query";
    CHECK(mallctl(name, &answer, &size, &block, sizeof block) == 0, "query");
    CHECK(answer.regions - answer.free_regions == 1 && answer.next_slab == block, "the bin");
    size--;
    CHECK(mallctl(name, &answer, &size, &block, sizeof block) == EINVAL, "too little room");
    struct slab large = slab_of(mallocx(MiB, 0));
    CHECK(large.free_regions == 0 && large.regions == 1 && large.size >= MiB, "a large block");
}
