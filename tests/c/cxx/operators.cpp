// The 20 replaceable operators new and delete.
#include "../process.h"

#include <new>
#include <vector>

namespace {

using std::align_val_t;
using std::nothrow;

struct Form {
    const char *name;
    bool takes_alignment;
    bool throws;
    void *(*make)(size_t, align_val_t);
    void (*destroy)(void *, size_t, align_val_t);
};

#define FORM(takes_alignment, throws, make, destroy) \
    Form{#make " with " #destroy, takes_alignment, throws, \
         [](size_t n, [[maybe_unused]] align_val_t a) { return ::operator make; }, \
         [](void *p, [[maybe_unused]] size_t n, [[maybe_unused]] align_val_t a) { \
             ::operator destroy; \
         }}

// Each of the 12 deletes, with a matching one of the 8 news.
const Form forms[] = {
    FORM(false, true, new(n), delete(p)),
    FORM(false, true, new(n), delete(p, n)),
    FORM(false, false, new(n, nothrow), delete(p, nothrow)),
    FORM(false, true, new[](n), delete[](p)),
    FORM(false, true, new[](n), delete[](p, n)),
    FORM(false, false, new[](n, nothrow), delete[](p, nothrow)),
    FORM(true, true, new(n, a), delete(p, a)),
    FORM(true, true, new(n, a), delete(p, n, a)),
    FORM(true, false, new(n, a, nothrow), delete(p, a, nothrow)),
    FORM(true, true, new[](n, a), delete[](p, a)),
    FORM(true, true, new[](n, a), delete[](p, n, a)),
    FORM(true, false, new[](n, a, nothrow), delete[](p, a, nothrow)),
};

constexpr size_t impossible = SIZE_MAX / 2;
constexpr align_val_t cache_line{64};

// Whether a request failed in the way that its form must.
bool fails_properly(const Form &form, size_t size) {
    try {
        return form.make(size, cache_line) == nullptr && !form.throws;
    } catch (const std::bad_alloc &) {
        return form.throws;
    }
}

void round_trip(const Form &form, size_t size, size_t alignment) {
    void *blocks[3];
    size_t touched = size < 8 * KiB ? size : 8 * KiB;
    for (int i = 0; i < 3; i++) {
        blocks[i] = form.make(size, align_val_t{alignment});
        CHECK(is_aligned(blocks[i], size > 8 || form.takes_alignment ? alignment : 8),
              "%s: %zu bytes are not aligned to %zu", form.name, size, alignment);
        CHECK(malloc_usable_size(blocks[i]) >= size, "%s: %zu is short", form.name, size);
        memset(blocks[i], i, touched);
    }
    CHECK(blocks[0] != blocks[1], "%s: the same block twice", form.name);
    for (int i = 0; i < 3; i++) {
        CHECK(all_equal(blocks[i], i, touched), "%s: blocks of %zu overlap", form.name, size);
        form.destroy(blocks[i], size, align_val_t{alignment});
    }
}

int handler_calls;
void *ballast;

}  // namespace

CASE(every_form_round_trips) {
    struct mallinfo2 before = mallinfo2();
    for (const Form &form : forms) {
        form.destroy(nullptr, 64, cache_line);
        size_t widest = form.takes_alignment ? 4 * MiB : 16;
        for (size_t alignment = 16; alignment <= widest; alignment *= 4) {
            for (size_t size = 0; size < 5 * MiB; size += size / 4 + 1) {
                round_trip(form, size, alignment);
            }
        }
    }
    struct mallinfo2 after = mallinfo2();
    CHECK(after.uordblks + after.hblkhd == before.uordblks + before.hblkhd, "blocks were lost");
}

CASE(failure_throws_or_gives_null) {
    for (const Form &form : forms) CHECK(fails_properly(form, impossible), "%s", form.name);
    use_every_tier();
}

CASE(the_handler_runs_until_it_is_removed) {
    for (const Form &form : forms) {
        handler_calls = 0;
        std::set_new_handler([] {
            use_every_tier();
            if (++handler_calls == 3) std::set_new_handler(nullptr);
        });
        CHECK(fails_properly(form, impossible), "%s", form.name);
        CHECK(handler_calls == 3, "%s: %d calls of the handler", form.name, handler_calls);
    }
}

// The nothrow forms have to catch what the handler throws.
CASE(the_handler_may_throw) {
    std::set_new_handler([] {
        handler_calls++;
        throw std::bad_alloc();
    });
    for (const Form &form : forms) {
        handler_calls = 0;
        CHECK(fails_properly(form, impossible) && handler_calls == 1, "%s", form.name);
    }
}

CASE(the_handlers_own_exception_arrives) {
    struct OutOfBudget : std::bad_alloc {};
    std::set_new_handler([] { throw OutOfBudget(); });
    for (const Form &form : forms) {
        try {
            CHECK(!form.make(impossible, cache_line) && !form.throws, "%s returned", form.name);
        } catch (const OutOfBudget &) {
            CHECK(form.throws, "%s threw", form.name);
        }
    }
}

CASE(the_handler_may_make_room) {
    const rlim_t limit = status("VmSize:") * KiB + 400 * MiB;
    const rlimit address_space = {limit, limit};
    CHECK(setrlimit(RLIMIT_AS, &address_space) == 0, "setrlimit failed");
    for (const Form &form : forms) {
        ballast = malloc(250 * MiB);
        CHECK(ballast, "no ballast before %s", form.name);
        std::set_new_handler([] {
            free(ballast);
            ballast = nullptr;
            std::set_new_handler(nullptr);
        });
        void *block = form.make(250 * MiB, cache_line);
        CHECK(block && !ballast, "%s did not retry", form.name);
        form.destroy(block, 250 * MiB, cache_line);
    }
}

CASE(containers_survive_bad_alloc_on_a_thread) {
    on_thread(
        [](void *unused) {
            std::vector<char> bytes(1000, 7);
            try {
                bytes.reserve(impossible / 2);
                CHECK(false, "reserve returned");
            } catch (const std::bad_alloc &) {
                CHECK(all_equal(bytes.data(), 7, 1000), "the vector was damaged");
            }
            return unused;
        },
        nullptr);
}
