// The functions that take an alignment.
#include "../process.h"

CASE(every_power_of_two) {
    for (size_t alignment = 8; alignment <= GiB; alignment *= 2) EACH_TIER(size) {
        // Touching both ends is enough to show an overlap, and far quicker.
        size_t edge = size < 8 * KiB ? size : 8 * KiB;
        void *blocks[3] = {memalign(alignment, size), aligned_alloc(alignment, size)};
        CHECK(posix_memalign(&blocks[2], alignment, size) == 0, "%zu at %zu", size, alignment);
        for (int i = 0; i < 3; i++) {
            CHECK(is_aligned(blocks[i], alignment), "%zu not aligned to %zu", size, alignment);
            size_t usable = malloc_usable_size(blocks[i]);
            CHECK(usable >= size, "%zu bytes at %zu are short", size, alignment);
            memset(blocks[i], i + 1, edge);
            ((char *)blocks[i])[usable - 1] = (char)(i + 1);
        }
        for (int i = 0; i < 3; i++) {
            char *last = (char *)blocks[i] + malloc_usable_size(blocks[i]) - 1;
            CHECK(all_equal(blocks[i], i + 1, edge) && *last == i + 1, "aligned blocks overlap");
            free(blocks[i]);
        }
    }
}

// The first block of a run is aligned by luck, so take many of each size.
CASE(every_block_of_a_class) {
    for (size_t alignment = 16; alignment <= 16 * KiB; alignment *= 2) {
        for (size_t size = 8; size < 80 * KiB; size += size / 10 + 8) {
            struct link *head = NULL;
            for (int i = 0; i < 40; i++) {
                void *block = memalign(alignment, size);
                CHECK(is_aligned(block, alignment), "%zu not aligned to %zu", size, alignment);
                push(&head, block);
                // An unaligned block now waits in the cache, to be handed out by mistake.
                free(malloc(malloc_usable_size(block)));
            }
            unchain(head);
        }
    }
}

CASE(posix_memalign_refuses_bad_alignments) {
    static const volatile size_t bad[] = {0, 1, 2, 4, 12, 24, 4097, 3 * MiB, SIZE_MAX};
    for (size_t i = 0; i < LENGTH(bad); i++) {
        void *out = &out;
        CHECK(posix_memalign(&out, bad[i], 8) == EINVAL, "alignment %zu was accepted", bad[i]);
        CHECK(out == &out, "a refusal wrote its result");
    }
}

CASE(memalign_rounds_alignments_up) {
    static const volatile size_t rounded[][2] = {
        {0, 16}, {3, 16}, {24, 32}, {48, 64}, {100, 128}, {5000, 8192}, {3 * MiB, 4 * MiB}};
    for (size_t i = 0; i < LENGTH(rounded); i++) {
        for (int n = 0; n < 8; n++) {
            CHECK(is_aligned(memalign(rounded[i][0], 40), rounded[i][1]), "%zu", rounded[i][0]);
        }
    }
}

// glibc rounds up until 2.37, and refuses from 2.38.
CASE(aligned_alloc_never_misaligns) {
    static const volatile size_t odd = 48;
    for (int n = 0; n < 8; n++) {
        void *block = aligned_alloc(odd, 96);
        CHECK(block ? is_aligned(block, 64) : errno == EINVAL, "gave %p, errno %d", block, errno);
    }
}

CASE(impossible_alignments) {
    static const volatile size_t no_power_above = SIZE_MAX / 2 + 2;
    errno = 0;
    CHECK(!memalign(no_power_above, 8) && errno == EINVAL, "errno is %d", errno);
    for (size_t alignment = (size_t)1 << 58; alignment != 0; alignment *= 2) {
        void *out = NULL;
        CHECK(REFUSED(memalign(alignment, 8)), "memalign(%zx): errno %d", alignment, errno);
        CHECK(posix_memalign(&out, alignment, 8) == ENOMEM, "posix_memalign(%zx)", alignment);
    }
}

CASE(valloc_and_pvalloc) {
    size_t page = page_size();
    EACH_TIER(size) for (int n = 0; n < 3; n++) {
        void *whole_pages = pvalloc(size);
        CHECK(is_aligned(valloc(size), page) && is_aligned(whole_pages, page), "%zu", size);
        CHECK(malloc_usable_size(whole_pages) >= (size + page - 1) / page * page, "%zu", size);
    }
}

CASE(padding_is_not_resident) {
    for (int i = 0; i < 200; i++) memset(memalign(i < 8 ? GiB : 2 * MiB, 100), 1, 100);
    CHECK_RSS_BELOW(16, "for 200 well-aligned blocks of 100 bytes");
}
