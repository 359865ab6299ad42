// Ways to make, check and free blocks that many cases share.
#pragma once

#include "check.h"

// A size from each way of serving a request, and from both sides of the chunk size.
static const size_t tiers[] = {24, 1000, 5000, 20000, 300000, 2 * MiB - 64, 2 * MiB, 7 * MiB + 1};

// Runs the next statement with `size` set to each of `tiers`.
#define EACH_TIER(size) \
    for (size_t tier_ = 0, size = tiers[0]; tier_ < LENGTH(tiers); \
         (size) = tiers[++tier_ % LENGTH(tiers)])

// True if `call` returns null and sets errno to ENOMEM.
#define REFUSED(call) (errno = 0, (call) == NULL && errno == ENOMEM)

// The same pointer, but the compiler no longer knows where it came from or how it is aligned.
static inline void *opaque(void *pointer) {
    __asm__ volatile("" : "+r"(pointer) : : "memory");
    return pointer;
}

static inline bool is_aligned(void *block, size_t alignment) {
    return block && (uintptr_t)opaque(block) % alignment == 0;
}

static inline bool all_equal(void *block, int byte, size_t size) {
    const unsigned char *bytes = (const unsigned char *)opaque(block);
    return !size || (bytes[0] == (unsigned char)byte && memcmp(bytes, bytes + 1, size - 1) == 0);
}

static inline void *filled(size_t size, int byte) {
    void *block = malloc(size);
    CHECK(block, "malloc(%zu) failed", size);
    return memset(block, byte, size);
}

// Blocks linked through their first word, so that keeping them takes no other memory.
struct link {
    struct link *next;
};

static inline void push(struct link **head, void *block) {
    struct link *link = (struct link *)block;
    link->next = *head;
    *head = link;
}

// Allocates and touches `total` bytes in blocks of `size`.
static inline struct link *chain(size_t total, size_t size) {
    struct link *head = NULL;
    for (size_t n = total / size; n > 0; n--) push(&head, filled(size, 1));
    return head;
}

static inline void unchain(struct link *head) {
    while (head) {
        struct link *next = head->next;
        free(head);
        head = next;
    }
}

// Takes the heap through its fast and slow paths, and checks that blocks keep their bytes.
static inline void use_every_tier(void) {
    EACH_TIER(size) {
        size_t touched = size < 8 * KiB ? size : 8 * KiB;
        void *first = malloc(size), *second = calloc(1, touched);
        CHECK(first && second, "no block of %zu", size);
        memset(first, 0x33, touched);
        CHECK(all_equal(second, 0, touched), "calloc(%zu) is not zero", touched);
        first = realloc(first, size + size / 2);
        CHECK(first && all_equal(first, 0x33, touched), "realloc of %zu lost bytes", size);
        free(first);
        free(second);
    }
    unchain(chain(64 * KiB, 48));
}

// A repeatable stream of pseudo-random numbers.
static inline size_t next_random(uint64_t *state) {
    *state = *state * 6364136223846793005U + 1442695040888963407U;
    return *state >> 33;
}
