// Synthetic workloads on several threads.
#include "common.h"
#include "workers.h"

#include <sched.h>

static u8 *inherited[2][4096];
static long generation;

static void heir(long id) {
    replace(inherited[(id + generation) % 2], 4096, 100000, 4, 10, generation * 2 + id);
}

// Working sets outlive their threads and pass to new ones.
static void inherit(void) {
    for (generation = 0; generation < 100; generation++) in_threads(2, heir);
}

// A bounded queue of parcels of blocks, from one producer to one consumer.
enum { RING = 64, PARCEL = 256 };
static u8 *ring[RING][PARCEL];
static _Alignas(128) _Atomic long sent;
static _Alignas(128) _Atomic long received;

static inline void produce(long parcels, long most_queued, unsigned lo, unsigned hi) {
    u64 state = 7;
    for (long n = 0; n < parcels; n++) {
        u8 **parcel = ring[n % RING];
        while (n - received == most_queued) sched_yield();
        for (int i = 0; i < PARCEL; i++) parcel[i] = make(skewed(next_random(&state), lo, hi), i);
        sent = n + 1;
    }
}

static void consume(long parcels) {
    u64 sum = 0;
    for (long n = 0; n < parcels; n++) {
        u8 **parcel = ring[n % RING];
        while (sent == n) sched_yield();
        for (int i = 0; i < PARCEL; i++) sum += drop(parcel[i]);
        received = n + 1;
    }
    checksum += sum;
}

// One thread only allocates and another only frees.
static void handoff_end(long id) { id ? consume(30000) : produce(30000, RING, 5, 9); }
static void handoff(void) { in_threads(2, handoff_end); }

// The same with blocks of 8 to 31 bytes, several to a cache line.
static void tiny_end(long id) { id ? consume(80000) : produce(80000, RING, 3, 5); }
static void tiny(void) { in_threads(2, tiny_end); }

// And with messages of 64 bytes to 128 KiB, in a shorter queue.
static void pipeline_end(long id) { id ? consume(10000) : produce(10000, 4, 6, 17); }
static void pipeline(void) { in_threads(2, pipeline_end); }

// Far more threads than cores.
static void crowd_member(long id) { working_set(2048, 300000, 4, 12, id); }
static void crowd(void) { in_threads(64, crowd_member); }

// Buffers of 4 KiB to 512 KiB.
static void medium_member(long id) { working_set(512, 500000, 12, 19, id); }
static void medium(void) { in_threads(2, medium_member); }

enum { GIFTS = 16 };
static u8 *gifts[GIFTS][2];

static void scribbler(long id) {
    u64 sum = 0;
    for (int i = 0; i < GIFTS; i++) sum += drop(gifts[i][id]);
    for (long round = 0; round < 250000; round++) {
        _Atomic u64 *counter = malloc(sizeof *counter);
        *counter = 0;
        for (int i = 0; i < 500; i++) ++*counter;
        sum += *counter;
        free(counter);
    }
    checksum += sum;
}

// Two threads free neighbouring blocks, then allocate counters and write to them. An allocator
// that hands those blocks out again makes the threads fight over one cache line.
static void sharing(void) {
    for (int i = 0; i < GIFTS; i++) {
        for (int id = 0; id < 2; id++) gifts[i][id] = make(sizeof(u64), i);
    }
    in_threads(2, scribbler);
}

enum { SESSIONS = 1 << 14, REQUEST_BLOCKS = 12 };
static u8 *_Atomic sessions[SESSIONS];

static void serve(long id) {
    u64 state = (id + 1) * 0x9E3779B97F4A7C15;
    u64 sum = 0;
    for (long request = 0; request < 150000; request++) {
        u8 *scratch[REQUEST_BLOCKS];
        for (int i = 0; i < REQUEST_BLOCKS; i++) scratch[i] = make(skewed(next_random(&state), 4, 11), i);
        u64 random = next_random(&state);
        u8 *session = make(skewed(random, 6, 12), random >> 8);
        sum += drop(atomic_exchange(&sessions[random % SESSIONS], session));
        for (int i = 0; i < REQUEST_BLOCKS; i++) sum += drop(scratch[i]);
    }
    checksum += sum;
}

// In the manner of Larson's benchmark: each request uses scratch blocks and replaces a shared
// session that any other worker may have made.
static void server(void) {
    in_threads(8, serve);
    for (int i = 0; i < SESSIONS; i++) checksum += drop(sessions[i]);
}

enum { STALLS = 1 << 12, TRADERS = 6, STOCK = 64 };
static u8 *_Atomic stalls[STALLS];

static void trader(long id) {
    u64 state = (generation * TRADERS + id + 1) * 0x9E3779B97F4A7C15;
    u64 sum = 0;
    u8 *stock[STOCK] = {0};
    for (long step = 0; step < 4000 * (id + 1); step++) {
        u64 random = next_random(&state);
        u8 **slot = &stock[random % STOCK];
        sum += drop(*slot);
        *slot = make(skewed(random, 3, 14), random >> 8);
        if (step % 2) *slot = atomic_exchange(&stalls[next_random(&state) % STALLS], *slot);
    }
    for (int i = 0; i < STOCK; i++) sum += drop(stock[i]);
    checksum += sum;
}

// Threads of unequal lives come and go, and trade every other block through shared slots.
static void traders(void) {
    for (generation = 0; generation < 50; generation++) in_threads(TRADERS, trader);
    for (int i = 0; i < STALLS; i++) checksum += drop(stalls[i]);
}

int main(int argc, char **argv) {
    static const struct workload all[] = {
        {"inherit", inherit}, {"handoff", handoff}, {"tiny", tiny},       {"pipeline", pipeline},
        {"crowd", crowd},     {"medium", medium},   {"sharing", sharing}, {"server", server},
        {"traders", traders},
    };
    return dispatch(all, LENGTH(all), argc, argv);
}
