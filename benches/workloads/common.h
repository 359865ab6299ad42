// What the C workloads share. Each does a fixed amount of work and prints a checksum of bytes that
// it read back, so every allocator must print the same number.
#pragma once

#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef uint64_t u64;
typedef unsigned char u8;

#define MIB ((size_t)1 << 20)
#define LENGTH(array) (sizeof(array) / sizeof *(array))

static _Atomic u64 checksum;

// Xorshift: cheap enough not to hide the allocator. The state must not be zero.
static inline u64 next_random(u64 *state) {
    *state ^= *state << 13;
    *state ^= *state >> 7;
    *state ^= *state << 17;
    return *state;
}

// Log-uniform in [2^lo, 2^hi): small requests are the common ones, as in real programs.
static inline size_t skewed(u64 random, unsigned lo, unsigned hi) {
    size_t base = (size_t)1 << (lo + (((random >> 48) * (hi - lo)) >> 16));
    return base + ((random >> 20) & (base - 1));
}

// Writes to every page of a block, so that it counts as resident.
static inline u8 *touch(u8 *block, size_t size, u8 tag) {
    for (size_t i = 0; i < size; i += 4096) block[i] = tag;
    block[size - 1] = tag;
    return block;
}

static inline u8 *make(size_t size, u8 tag) { return touch(malloc(size), size, tag); }

// Frees a block, if there is one, and returns its tag.
static inline u64 drop(u8 *block) {
    u64 tag = block ? *block : 0;
    free(block);
    return tag;
}

// Replaces random slots of a working set; the slot count is a power of two.
static inline void replace(u8 **slots, size_t count, long steps, unsigned lo, unsigned hi, u64 seed) {
    u64 state = seed * 0x9E3779B97F4A7C15 + 1;
    u64 sum = 0;
    while (steps--) {
        u64 random = next_random(&state);
        u8 **slot = &slots[random & (count - 1)];
        sum += drop(*slot);
        *slot = make(skewed(random, lo, hi), random >> 8);
    }
    checksum += sum;
}

static inline void working_set(size_t count, long steps, unsigned lo, unsigned hi, u64 seed) {
    u8 **slots = calloc(count, sizeof *slots);
    replace(slots, count, steps, lo, hi, seed);
    for (size_t i = 0; i < count; i++) checksum += drop(slots[i]);
    free(slots);
}

struct workload {
    const char *name;
    void (*run)(void);
};

// Runs the workload that the only argument names, and returns the exit status.
static inline int dispatch(const struct workload *all, size_t count, int argc, char **argv) {
    for (size_t i = 0; i < count && argc == 2; i++) {
        if (strcmp(argv[1], all[i].name) == 0) {
            all[i].run();
            printf("%" PRIu64 "\n", (u64)checksum);
            return 0;
        }
    }
    return 2;
}
