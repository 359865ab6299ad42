// Reusing resident pages saves faults in a loop, and costs a bounded amount where it is wrong.
#include "../process.h"

#include <sched.h>

static uint64_t seed = 1;

static size_t below(size_t end) { return next_random(&seed) % end; }

static char *zeroed(size_t size) {
    char *block = calloc(1, size);
    CHECK(block, "calloc(%zu) failed", size);
    return block;
}

// Once the first rounds have found their pages, the others must not fault them in again.
static void check_faults_stop(void (*round)(void), int first, int others, long most) {
    for (int i = 0; i < first; i++) round();
    long before = minor_faults();
    for (int i = 0; i < others; i++) round();
    long faults = minor_faults() - before;
    CHECK(faults <= most, "%ld faults in %d rounds; expected at most %ld", faults, others, most);
}

static void paint_all_but_the_top(void) {
    char *canvas = zeroed(MiB);
    memset(canvas + 128 * KiB, 1, MiB - 128 * KiB);
    free(canvas);
}

CASE(a_canvas_with_a_blank_top) { check_faults_stop(paint_all_but_the_top, 10, 1000, 500); }

static void count_a_few(void) {
    char *histogram = zeroed(512 * KiB);
    for (int i = 0; i < 20; i++) histogram[below(512 * KiB)]++;
    free(histogram);
}

CASE(a_sparse_histogram) { check_faults_stop(count_a_few, 100, 3000, 500); }

enum { SIZE = 2000, COUNT = 100 * MiB / SIZE };

static void refill_and_change_size(void) {
    unchain(chain((size_t)COUNT / 2 * SIZE, SIZE));
    unchain(chain((size_t)COUNT / 8 * 3 * SIZE, (size_t)3 * SIZE));
}

CASE(two_sizes_take_turns_among_survivors) {
    struct link *others = NULL;
    for (int i = 0; i < COUNT; i++) {
        void *block = filled(SIZE, 1);
        if (below(16)) push(&others, block);
    }
    unchain(others);
    // One round that faulted all of its pages in would take over 20,000.
    check_faults_stop(refill_and_change_size, 12, 12, 5000);
}

enum { PARCEL = 3, PARCELS = 600 };

static char *frames[2][PARCEL];
static _Atomic int sent, received;

static void *free_frames(void *unused) {
    for (; received < PARCELS; received++) {
        while (sent == received) sched_yield();
        for (int i = 0; i < PARCEL; i++) free(frames[received % 2][i]);
    }
    return unused;
}

// The frees come just after the producer has found no free chunk, and so make way for new pages.
// That must stop once it is seen to repeat.
static void check_pipeline(void) {
    const size_t size = 2100 * KiB;
    pthread_t consumer = start_thread(free_frames, NULL);
    int fresh = 0;
    for (; sent < PARCELS; sent++) {
        while (sent - received == 2) sched_yield();
        for (int i = 0; i < PARCEL; i++) {
            char *frame = frames[sent % 2][i] = opaque(malloc(size));
            fresh += *(char *)opaque(frame + size / 2) == 0;
            memset(frame, 1, size);
        }
    }
    join_thread(consumer);
    CHECK(fresh <= PARCEL * PARCELS / 12, "%d of %d blocks had new pages", fresh, PARCEL * PARCELS);
}

CASE(a_pipeline_of_huge_blocks_keeps_its_pages) { check_pipeline(); }

// The gaps keep the heap past its peak, however many free chunks go.
CASE(a_pipeline_keeps_its_pages_beside_a_large_heap_with_gaps) {
    static void *blocks[3000];
    for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = filled(100 * KiB, 1);
    for (size_t i = 0; i < LENGTH(blocks); i += 8) free(blocks[i]);
    check_pipeline();
}

static char *half_written(size_t size) {
    char *block = malloc(size);
    CHECK(block, "no block of %zu", size);
    return memset(block, 1, size / 2);
}

static void replace_a_frame(void) {
    static char *in_flight[32];
    static size_t turn;
    char **frame = &in_flight[turn++ % LENGTH(in_flight)];
    free(*frame);
    *frame = half_written(4 * MiB);
}

// They are more than the bound on reused memory, and not dense enough to be trusted.
CASE(half_written_frames_keep_their_pages) { check_faults_stop(replace_a_frame, 100, 300, 2000); }

