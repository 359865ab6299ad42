// Programs whose functions hold known amounts when they exit.
#include "../jemalloc/control.h"
#include "../process.h"

// Weak, so that it is neither inlined nor cloned, and never leaves by a tail call.
#define SITE(name, ...) \
    __attribute__((weak)) void *name(void *argument) { \
        __VA_ARGS__; \
        opaque((void *)#name); \
        return argument; \
    }

#define TIMES(count) for (size_t time_ = 0; time_ < (count); time_++)

// NOLINTBEGIN(clang-analyzer-unix.Malloc): leaking is the point.
SITE(leak, TIMES(300) opaque(malloc(1024)))
SITE(churn, TIMES(300) free(opaque(malloc(2048))))

CASE(leak_and_churn) { TIMES(1024) churn(leak(NULL)); }

// Each of these holds 64 MiB.
SITE(tiny, TIMES(4 * MiB) opaque(malloc(1)))
SITE(medium, TIMES(KiB) {
    free(opaque(malloc(64 * KiB)));
    opaque(malloc(64 * KiB));
})
SITE(huge, TIMES(4) opaque(malloc(16 * MiB)))
SITE(mixed, TIMES(32) for (size_t i = 0; i <= 1024; i++) opaque(malloc(i ? KiB : MiB)))
SITE(brief_thread, TIMES(16) opaque(malloc(KiB)))
SITE(shrunk_a_little, TIMES(64 * KiB) opaque(realloc(malloc(KiB), 600)))
SITE(shrunk_tiny, TIMES(4 * MiB) opaque(realloc(malloc(16), 1)))
SITE(shrunk_in_place, TIMES(512) opaque(realloc(malloc(MiB), 128 * KiB)))
SITE(grown, TIMES(2) for (size_t size = 16; size <= 32 * MiB; size *= 2) {
    argument = realloc(size == 16 ? NULL : argument, size);
})

// This holds nothing.
SITE(freed_elsewhere, TIMES(64 * KiB) push(argument, malloc(KiB)))

static void *free_chain(void *head) {
    unchain(head);
    return NULL;
}

CASE(every_shape) {
    grown(shrunk_in_place(shrunk_a_little(mixed(huge(tiny(NULL))))));
    shrunk_tiny(medium(NULL));
    TIMES(4096) on_thread(brief_thread, NULL);
    struct link *head = NULL;
    freed_elsewhere(&head);
    on_thread(free_chain, head);
}

// With a seal, both are of one class.
SITE(of_16_bytes, opaque(malloc(16)))
SITE(of_24_bytes, opaque(malloc(24)))

CASE(neighbouring_sizes) { TIMES(MiB) of_24_bytes(of_16_bytes(NULL)); }

// Each of these holds 1 MiB.
SITE(by_malloc, opaque(malloc(MiB)))
SITE(by_calloc, opaque(calloc(1, MiB)))
SITE(by_realloc, opaque(realloc(opaque(malloc(8)), MiB)))
SITE(by_reallocarray, opaque(reallocarray(NULL, 1, MiB)))
SITE(by_posix_memalign, errno = posix_memalign(&argument, 64, MiB))
SITE(by_aligned_alloc, opaque(aligned_alloc(64, MiB)))
SITE(by_memalign, opaque(memalign(64, MiB)))
SITE(by_valloc, opaque(valloc(MiB)))
SITE(by_pvalloc, opaque(pvalloc(MiB)))
SITE(by_mallocx, opaque(mallocx(MiB, MALLOCX_ZERO)))
SITE(by_rallocx, opaque(rallocx(mallocx(8, 0), MiB, 0)))
SITE(by_xallocx, xallocx(mallocx(MiB + MiB / 2, 0), MiB, 0, 0))

CASE(every_entry) {
    by_malloc(by_calloc(by_realloc(by_reallocarray(by_posix_memalign(by_aligned_alloc(NULL))))));
    by_memalign(by_valloc(by_pvalloc(by_mallocx(by_rallocx(by_xallocx(NULL))))));
}

// Starts with prof_active off.
CASE(pause_and_dump) {
    by_malloc(NULL);
    SET(bool, "prof.active", true);
    by_calloc(NULL);
    void *freed_while_paused = malloc(8 * MiB);
    SET(bool, "prof.active", false);
    free(opaque(freed_while_paused));
    by_valloc(NULL);
    SET(const char *, "prof.dump", "named.heap");
    RUN("prof.dump");
    const char *nowhere = "no/such/folder";
    CHECK(mallctl("prof.dump", NULL, NULL, &nowhere, sizeof(void *)) == EFAULT, "it was written");
}
// NOLINTEND(clang-analyzer-unix.Malloc)
