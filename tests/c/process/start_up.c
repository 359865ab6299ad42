// Allocation before any constructor has run, and after every destructor has.
#include "../process.h"

static void *early_blocks[LENGTH(tiers)];

static void do_nothing(void) {}

// Past a few dozen entries, glibc keeps each of these tables on the heap. Filling them first makes
// the allocator's own entry allocate, or makes its first call come from under their locks.
static void fill_the_tables_of_libc(void) {
    pthread_key_t key;
    for (int i = 0; i < 100; i++) {
        pthread_key_create(&key, NULL);
        pthread_atfork(do_nothing, do_nothing, do_nothing);
    }
    for (int i = 0; i < 100; i++) atexit(do_nothing);
}

static void before_constructors(int argc, char **argv) {
    const char *name = argc > 1 ? argv[1] : "";
    pthread_key_t key;
    if (strcmp(name, "first_call_from_atexit") == 0) {
        for (int i = 0; i < 100; i++) atexit(do_nothing);
    } else if (strcmp(name, "first_call_from_pthread_atfork") == 0) {
        fill_the_tables_of_libc();
    } else if (strcmp(name, "first_call_from_pthread_setspecific") == 0) {
        for (int i = 0; i < 40; i++) pthread_key_create(&key, NULL);
        pthread_setspecific(key, &key);
    } else if (strcmp(name, "first_call_from_dlsym") == 0) {
        CHECK(!dlsym(RTLD_DEFAULT, "no_such_symbol"), "the symbol exists");
    }
    for (size_t i = 0; i < LENGTH(tiers); i++) early_blocks[i] = filled(tiers[i], 4);
    use_every_tier();
}

__attribute__((section(".preinit_array"), used)) static void (*const early)(int, char **) =
    before_constructors;

__attribute__((destructor)) static void after_main(void) { use_every_tier(); }

static void check_the_heap_works(void) {
    for (size_t i = 0; i < LENGTH(tiers); i++) {
        CHECK(all_equal(early_blocks[i], 4, tiers[i]), "an early block was damaged");
        free(realloc(early_blocks[i], 2 * tiers[i]));
    }
    for (int i = 0; i < 300; i++) on_thread(use_heap, NULL);
    unchain(chain(64 * MiB, 3000));
    malloc_trim(0);
    CHECK_RSS_BELOW(16, "after the threads ended");
    in_child(use_every_tier);
}

CASE(first_call_before_constructors) { check_the_heap_works(); }
CASE(first_call_from_atexit) { check_the_heap_works(); }
CASE(first_call_from_pthread_atfork) { check_the_heap_works(); }
CASE(first_call_from_pthread_setspecific) { check_the_heap_works(); }
CASE(first_call_from_dlsym) { check_the_heap_works(); }
