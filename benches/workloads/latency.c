// Times every malloc and free while a heap fills, churns and drains in waves.
// Prints nanoseconds: the median, p99, p99.9, p99.99 and the worst call.
#include "common.h"

#include <time.h>

enum { WAVES = 4, SLOTS = 1 << 16, CHURN = 4 * SLOTS, MOST_CALLS = WAVES * 2 * (SLOTS + CHURN) };

static u8 *slots[SLOTS];
static u64 durations[MOST_CALLS];
static size_t calls;
static u64 state = 3;

static u64 now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (u64)time.tv_sec * 1000000000 + time.tv_nsec;
}

// Most blocks are under 4 KiB; one in 64 is larger, up to 1 MiB.
static u8 *timed_malloc(void) {
    u64 random = next_random(&state);
    size_t size = random % 64 ? skewed(random, 4, 12) : skewed(random, 12, 20);
    u64 start = now();
    u8 *block = malloc(size);
    durations[calls++] = now() - start;
    return touch(block, size, 1);
}

static void timed_free(u8 *block) {
    u64 start = now();
    free(block);
    durations[calls++] = now() - start;
}

static int ascending(const void *left, const void *right) {
    u64 a = *(const u64 *)left;
    u64 b = *(const u64 *)right;
    return (a > b) - (a < b);
}

int main(void) {
    // Fault the log in first, so that its page faults fall inside no measurement.
    memset(durations, 1, sizeof durations);
    for (int wave = 0; wave < WAVES; wave++) {
        for (int i = 0; i < SLOTS; i++) slots[i] = timed_malloc();
        for (int step = 0; step < CHURN; step++) {
            u8 **slot = &slots[next_random(&state) % SLOTS];
            timed_free(*slot);
            *slot = timed_malloc();
        }
        for (int i = 0; i < SLOTS; i++) timed_free(slots[i]);
    }
    qsort(durations, calls, sizeof *durations, ascending);
    static const size_t per_10000[] = {5000, 9900, 9990, 9999, 10000};
    for (size_t i = 0; i < LENGTH(per_10000); i++) {
        printf("%" PRIu64 "\n", durations[(calls - 1) * per_10000[i] / 10000]);
    }
    return 0;
}
