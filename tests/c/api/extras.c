// The rest of glibc's <malloc.h>, its aliases, and C23's sized frees.
#include "../process.h"

// These are missing from the headers of some versions of glibc.
#define LOOK_UP(name, type) ((__typeof__(type))symbol(RTLD_DEFAULT, name))

static size_t bytes_in_use(void) {
    struct mallinfo2 info = mallinfo2();
    return info.uordblks + info.hblkhd;
}

CASE(sized_frees_release_the_block) {
    void (*sized)(void *, size_t) = symbol(RTLD_DEFAULT, "free_sized");
    void (*aligned_sized)(void *, size_t, size_t) = symbol(RTLD_DEFAULT, "free_aligned_sized");
    void (*cfree)(void *) = symbol(RTLD_DEFAULT, "cfree");
    sized(NULL, 0);
    sized(NULL, 100);
    aligned_sized(NULL, 64, 64);
    cfree(NULL);

    size_t before = bytes_in_use();
    for (size_t size = 0; size < 9 * MiB; size += size / 16 + 1) {
        sized(malloc(size), size);
        sized(calloc(1, size), size);
        cfree(malloc(size));
        // A block that realloc left in place is freed with its new size.
        sized(realloc(malloc(size + size / 3 + 1), size + 1), size + 1);
        sized(realloc(malloc(size / 2), size + 1), size + 1);
        sized(realloc(memalign(256, size), size + 1), size + 1);
        for (size_t alignment = 8; alignment <= 8 * MiB; alignment *= 4) {
            aligned_sized(aligned_alloc(alignment, size), alignment, size);
        }
        CHECK(bytes_in_use() == before, "sized frees of %zu left the count wrong", size);
    }
    use_every_tier();
}

CASE(libc_aliases_share_the_heap) {
    size_t before = bytes_in_use();
    void *blocks[] = {
        LOOK_UP("__libc_malloc", &malloc)(MiB),
        LOOK_UP("__libc_calloc", &calloc)(1, MiB),
        LOOK_UP("__libc_realloc", &realloc)(malloc(1), MiB),
        LOOK_UP("__libc_memalign", &memalign)(4096, MiB),
        LOOK_UP("__libc_valloc", &valloc)(MiB),
        LOOK_UP("__libc_pvalloc", &pvalloc)(MiB),
    };
    CHECK(bytes_in_use() - before >= LENGTH(blocks) * MiB, "an alias used another heap");
    size_t held = bytes_in_use();
    for (size_t i = 0; i < LENGTH(blocks); i++) LOOK_UP("__libc_free", &free)(blocks[i]);
    CHECK(held - bytes_in_use() >= LENGTH(blocks) * MiB, "__libc_free kept the blocks");
}

CASE(mallinfo_follows_the_heap) {
    struct mallinfo (*narrow_info)(void) = symbol(RTLD_DEFAULT, "mallinfo");
    EACH_TIER(size) {
        size_t before = bytes_in_use(), asked = 32 * MiB / size * size;
        struct link *head = chain(asked, size);
        size_t grown = bytes_in_use() - before;
        CHECK(grown >= asked - MiB && grown <= asked + asked / 2, "saw %zu of %zu", grown, asked);

        struct mallinfo2 wide = mallinfo2();
        struct mallinfo narrow = narrow_info();
        CHECK(wide.arena + wide.hblkhd >= bytes_in_use(), "more is in use than was obtained");
        CHECK((size_t)narrow.uordblks + narrow.hblkhd == bytes_in_use(), "mallinfo disagrees");
        unchain(head);
        CHECK(bytes_in_use() < before + MiB, "freed blocks of %zu still count", size);
    }
}

CASE(mallopt_accepts_glibc_parameters) {
    static const int settings[][2] = {{M_TRIM_THRESHOLD, 1 << 20}, {M_TOP_PAD, 0}, {M_MMAP_MAX, 0},
                                      {M_MMAP_THRESHOLD, 1 << 20}, {M_ARENA_MAX, 2}};
    for (size_t i = 0; i < LENGTH(settings); i++) {
        CHECK(mallopt(settings[i][0], settings[i][1]) == 1, "%d was refused", settings[i][0]);
    }
    use_every_tier();
}

// A memory stream grows with realloc while the report is being written to it.
CASE(malloc_info_writes_xml) {
    char *text = NULL;
    size_t length = 0;
    FILE *stream = open_memstream(&text, &length);
    CHECK(malloc_info(1, stream) != 0, "unknown options were accepted");
    CHECK(malloc_info(0, stream) == 0, "malloc_info failed");
    fclose(stream);
    CHECK(strstr(text, "<malloc version=") == text && strstr(text, "</malloc>"), "wrote %s", text);
}

CASE(print_malloc_stats) {
    use_every_tier();
    malloc_stats();
}

CASE(libc_allocates_from_the_same_heap) {
    char *text = memset(calloc(1, MiB + 1), 'x', MiB), *printed = NULL;
    size_t before = bytes_in_use();
    char *copy = strdup(text);
    CHECK(asprintf(&printed, "%s", text) > 0, "asprintf failed");
    CHECK(bytes_in_use() - before >= 2 * MiB, "libc's blocks were not counted");
    free(copy);
    free(printed);
}
