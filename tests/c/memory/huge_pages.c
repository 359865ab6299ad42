// Huge pages go to large, dense heaps only.
#include "huge_pages.h"

// The bytes that the kernel could add by making one huge page of the 2 MiB around `block`.
static size_t room_to_bloat(char *block) {
    unsigned char resident[512];
    if (!is_eligible(block)) return 0;
    CHECK(mincore(block - (uintptr_t)block % (2 * MiB), 2 * MiB, resident) == 0, "mincore failed");
    size_t absent = 0;
    for (size_t page = 0; page < LENGTH(resident); page++) absent += !(resident[page] & 1);
    return absent * 4 * KiB;
}

CASE(a_tiny_program_stays_tiny) {
    unchain(chain(64 * KiB, 100));
    CHECK(status("RssAnon:") < 1024, "a tiny program holds %ld KiB", status("RssAnon:"));
}

static void *use_a_few_classes(void *unused) {
    for (size_t size = 16; size < 64 * KiB; size *= 2) filled(size, 1);
    CHECK(!is_eligible(malloc(100)), "a small heap may get huge pages");
    return unused;
}

CASE(a_small_heap_gets_none) {
    require_huge_pages();
    for (int i = 0; i < 8; i++) on_thread(use_a_few_classes, NULL);
    CHECK_RSS_BELOW(4, "for 512 KiB of blocks");
}

// Advice stalls other threads, so the first chunks of an arena go without, however full they get.
CASE(only_the_first_chunks_of_a_dense_heap_go_without) {
    require_huge_pages();
    struct link *early = chain(MiB, 200);
    chain(5 * MiB, 200);
    CHECK(!is_eligible(early), "a heap of 6 MiB is advised");
    CHECK(is_eligible(chain(8 * MiB, 200)), "a heap of 14 MiB is not");
}

// The argument is the size of blocks of which only one byte in each 4 MiB is ever touched.
CASE(a_sparse_heap_gets_none) {
    size_t size = number_argument(0);
    for (size_t total = 0; total < GiB; total += size) {
        char *block = malloc(size);
        CHECK(block, "malloc failed");
        for (size_t at = 0; at < size; at += 4 * MiB) block[at] = 1;
    }
    CHECK_RSS_BELOW(64, "for 1 GiB that was hardly touched");
}

CASE(a_dense_heap_gets_them) {
    require_huge_pages();
    CHECK(is_eligible(chain(256 * MiB, 200)), "256 MiB of small blocks get no huge pages");
}

// Much of the newest chunk is still in the thread's cache when the next is needed.
CASE(a_dense_heap_of_many_sizes_gets_them) {
    require_huge_pages();
    int eligible = 0;
    for (size_t step = 0; step < 50; step++) {
        char *block = NULL;
        for (size_t i = 0; i < 220; i++) block = filled(4 * KiB + (step * 220 + i) * 7919 % (28 * KiB), 1);
        eligible += is_eligible(block);
    }
    CHECK(eligible > 35, "%d of 50 blocks may get huge pages", eligible);
}

// The older chunks of a dense heap speak for its latest, but not for one that is nearly blank.
CASE(a_dense_heap_that_turns_sparse_soon_gets_none) {
    require_huge_pages();
    chain(256 * MiB, 200);
    int eligible = 0;
    for (int i = 0; i < 100; i++) {
        char *block = opaque(malloc(200 * KiB));
        *block = 1;
        eligible += is_eligible(block);
    }
    CHECK(eligible < 40, "%d sparse blocks, at 9 a chunk, may get huge pages", eligible);
}

// The argument is the byte that they are filled with. Pages of zeroes pass for untouched ones.
CASE(growing_tables_get_them_unless_blank) {
    require_huge_pages();
    int eligible = 0, byte = (int)number_argument(0);
    for (int i = 0; i < 100; i++) {
        char *table = NULL;
        for (size_t size = 60 * KiB; size <= 480 * KiB; size *= 2) {
            table = opaque(memset(realloc(table, size), byte, size));
        }
        eligible += is_eligible(table);
    }
    CHECK(byte ? eligible > 75 : eligible < 25, "%d of 100 tables may get huge pages", eligible);
}

static void *hold_a_block(void *holding) {
    filled(100, 1);
    pthread_barrier_wait(holding);
    pause();
    return NULL;
}

