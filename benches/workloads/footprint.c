// Resident memory through a spike, a steady load and an idle spell.
// Arguments: the second at which each of the three ends.
// Prints a line for each tick: seconds, MiB resident and MiB that the program holds.
#include "common.h"

#include <fcntl.h>
#include <time.h>
#include <unistd.h>

enum { TICKS_A_SECOND = 20, MOST_TICKS = 60 * TICKS_A_SECOND, SLOTS = 1 << 16 };

struct block {
    struct block *next;
    size_t size;
};

static size_t held;
static u64 state = 5;
static struct block *slots[SLOTS];

// Puts a new block of 32 bytes to 8 KiB at the head of a chain.
static void push(struct block **chain) {
    size_t size = skewed(next_random(&state), 5, 13);
    struct block *block = (struct block *)make(size, 1);
    *block = (struct block){*chain, size};
    *chain = block;
    held += size;
}

static void release(struct block **chain) {
    while (*chain) {
        struct block *block = *chain;
        *chain = block->next;
        held -= block->size;
        free(block);
    }
}

// A light load: the working set turns over about once a second.
static void serve(void) {
    for (int step = 0; step < SLOTS / TICKS_A_SECOND; step++) {
        struct block **slot = &slots[next_random(&state) % SLOTS];
        release(slot);
        push(slot);
    }
}

// Avoids stdio, which would call the allocator while the program is meant to be idle.
static size_t resident(void) {
    char text[128] = {0};
    int file = open("/proc/self/statm", O_RDONLY);
    if (read(file, text, sizeof text - 1) <= 0) abort();
    close(file);
    return strtoul(strchr(text, ' '), NULL, 10) * sysconf(_SC_PAGESIZE);
}

static void await_tick(struct timespec start, long tick) {
    long nanoseconds = start.tv_nsec + tick * (1000000000 / TICKS_A_SECOND);
    struct timespec due = {start.tv_sec + nanoseconds / 1000000000, nanoseconds % 1000000000};
    clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &due, NULL);
}

int main(int argc, char **argv) {
    static struct { size_t resident, held; } samples[MOST_TICKS];
    static struct block *lasting, *spike;
    if (argc != 4) return 2;
    long spike_end = strtol(argv[1], NULL, 10) * TICKS_A_SECOND;
    long steady_end = strtol(argv[2], NULL, 10) * TICKS_A_SECOND;
    long idle_end = strtol(argv[3], NULL, 10) * TICKS_A_SECOND;
    if (idle_end > MOST_TICKS) return 2;

    struct timespec start;
    clock_gettime(CLOCK_MONOTONIC, &start);
    while (held < 32 * MIB) push(&lasting);
    for (long tick = 0; tick < idle_end; tick++) {
        await_tick(start, tick);
        if (tick < spike_end) {
            // Climb for the first half of the spike, and stay for the second.
            size_t goal = 2048 * MIB * tick / spike_end;
            while (held < goal && held < 1024 * MIB) push(&spike);
        } else if (tick == spike_end) {
            release(&spike);
        } else if (tick < steady_end) {
            serve();
        } else if (tick == steady_end) {
            for (int i = 0; i < SLOTS; i++) release(&slots[i]);
        }
        samples[tick].resident = resident();
        samples[tick].held = held;
    }
    for (long tick = 0; tick < idle_end; tick++) {
        printf("%.2f %.1f %.1f\n", (double)tick / TICKS_A_SECOND,
               (double)samples[tick].resident / MIB, (double)samples[tick].held / MIB);
    }
    return 0;
}
