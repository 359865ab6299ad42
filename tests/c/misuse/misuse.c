// Bugs in the program. Each case takes a block size, prints the address that it is about to
// misuse, and must then be aborted.
#include "../process.h"

static size_t size_argument(void) { return number_argument(0); }

static char *announce(void *address) {
    SAY("%p", address);
    return opaque(address);
}

// A block with live neighbours, so that freeing it does not empty its run or its chunk.
static char *victim(void) {
    filled(size_argument(), 0);
    char *block = filled(size_argument(), 0);
    filled(size_argument(), 0);
    return block;
}

static char *freed(char *block) {
    char *stale = announce(block);
    free(block);
    return stale;
}

static void *free_block(void *block) {
    free(block);
    return NULL;
}

static void call_sized(const char *name, void *block, size_t size) {
    ((void (*)(void *, size_t))symbol(RTLD_DEFAULT, name))(block, size);
}

CASE(free_twice) { free(freed(victim())); }
CASE(free_the_only_block_twice) { free(freed(malloc(size_argument()))); }
CASE(free_an_aligned_block_twice) { free(freed(memalign(8192, size_argument()))); }
CASE(free_then_free_sized) { call_sized("free_sized", freed(victim()), size_argument()); }
CASE(free_then_sized_delete) { call_sized("_ZdlPvm", freed(victim()), size_argument()); }

static void call_delete(void *block) {
    if (number_argument(2)) call_sized("_ZdlPvm", block, size_argument());
    else ((void (*)(void *))symbol(RTLD_DEFAULT, "_ZdlPv"))(block);
}

// The second argument is how many blocks are freed in between, and the third whether a size is given.
CASE(delete_twice_around_others) {
    struct link *others = chain(number_argument(1) * size_argument(), size_argument());
    char *block = freed(victim());
    unchain(others);
    call_delete(block);
}

// The second argument is the offset, and the third as above.
CASE(delete_inside) { call_delete(announce(victim() + number_argument(1))); }

// The first free may be the one that makes a cache overflow, or a run drain.
CASE(free_twice_after_others) {
    struct link *others = chain(number_argument(1) * size_argument(), size_argument());
    char *block = victim();
    unchain(others);
    free(freed(block));
}

// That empties every stack of the cache, so the block is no longer there to be seen.
CASE(free_twice_around_a_teardown) {
    struct link *others = chain(150 * MiB, 1000);
    char *block = freed(victim());
    unchain(others);
    free(block);
}

static void *free_twice_and_nothing_else(void *block) { return free_block(freed(block)); }

CASE(free_twice_on_a_new_thread) { on_thread(free_twice_and_nothing_else, victim()); }

CASE(free_twice_with_others_between) {
    char *block = victim();
    struct link *others = chain(16 * size_argument(), size_argument());
    block = freed(block);
    unchain(others);
    free(block);
}

static pthread_barrier_t first_free_done;

static void *free_after_the_first_free(void *block) {
    pthread_barrier_wait(&first_free_done);
    return free_block(block);
}

// The thread starts first, since starting it allocates and could reuse the block.
CASE(free_twice_on_two_threads) {
    char *block = victim();
    pthread_barrier_init(&first_free_done, NULL, 2);
    pthread_t second = start_thread(free_after_the_first_free, block);
    freed(block);
    pthread_barrier_wait(&first_free_done);
    join_thread(second);
}

CASE(free_twice_with_a_malloc_between) {
    char *block = freed(victim());
    victim();
    free(block);
}

CASE(free_again_after_a_trim) {
    char *block = freed(victim());
    malloc_trim(0);
    free(block);
}

CASE(realloc_after_free) { opaque(realloc(freed(victim()), 2 * size_argument())); }

// The second argument is the offset.
CASE(free_inside) { free(announce(victim() + number_argument(1))); }
CASE(realloc_inside) { opaque(realloc(announce(victim() + number_argument(1)), 100)); }

// A thread cache takes the pointer on trust; the trim brings it to the slow path.
CASE(free_inside_and_trim) {
    case_free_inside();
    malloc_trim(0);
}

