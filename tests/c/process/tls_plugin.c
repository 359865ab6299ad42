// A library with so much thread-local storage that the loader takes it from malloc.
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>

static __thread _Alignas(256) char storage[100000];

// Returns whether this thread's storage held what the last call left there.
bool plugin_work(void) {
    bool intact = memcmp(storage, storage + 1, sizeof storage - 1) == 0;
    memset(storage, storage[0] + 1, sizeof storage);
    free(malloc(100));
    return intact;
}