static void use_a_sparse_block_and_dense_ones(void) {
    char *sparse = opaque(malloc(8 * MiB));
    CHECK(sparse, "malloc failed");
    free(memset(sparse, 1, 16 * KiB));
    unchain(chain(12 * MiB, 4 * MiB));
}

// The sparse block may not have the dense ones' chunks, and must leave them as they are.
CASE(dense_blocks_keep_their_pages_beside_a_sparse_one) {
    free(filled(44 * MiB, 1));
    for (int i = 0; i < 2; i++) CHECK(opaque(malloc(20 * MiB)), "malloc failed");
    check_faults_stop(use_a_sparse_block_and_dense_ones, 20, 100, 5000);
}

static void keep_what_was_read(void) {
    static char *kept[1000];
    char **slot = &kept[below(LENGTH(kept))];
    size_t size = 33 * KiB + below(160 * KiB);
    free(*slot);
    char *buffer = opaque(malloc(MiB));
    CHECK(buffer, "malloc failed");
    *slot = realloc(memset(buffer, 7, size), size);
    CHECK(*slot && (*slot)[size - 1] == 7, "the contents are lost");
}

// Cut down where they are, the buffers would leave holes that no later one fits.
CASE(buffers_that_are_cut_down_keep_their_pages) {
    check_faults_stop(keep_what_was_read, 10000, 5000, 10000);
}

static char *fitted_table(size_t size) {
    char *table = NULL;
    for (size_t room = 64 * KiB; room / 2 < size; room *= 2) table = realloc(table, room);
    CHECK(table, "realloc failed");
    table = realloc(memset(table, 7, size), size);
    CHECK(table && table[0] == 7 && table[size - 1] == 7, "the contents are lost");
    return table;
}

// A vector doubles, and is then cut to fit. That leaves gaps of up to half of it.
CASE(tables_that_are_cut_to_fit_fill_each_others_gaps) {
    static char *tables[200];
    for (int i = 0; i < 4000; i++) {
        char **table = &tables[below(LENGTH(tables))];
        free(*table);
        *table = fitted_table(260 * KiB + below(250 * KiB));
    }
    CHECK_RSS_BELOW(75 + 75 / 3, "for 75 MiB of tables");
}

// Here the copy gains nothing, since no other buffer follows. It is made only where there is a gap.
CASE(a_cut_block_is_copied_once_and_only_into_a_gap) {
    char *first = filled(900 * KiB, 1), *second = filled(900 * KiB, 2);
    uintptr_t start = (uintptr_t)first, end = (uintptr_t)second;
    CHECK((uintptr_t)realloc(first, 300 * KiB) == start, "it moved to new pages");
    second = realloc(second, 400 * KiB);
    uintptr_t moved = (uintptr_t)second;
    CHECK(start < moved && moved < end && all_equal(second, 2, 400 * KiB), "it is not in the gap");
    CHECK((uintptr_t)realloc(second, 390 * KiB) == moved, "it moved for a few pages");
}

static void *cut_to_400_kib(void *block) {
    free(opaque(malloc(1)));
    return realloc(block, 400 * KiB);
}

// The gap is in the arena of the thread that made the block.
CASE(a_block_that_another_thread_cuts_fills_a_gap_too) {
    char *first = filled(900 * KiB, 1), *second = filled(900 * KiB, 2);
    uintptr_t start = (uintptr_t)opaque(realloc(first, 300 * KiB)), end = (uintptr_t)second;
    second = on_thread(cut_to_400_kib, second);
    uintptr_t moved = (uintptr_t)second;
    CHECK(start < moved && moved < end && all_equal(second, 2, 400 * KiB), "it is not in the gap");
}

static void use_blocks_just_over_two_chunks(void) { unchain(chain(100 * MiB, 4200 * KiB)); }

// Their chunks come to half as much again as they do.
CASE(a_loop_earns_the_tails_of_its_blocks_too) {
    check_faults_stop(use_blocks_just_over_two_chunks, 100, 20, 10000);
}

