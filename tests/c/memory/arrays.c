// Loops over large arrays reuse their pages, whether those are zeroed or have advice of their own.
#include "../process.h"

#include <sys/mman.h>

enum { ARRAY = 40 * MiB - 512 * KiB };

static char *array(bool is_zeroed) {
    char *block = opaque(is_zeroed ? calloc(1, ARRAY) : malloc(ARRAY));
    CHECK(block, "no array");
    return block;
}

// As NumPy does. It makes the block a mapping of its own, which Quarry may not look at.
static char *advised(char *block) {
    size_t lead = page_size() - (uintptr_t)block % page_size();
    if (madvise(block + lead, ARRAY - lead, MADV_HUGEPAGE) != 0) SKIP("there are no huge pages");
    return block;
}

// The next array is made before the last is freed, as in `a = zeros(n)`.
static void replace(char **kept, char *next) {
    memset(next, 1, ARRAY);
    free(*kept);
    *kept = next;
}

CASE(zeroed_arrays_that_are_written_keep_their_pages) {
    char *kept = NULL;
    for (int i = 0; i < 6; i++) replace(&kept, array(true));
    long before = minor_faults();
    for (int i = 0; i < 12; i++) replace(&kept, array(true));
    long faults = minor_faults() - before;
    CHECK(faults < 500, "%ld faults", faults);
}

CASE(advised_arrays_keep_their_pages) {
    char *kept[3] = {0};
    int fresh = 0;
    for (size_t i = 0; i < 30; i++) {
        char *next = advised(array(false));
        fresh += i >= 12 && next[ARRAY / 2] == 0;
        replace(&kept[i % LENGTH(kept)], next);
    }
    CHECK(fresh == 0, "%d arrays had new pages", fresh);
}

static bool wants_huge_pages(const char *address) {
    FILE *maps = fopen("/proc/self/smaps", "r");
    CHECK(maps, "no smaps");
    bool is_within = false, is_advised = false;
    for (char line[512]; fgets(line, sizeof line, maps);) {
        char *dash;
        uintptr_t start = strtoul(line, &dash, 16), at = (uintptr_t)address;
        if (*dash == '-') is_within = start <= at && at < strtoul(dash + 1, NULL, 16);
        is_advised |= is_within && strstr(line, "VmFlags:") && strstr(line, " hg");
    }
    fclose(maps);
    return is_advised;
}

// A bet on it would be withdrawn when the next is made, and the program's advice with it.
CASE(a_live_array_keeps_its_advice) {
    free(opaque(memset(advised(array(false)), 1, ARRAY)));
    char *kept[3];
    for (size_t i = 0; i < LENGTH(kept); i++) kept[i] = advised(array(false));
    for (size_t i = 0; i < LENGTH(kept); i++) {
        CHECK(wants_huge_pages(kept[i] + ARRAY / 2), "array %zu has lost its advice", i);
    }
}

// These can never show that they are written, so most get new pages. The old ones must make way.
CASE(advised_zeroed_arrays_leave_no_pages_behind) {
    char *kept[3] = {0};
    for (size_t i = 0; i < 40; i++) {
        replace(&kept[i % LENGTH(kept)], advised(array(true)));
        CHECK_RSS_BELOW(4 * 40 + 12, "for four arrays");
    }
}

// Each guess is wrong here: tables that are kept and stay blank take turns with written ones.
CASE(blank_tables_among_written_ones) {
    const size_t count = 15;
    for (size_t i = 0; i < count; i++) {
        free(opaque(memset(array(true), 1, ARRAY)));
        array(true)[100] = 1;
    }
    // The bound on reused memory with its one block, and the free pages of a written one.
    CHECK_RSS_BELOW(32 + count * 40 / 32 + 40 + 40 + 8, "for blank tables");
}
