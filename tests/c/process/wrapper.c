// A tracing library: it wraps functions that an allocator may call, and allocates inside them.
// It wraps the memory calls if WRAP_MEMORY_CALLS is defined, and those of start-up if not.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>

// Like any such library it guards against its own recursion, but knows nothing of malloc's locks.
static __thread bool tracing __attribute__((tls_model("initial-exec")));

static void trace(void) {
    if (tracing) return;
    tracing = true;
    for (size_t size = 40; size < (size_t)8 << 20; size *= 50) {
        char *record = realloc(calloc(1, 8), size);
        if (!record || record[7] != 0) abort();
        free(record);
    }
    tracing = false;
}

#define WRAP(result, name, parameters, arguments) \
    result name parameters { \
        trace(); \
        return ((__typeof__(&(name)))dlsym(RTLD_NEXT, #name))arguments; \
    }

#ifdef WRAP_MEMORY_CALLS
WRAP(void *, mmap, (void *at, size_t size, int protection, int flags, int file, off_t offset),
     (at, size, protection, flags, file, offset))
WRAP(void *, mmap64, (void *at, size_t size, int protection, int flags, int file, off_t offset),
     (at, size, protection, flags, file, offset))
WRAP(int, munmap, (void *at, size_t size), (at, size))
WRAP(int, madvise, (void *at, size_t size, int advice), (at, size, advice))
#else
WRAP(char *, getenv, (const char *name), (name))
WRAP(char *, secure_getenv, (const char *name), (name))
WRAP(long, sysconf, (int name), (name))
WRAP(int, open, (const char *path, int flags, int mode), (path, flags, mode))
WRAP(int, open64, (const char *path, int flags, int mode), (path, flags, mode))
WRAP(ssize_t, read, (int file, void *buffer, size_t size), (file, buffer, size))
WRAP(int, clock_gettime, (clockid_t clock, void *time), (clock, time))
WRAP(int, pthread_key_create, (pthread_key_t *key, void (*destructor)(void *)), (key, destructor))
WRAP(int, pthread_setspecific, (pthread_key_t key, const void *value), (key, value))
#endif

__attribute__((constructor, destructor)) static void trace_the_ends(void) { trace(); }
