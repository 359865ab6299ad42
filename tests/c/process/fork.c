// fork while other threads are inside the allocator.
#include "../process.h"

#include <sys/time.h>

static void *inherited[LENGTH(tiers)];

static void grandchild(void) { on_thread(use_heap, NULL); }

static void child(void) {
    for (size_t i = 0; i < LENGTH(tiers); i++) {
        CHECK(all_equal(inherited[i], 9, 24), "an inherited block was damaged");
        free(inherited[i]);
    }
    use_every_tier();
    // New threads take over the stacks, and so the thread-local storage, of the parent's threads.
    pthread_t threads[3];
    for (int i = 0; i < 3; i++) threads[i] = start_thread(use_heap, NULL);
    for (int i = 0; i < 3; i++) join_thread(threads[i]);
    // These two visit every arena, so they meet any lock that was left held.
    malloc_trim(0);
    mallinfo2();
    in_child(grandchild);
}

static void *allocate_inheritance(void *unused) {
    for (size_t i = 0; i < LENGTH(tiers); i++) inherited[i] = memset(malloc(tiers[i]), 9, 24);
    return unused;
}

// Keeps the rarer locks busy: those of trimming, statistics and the list of threads.
static void *use_slow_paths_forever(void *unused) {
    while (!opaque(NULL)) {
        malloc_trim(0);
        mallinfo2();
        on_thread(use_heap, NULL);
    }
    return unused;
}

CASE(under_load) {
    start_thread(use_heap_forever, NULL);
    start_thread(use_heap_forever, NULL);
    start_thread(use_slow_paths_forever, NULL);
    for (int i = 0; i < 60; i++) {
        on_thread(allocate_inheritance, NULL);
        in_child(child);
        for (size_t n = 0; n < LENGTH(tiers); n++) free(inherited[n]);
    }
    _exit(0);
}

static void *fork_repeatedly(void *unused) {
    for (int i = 0; i < 40; i++) {
        in_child(grandchild);
        use_every_tier();
    }
    return unused;
}

// Each thread's first fork comes before its first allocation.
CASE(from_several_threads_at_once) {
    pthread_t threads[4];
    for (int i = 0; i < 4; i++) threads[i] = start_thread(fork_repeatedly, NULL);
    for (int i = 0; i < 4; i++) join_thread(threads[i]);
}

// The C library allocates under its stream locks, and fork takes those locks too.
static void *use_streams_forever(void *unused) {
    while (!opaque(NULL)) {
        FILE *stream = fopen("/proc/self/status", "r");
        char *line = NULL;
        size_t capacity = 0;
        CHECK(stream && getline(&line, &capacity, stream) > 0, "cannot read a line");
        free(line);
        fclose(stream);
    }
    return unused;
}

CASE(while_streams_are_in_use) {
    for (int i = 0; i < 2; i++) start_thread(use_streams_forever, NULL);
    for (int i = 0; i < 100; i++) in_child(use_every_tier);
    _exit(0);
}

// glibc grows its table of handlers with malloc while it holds the table's lock.
CASE(with_many_handlers) {
    for (int i = 0; i < 200; i++) pthread_atfork(use_every_tier, use_every_tier, use_every_tier);
    start_thread(use_heap_forever, NULL);
    for (int i = 0; i < 2; i++) in_child(use_every_tier);
    _exit(0);
}

// Needs the library of fork_handlers.c.
CASE(with_a_librarys_handlers) {
    const int *calls = symbol(RTLD_DEFAULT, "fork_handler_calls");
    for (int i = 0; i < 2; i++) start_thread(use_heap_forever, NULL);
    for (int i = 0; i < 40; i++) in_child(grandchild);
    CHECK(*calls == 80, "the handlers ran %d times in the parent", *calls);
    _exit(0);
}

// Holds a stream's lock while it needs the allocator's, as `getline` does when a line grows.
static void *allocate_in_a_stream_forever(void *unused) {
    for (;; usleep(100)) {
        flockfile(stdin);
        for (int i = 0; i < 20; i++) use_every_tier();
        funlockfile(stdin);
    }
    return unused;
}

// Holds the list of streams, which `fork` wants, while it waits for each stream.
static void *flush_all_forever(void *unused) {
    for (;; usleep(100)) fflush(NULL);
    return unused;
}

CASE(while_the_list_of_streams_is_held) {
    start_thread(allocate_in_a_stream_forever, NULL);
    start_thread(flush_all_forever, NULL);
    for (int i = 0; i < 100; i++) in_child(use_every_tier);
    _exit(0);
}

static volatile sig_atomic_t forks_in_handler;

static void fork_and_wait(int signal_number) {
    if (fork() == 0) _exit(signal_number);
    wait(NULL);
    forks_in_handler++;
}

CASE(in_a_signal_handler_with_one_thread) {
    signal(SIGPROF, fork_and_wait);
    const struct itimerval often = {{0, 1000}, {0, 1000}};
    CHECK(setitimer(ITIMER_PROF, &often, NULL) == 0, "no timer");
    while (forks_in_handler < 100) free(opaque(malloc(300 * KiB)));
    _exit(0);
}
