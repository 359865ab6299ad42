// Replaces random blocks of a live heap, and exits with the heap in place.
// Arguments: the heap's size in MiB, and the number of calls to make in `measured_phase`.
#include "common.h"

// Blocks are of 16 bytes to 64 KiB, which makes this their mean size.
enum { LO = 4, HI = 16, MEAN_SIZE = 3 * ((1 << HI) - (1 << LO)) / (2 * (HI - LO)) };

static void **slots;
static size_t count;
static u64 state = 17;

// Leaves the blocks untouched, so that nearly all the instructions are the allocator's.
static inline void renew(size_t slot) {
    free(slots[slot]);
    slots[slot] = malloc(skewed(next_random(&state), LO, HI));
    if (!slots[slot]) abort();
}

static inline void age(size_t steps) {
    while (steps--) renew(next_random(&state) % count);
}

// Callgrind collects inside this function only, and finds it by name.
__attribute__((noinline)) void measured_phase(size_t calls) { age(calls / 2); }

int main(int argc, char **argv) {
    if (argc != 3) return 2;
    count = strtoul(argv[1], NULL, 10) * MIB / MEAN_SIZE;
    slots = calloc(count, sizeof *slots);
    for (size_t slot = 0; slot < count; slot++) renew(slot);
    // Fragment both sizes of heap alike before measuring.
    age(2 * count);
    measured_phase(strtoul(argv[2], NULL, 10));
    return 0;
}
