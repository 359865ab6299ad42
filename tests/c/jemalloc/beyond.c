// Where Quarry's extended API says more than jemalloc's, or something else.
#include "../process.h"
#include "control.h"

CASE(other_allocators_blocks_are_passed_on) {
    void *(*glibc_malloc)(size_t) = symbol(open_library("libc.so.6", 0), "malloc");
    EACH_TIER(size) {
        dallocx(glibc_malloc(size), MALLOCX_TCACHE_NONE);
        sdallocx(glibc_malloc(size), size, 0);
        char *block = memset(glibc_malloc(size), 5, size);
        size_t had = sallocx(block, 0);
        CHECK(had >= size && xallocx(block, 2 * had, 0, 0) == had, "the size of %zu", size);
        block = rallocx(block, 2 * had, MALLOCX_ZERO | MALLOCX_ALIGN(4096));
        CHECK(is_aligned(block, 4096) && all_equal(block, 5, size), "rallocx of %zu", size);
        CHECK(all_equal(block + had, 0, had), "the gain of %zu", size);
        dallocx(block, 0);
    }
    dallocx(NULL, MALLOCX_TCACHE_NONE);
}

CASE(what_is_not_supported_says_so) {
    const char *names[] = {"stats.arenas.0.pactive", "arena.0.muzzy_decay_ms", "opt.abort",
                           "thread.allocated",       "arena.0.destroy",        "prof.reset"};
    for (size_t i = 0; i < LENGTH(names); i++) {
        CHECK(mallctl(names[i], NULL, NULL, NULL, 0) == ENOENT, "%s exists", names[i]);
    }
    CHECK(!mallocx(1, MALLOCX_ARENA(4000)), "an arena that was never made");
    unsigned arena = 0;
    void *hooks = &arena;
    size_t size = sizeof arena;
    CHECK(mallctl("arenas.create", &arena, &size, &hooks, sizeof hooks) == EINVAL, "hooks");
    CHECK(mallctl("tcache.destroy", NULL, NULL, &arena, size) == EFAULT, "no such cache");
}

CASE(decay_is_one_setting) {
    SET(ssize_t, "arena.4096.dirty_decay_ms", 77);
    CHECK(GET(ssize_t, "arena.0.dirty_decay_ms") == 77, "all arenas are not each arena");
    CHECK(mallctl("arena.0.dirty_decay_ms", NULL, NULL, &(ssize_t){-2}, 8) == EFAULT, "took -2");
    CHECK(GET(ssize_t, "opt.dirty_decay_ms") == 77, "the option is stale");
}

static void *free_and_tell_arena(void *block) {
    static unsigned arena;
    free(block);
    arena = GET(unsigned, "thread.arena");
    return &arena;
}

static unsigned arena_after_freeing(size_t size, unsigned owner) {
    return *(unsigned *)on_thread(free_and_tell_arena,
                                  mallocx(size, MALLOCX_ARENA(owner) | MALLOCX_TCACHE_NONE));
}

// Needs four arenas. The main thread has the first.
CASE(a_thread_takes_over_the_idle_arena_whose_blocks_it_frees) {
    CHECK(GET(unsigned, "thread.arena") == 0, "the main thread is elsewhere");
    EACH_TIER(size) {
        for (unsigned owner = 1; owner < 4; owner++) {
            CHECK(arena_after_freeing(size, owner) == owner, "%zu bytes of arena %u", size, owner);
        }
        CHECK(arena_after_freeing(size, 0) == 1, "it joined a busy arena");
        unsigned manual = GET(unsigned, "arenas.create");
        CHECK(arena_after_freeing(size, manual) == 1, "it joined a manual arena");
    }
}

// Takes names.
CASE(all_exist) {
    for (char **name = arguments; *name; name++) RUN(*name);
}

static void print(void *file, const char *piece) { fputs(piece, file); }

// Leaves 1 MiB in each of 70 new arenas.
CASE(print_many_arenas_as_json) {
    for (int i = 0; i < 70; i++) opaque(mallocx(MiB, MALLOCX_ARENA(GET(unsigned, "arenas.create"))));
    malloc_stats_print(print, stderr, "gJ");
}
