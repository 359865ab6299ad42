// quarry_pool_*, through the public header.
#include "../check.h"

#include "../../../include/quarry.h"

static char order[8];

static void note(void *letter) { order[strlen(order)] = *(const char *)letter; }

static void destroy(void *pool) { quarry_pool_destroy(pool); }

CASE(allocations_are_aligned_and_disjoint) {
    quarry_pool *pool = quarry_pool_create(1001, 0);
    unsigned char *blocks[200];
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        size_t alignment = i % 2 ? 16 : (size_t)1 << (i / 2 % 14);
        blocks[i] = i % 2 ? quarry_pool_alloc(pool, i * 31)
                          : quarry_pool_aligned_alloc(pool, alignment, i * 31);
        CHECK(blocks[i] && (uintptr_t)blocks[i] % alignment == 0, "block %zu is misaligned", i);
        memset(blocks[i], (int)i, i * 31);
    }
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        for (size_t at = 0; at < i * 31; at++) {
            CHECK(blocks[i][at] == i, "block %zu was overwritten", i);
        }
    }
    quarry_pool_destroy(pool);
}

CASE(reset_reuses_memory_and_calloc_clears_it) {
    quarry_pool *pool = quarry_pool_create(0, 0);
    char *dirty = memset(quarry_pool_alloc(pool, 100), 1, 100);
    quarry_pool_reset(pool);
    const char zeros[100] = {0};
    char *clean = quarry_pool_calloc(pool, 10, 10);
    CHECK(clean == dirty && memcmp(clean, zeros, 100) == 0, "not the same block, cleared");
    quarry_pool_destroy(pool);
}

CASE(strings_are_copied_and_terminated) {
    quarry_pool *pool = quarry_pool_create(0, 0);
    const char *whole = quarry_pool_strndup(pool, "quarry", SIZE_MAX);
    const char *part = quarry_pool_strndup(pool, "quarry", 3);
    CHECK(strcmp(whole, "quarry") == 0 && strcmp(part, "qua") == 0, "%s, %s", whole, part);
    quarry_pool_destroy(pool);
}

CASE(freeing_a_large_allocation_makes_room_under_the_limit) {
    quarry_pool *pool = quarry_pool_create(0, MiB);
    void *small = quarry_pool_alloc(pool, 10);
    void *large = quarry_pool_alloc(pool, 600 * KiB);
    CHECK(!quarry_pool_alloc(pool, 600 * KiB) && errno == ENOMEM, "the limit was passed");
    CHECK(!quarry_pool_free(pool, small) && !quarry_pool_free(pool, NULL), "freed too much");
    CHECK(quarry_pool_free(pool, large) && !quarry_pool_free(pool, large), "not freed once");
    CHECK(quarry_pool_alloc(pool, 600 * KiB), "the room did not come back");
    quarry_pool_destroy(pool);
}

CASE(bad_requests_set_errno) {
    quarry_pool *pool = quarry_pool_create(0, 0);
    CHECK(!quarry_pool_alloc(pool, SIZE_MAX) && errno == ENOMEM, "a size that cannot be");
    CHECK(!quarry_pool_aligned_alloc(pool, 24, 8) && errno == EINVAL, "an odd alignment");
    CHECK(!quarry_pool_calloc(pool, SIZE_MAX / 2 + 1, 2) && errno == ENOMEM, "an overflow");
    CHECK(!quarry_pool_alloc(NULL, 8) && errno == EINVAL, "no pool");
    quarry_pool_run_cleanup(NULL);
    quarry_pool_destroy(NULL);
    quarry_pool_destroy(pool);
}

CASE(cleanups_run_once_in_reverse_and_nest_pools) {
    quarry_pool *pool = quarry_pool_create(0, 0);
    quarry_pool *child = quarry_pool_create(0, 0);
    quarry_pool_add_cleanup(pool, note, quarry_pool_strndup(pool, "a", 1));
    quarry_pool_add_cleanup(pool, destroy, child);
    quarry_pool_cleanup *early = quarry_pool_add_cleanup(pool, note, "b");
    quarry_pool_add_cleanup(pool, note, "c");
    quarry_pool_add_cleanup(child, note, "d");
    quarry_pool_run_cleanup(early);
    quarry_pool_run_cleanup(early);
    quarry_pool_destroy(pool);
    CHECK(strcmp(order, "bcda") == 0, "the order was %s", order);
}

static void use_own_pool(void *pool) {
    CHECK(!quarry_pool_alloc(pool, 8) && errno == EBUSY, "allocated during a reset");
    quarry_pool_reset(pool);
    quarry_pool_destroy(pool);
    note("x");
}

CASE(a_cleanup_cannot_disturb_its_own_pool) {
    quarry_pool *pool = quarry_pool_create(0, 0);
    quarry_pool_add_cleanup(pool, note, "a");
    quarry_pool_add_cleanup(pool, use_own_pool, pool);
    quarry_pool_destroy(pool);
    CHECK(strcmp(order, "xa") == 0, "the order was %s", order);
}

static void *use_pool_and_malloc(void *inherited) {
    free(malloc(100));
    quarry_pool_destroy(inherited);
    quarry_pool *pool = quarry_pool_create(0, 0);
    CHECK(quarry_pool_alloc(pool, 100) && quarry_pool_alloc(pool, 5000), "refused");
    return pool;
}

CASE(threads_that_use_pools_and_malloc_leave_nothing_behind) {
    void *pool = NULL;
    for (int i = 0; i < 2000; i++) {
        pthread_t thread;
        CHECK(pthread_create(&thread, NULL, use_pool_and_malloc, pool) == 0, "no thread");
        pthread_join(thread, &pool);
    }
    quarry_pool_destroy(pool);
    struct mallinfo2 heap = mallinfo2();
    CHECK(heap.arena < 8 * MiB, "the heap holds %zu bytes", heap.arena);
}
