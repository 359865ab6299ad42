// A library whose fork handlers allocate. Its place in LD_PRELOAD decides whether they run inside
// or outside the allocator's own.
#include <pthread.h>
#include <stdlib.h>

int fork_handler_calls;

static void allocate(void) {
    // Enough blocks to empty a thread cache, and sizes that no cache holds.
    static void *blocks[600];
    for (size_t i = 0; i < 600; i++) {
        blocks[i] = malloc(i < 22 ? (size_t)4 << i : 200);
        if (!blocks[i]) abort();
    }
    for (size_t i = 0; i < 600; i++) free(blocks[i]);
    fork_handler_calls++;
}

__attribute__((constructor)) static void register_handlers(void) {
    pthread_atfork(allocate, allocate, allocate);
}