CASE(quiet_threads_beside_a_dense_heap_cost_little) {
    chain(32 * MiB, 200);
    long before = rss_mib();
    pthread_barrier_t holding;
    pthread_barrier_init(&holding, NULL, 2);
    for (int i = 0; i < 256; i++) {
        start_thread(hold_a_block, &holding);
        pthread_barrier_wait(&holding);
        chain(64 * KiB, 200);
    }
    CHECK_RSS_BELOW(before + 16 + 16, "for 16 MiB more of blocks, and 256 quiet threads");
}

CASE(purged_ranges_do_not_fill_up_again) {
    require_huge_pages();
    enum { SIZE = 4096, PER_CHUNK = 2 * MiB / SIZE };
    static char *blocks[256 * MiB / SIZE];
    for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = filled(SIZE, 1);
    for (size_t i = 0; i < LENGTH(blocks); i++) {
        if (i % PER_CHUNK != 0) free(blocks[i]);
    }
    for (int trimmed = 0; trimmed < 2; trimmed++) {
        size_t room = 0;
        for (size_t i = 0; i < LENGTH(blocks); i += PER_CHUNK) room += room_to_bloat(blocks[i]);
        CHECK(room < 16 * MiB, "the kernel may refill %zu MiB", room / MiB);
        malloc_trim(0);
    }
    CHECK_RSS_BELOW(24, "for 128 survivors");
}

CASE(chunks_of_a_past_spike_do_not_bloat_sparse_blocks) {
    unchain(chain(256 * MiB, 1000));
    malloc_trim(0);
    for (int i = 0; i < 200; i++) *(char *)opaque(malloc(MiB)) = 1;
    CHECK_RSS_BELOW(32, "for 200 touched pages");
}

// The address space ahead of a dense heap is advised along with it.
CASE(sparse_blocks_beside_a_growing_heap_get_none) {
    require_huge_pages();
    for (size_t size = MiB; size <= 4 * MiB; size *= 4) {
        for (int step = 0; step < 8; step++) {
            chain(9 * MiB, 200);
            char *block = NULL;
            for (int i = 0; i < 4; i++) *(block = opaque(malloc(size))) = 1;
            CHECK(!is_eligible(block), "a sparse block of %zu may get huge pages", size);
        }
    }
}

CASE(always_reaches_every_block) {
    require_huge_pages();
    EACH_TIER(size) CHECK(is_eligible(filled(size, 1)), "a block of %zu is left out", size);
}

CASE(never_reaches_no_block) {
    require_huge_pages();
    EACH_TIER(size) CHECK(!is_eligible(chain(48 * MiB, size)), "blocks of %zu may get them", size);
    CHECK(proc_number("/proc/self/smaps_rollup", "AnonHugePages:") == 0, "huge pages are in use");
}

static long *huge_mib_of_vectors;

// Each size is a whole number of chunks, and the two get in each other's way.
static void double_two_vectors(void) {
    char *vectors[2] = {NULL};
    for (size_t length = 16; length <= 64 * MiB; length *= 2)
        for (size_t i = 0; i < LENGTH(vectors); i++)
            vectors[i] = opaque(memset(realloc(vectors[i], length), 1, length));
    *huge_mib_of_vectors = proc_number("/proc/self/smaps_rollup", "AnonHugePages:") / 1024;
}

CASE(vectors_that_double_get_them) {
    require_huge_pages();
    long *huge = mmap(NULL, sizeof *huge, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(huge != MAP_FAILED, "mmap failed");
    huge_mib_of_vectors = huge;
    // Each attempt starts from the same heap, since a lucky gap would spare the vectors their moves.
    for (int attempt = 0; attempt < 4 && *huge <= 96; attempt++) {
        warm_huge_pages(512 * MiB);
        in_child(double_two_vectors);
    }
    CHECK(*huge > 96, "%ld of 128 MiB are in huge pages", *huge);
}

// The argument is their size.
CASE(written_huge_blocks_get_them) {
    require_huge_pages();
    size_t size = number_argument(0), count = (512 * MiB + size - 1) / size;
    long huge = 0, total = (long)(count * size / MiB);
    // Another process may take the warm pages first.
    for (int attempt = 0; attempt < 4 && huge <= total / 4; attempt++) {
        warm_huge_pages(512 * MiB);
        struct link *blocks = NULL;
        for (size_t i = 0; i < count; i++) push(&blocks, filled(size, 1));
        huge = proc_number("/proc/self/smaps_rollup", "AnonHugePages:") / 1024;
        unchain(blocks);
        malloc_trim(0);
    }
    CHECK(huge > total / 4, "%ld of %ld MiB are in huge pages", huge, total);
}