CASE(free_a_chunk_header) {
    char *block = victim();
    free(announce(block - (uintptr_t)block % (2 * MiB) + 64));
}

// The second argument is the size that the program claims.
CASE(free_with_a_wrong_size) { call_sized("free_sized", announce(victim()), number_argument(1)); }
CASE(delete_with_a_wrong_size) { call_sized("_ZdlPvm", announce(victim()), number_argument(1)); }

// The second argument is the offset. The write shows once the block leaves quarantine.
CASE(write_after_free) {
    freed(victim())[number_argument(1)] ^= 1;
    for (int i = 0; i < 200000; i++) free(malloc(size_argument()));
}

// The second argument is how far past the end.
CASE(overrun) {
    char *block = announce(victim());
    block[size_argument() + number_argument(1)] = 0;
    free(block);
}

CASE(overrun_after_realloc) {
    char *block = announce(realloc(malloc(size_argument() + 5), size_argument()));
    block[size_argument()] = 0;
    opaque(realloc(block, 2 * size_argument()));
}

// The cache is warm, so that no call needs more than its short path.
static char *resized(char *block, size_t size) {
    for (int i = 0; i < 2000; i++) free(opaque(malloc(size)));
    return realloc(block, size);
}

// The second argument is the new size.
CASE(overrun_after_resizing) {
    char *block = announce(resized(victim(), number_argument(1)));
    block[number_argument(1)] = 0;
    free(block);
}

CASE(write_after_moving) {
    char *block = announce(victim());
    opaque(resized(opaque(block), 2 * size_argument() + 32));
    *block ^= 1;
    malloc_trim(0);
}

// No bug: a block creeps up to the given size and down again, and always has all that it asked for.
CASE(creep) {
    unsigned char *block = NULL;
    for (size_t step = 1, had = 0; step < 2 * size_argument(); step++) {
        size_t size = step <= size_argument() ? step : 2 * size_argument() - step;
        block = realloc(block, size);
        CHECK(malloc_usable_size(block) == size, "the usable size of %zu", size);
        for (size_t i = 0; i < had && i < size; i++) {
            CHECK(block[i] == (unsigned char)(step - 1), "byte %zu of %zu", i, size);
        }
        memset(block, (int)step, had = size);
    }
    free(block);
}

// The second argument is how many blocks are freed in between.
CASE(free_twice_around_others) {
    struct link *others = chain(number_argument(1) * size_argument(), size_argument());
    char *block = freed(victim());
    unchain(others);
    free(block);
}

CASE(realloc_after_freeing_others) {
    struct link *others = chain(number_argument(1) * size_argument(), size_argument());
    char *block = freed(victim());
    unchain(others);
    opaque(realloc(block, size_argument()));
}

CASE(overrun_and_free_on_another_thread) {
    char *block = announce(victim());
    block[size_argument()] = 0;
    on_thread(free_block, block);
}

static void *scribble(void *block) {
    ((volatile char *)block)[4] ^= 1;
    return NULL;
}

CASE(write_after_free_on_another_thread) {
    on_thread(scribble, freed(victim()));
    for (int i = 0; i < 200000; i++) free(malloc(size_argument()));
}

CASE(realloc_in_place_after_free) { opaque(realloc(freed(victim()), size_argument())); }

// The first cut leaves a gap, which a large block would be copied to.
CASE(realloc_smaller_after_free) {
    char *block = victim();
    opaque(realloc(victim(), size_argument() / 2));
    opaque(realloc(freed(block), size_argument() / 5 * 2));
}

// No bug: a trim empties the stacks and leaves their slots, and the same blocks come round again.
CASE(reuse_across_trims) {
    for (int round = 0; round < 10; round++) {
        char *blocks[5];
        for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = filled(size_argument(), 1);
        for (size_t i = 0; i < LENGTH(blocks); i++) {
            char *block = realloc(blocks[(i + round) % LENGTH(blocks)], size_argument());
            memset(block, 2, malloc_usable_size(block));
            free(block);
        }
        if (round % 3 == 0) malloc_trim(0);
    }
}