// Their tails alone would pass bound 1. Those must go once, and not the freed tile each time.
CASE(a_ring_of_blocks_with_long_tails_keeps_its_pages) {
    char *tiles[100] = {0};
    for (size_t turn = 0; turn < 7 * LENGTH(tiles); turn++) {
        char **tile = &tiles[turn % LENGTH(tiles)];
        bool is_settled = turn >= 6 * LENGTH(tiles);
        long held = is_settled ? held_mib() : 0;
        free(*tile);
        CHECK(!is_settled || held_mib() >= held - 1, "%ld MiB went at a free", held - held_mib());
        *tile = filled(2700 * KiB, 1);
    }
    CHECK_HELD_BELOW(264 + 48 + 264 / 4 + 8, "for 264 MiB of tiles");
}

static void use_a_long_scratch_buffer(void) { free(filled(30 * MiB, 1)); }

// The buffer is over an eighth of what is dirty, so it goes before the tails. It must only be offered.
CASE(a_scratch_buffer_keeps_its_pages_beside_long_tails) {
    for (int i = 0; i < 100; i++) filled(2700 * KiB, 1), free(filled(4 * MiB, 1));
    check_faults_stop(use_a_long_scratch_buffer, 10, 50, 5000);
}

static void use_a_scratch_buffer(void) { free(filled(8 * MiB, 1)); }

// The gaps use up bound 1, so the buffer's first free passes it. They must go, and not the buffer.
CASE(a_scratch_buffer_keeps_its_pages_beside_gaps) {
    static void *blocks[4000];
    for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = filled(100 * KiB, 1);
    for (size_t i = 0; i < LENGTH(blocks); i += 2) free(blocks[i]);
    check_faults_stop(use_a_scratch_buffer, 20, 100, 1000);
    void *buffer = filled(8 * MiB, 1);
    long held = held_mib();
    free(buffer);
    CHECK(held_mib() > held - 4, "%ld MiB go to the kernel at each free", held - held_mib());
}

// Sparse blocks may inherit 32 MiB, a 32nd of the heap and one more block. Beside them the dirty
// bound allows 48 MiB and a quarter, but there is never more to keep than the `scratch` blocks.
static void check_inherited(size_t live, size_t block, size_t scratch) {
    size_t inherited = 32 * MiB + live / 32 + block, dirty = 48 * MiB + live / 4;
    size_t most = inherited + (scratch < dirty ? scratch : dirty) + 8 * MiB;
    CHECK_RSS_BELOW(most / MiB, "for sparse blocks");
}

CASE(zeroed_tables_after_scratch_blocks) {
    const size_t size = 40000 * KiB, count = 15;
    for (size_t i = 0; i < count; i++) {
        free(filled(size, 1));
        zeroed(size)[100] = 1;
    }
    check_inherited(count * size, size, size);
}

CASE(sparse_blocks_after_scratch_blocks) {
    const size_t size = 8 * MiB, count = 40;
    for (size_t i = 0; i < count; i++) {
        free(filled(64 * MiB, 1));
        char *block = malloc(size);
        CHECK(block, "no block of %zu", size);
        block[100] = 1;
    }
    check_inherited(count * size, size, 64 * MiB);
}

static void keep_sparse_blocks(size_t count, size_t size, size_t scratch) {
    for (size_t i = 0; i < count; i++) {
        free(half_written(scratch));
        char *block = malloc(size);
        CHECK(block, "no block of %zu", size);
        block[100] = 1;
    }
}

CASE(sparse_blocks_after_half_written_ones_of_another_size) {
    keep_sparse_blocks(40, 8 * MiB, 30 * MiB);
    check_inherited(40 * (8 * MiB), 8 * MiB, 30 * MiB);
}

// Here it is wrong that blocks of one size are written alike. Each keeps what the other wrote.
CASE(sparse_blocks_after_half_written_ones_of_their_size) {
    keep_sparse_blocks(40, 8 * MiB, 8 * MiB);
    CHECK_RSS_BELOW(40 * 4 + 16, "for sparse blocks");
}

CASE(zeroed_tables_turn_over_among_scratch_blocks) {
    const size_t least = 33000 * KiB;
    char *tables[20] = {0};
    for (int i = 0; i < 80; i++) {
        size_t size = least + below(least);
        if (i % 4 == 0) {
            free(filled(size, 1));
            continue;
        }
        char **table = &tables[below(LENGTH(tables))];
        free(*table);
        *table = zeroed(size);
        (*table)[below(size)] = 1;
    }
    check_inherited(LENGTH(tables) * least * 3 / 2, 2 * least, 4 * least);
}
