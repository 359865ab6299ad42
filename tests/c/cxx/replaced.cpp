// A program that replaces only the plain operators. The standard defines the array, nothrow and
// sized forms in terms of these, so all of its blocks must still pass through them.
#include "../blocks.h"

#include <new>
#include <string>

namespace {

// Blocks start behind a header, so one that reaches `free` directly is an invalid pointer.
constexpr size_t header = 64;
int news, deletes;

void *with_header(size_t size) {
    void *block = size < GiB ? memalign(header, header + size) : nullptr;
    if (!block) throw std::bad_alloc();
    news++;
    return static_cast<char *>(opaque(block)) + header;
}

void without_header(void *block) {
    if (!block) return;
    deletes++;
    free(static_cast<char *>(opaque(block)) - header);
}

}  // namespace

#ifndef __clang__
#pragma GCC diagnostic ignored "-Wsized-deallocation"
#endif
void *operator new(size_t size) { return with_header(size); }
void *operator new(size_t size, std::align_val_t) { return with_header(size); }
void operator delete(void *block) noexcept { without_header(block); }
void operator delete(void *block, std::align_val_t) noexcept { without_header(block); }

#define CHECK_REPLACED(make, destroy) \
    do { \
        news = deletes = 0; \
        void *p = opaque(::operator make); \
        CHECK(news == 1, "%s went round the program's operator", #make); \
        ::operator destroy; \
        CHECK(deletes == 1, "%s went round the program's operator", #destroy); \
    } while (0)

CASE(other_forms_reach_the_programs_own) {
    CHECK_REPLACED(new(40), delete(p, 40));
    CHECK_REPLACED(new(40, std::nothrow), delete(p, std::nothrow));
    CHECK_REPLACED(new[](40), delete[](p));
    CHECK_REPLACED(new[](40), delete[](p, 40));
    CHECK_REPLACED(new[](40, std::nothrow), delete[](p, std::nothrow));
    CHECK(!::operator new(GiB, std::nothrow), "nothrow new let the program's refusal through");

    news = deletes = 0;
    delete new std::string(100, 'x');
    CHECK(news == 2 && deletes == 2, "a string took %d news and %d deletes", news, deletes);
}

CASE(other_aligned_forms_reach_the_programs_own) {
    const std::align_val_t a{header};
    CHECK_REPLACED(new(40, a), delete(p, 40, a));
    CHECK_REPLACED(new(40, a, std::nothrow), delete(p, a, std::nothrow));
    CHECK_REPLACED(new[](40, a), delete[](p, a));
    CHECK_REPLACED(new[](40, a), delete[](p, 40, a));
    CHECK_REPLACED(new[](40, a, std::nothrow), delete[](p, a, std::nothrow));
}

// A lookup would also wait for the loader's lock, which a constructor may hold.
CASE(nothrow_forms_do_not_call_the_loader) {
    CHECK(!dlopen("/no/such/library.so", RTLD_NOW), "the library exists");
    ::operator delete(opaque(::operator new(40, std::nothrow)));
    CHECK(dlerror(), "the pending error was lost");
}
