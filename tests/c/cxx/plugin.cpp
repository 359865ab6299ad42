// A C++ library for a C program to open: libstdc++ arrives late, and out of the global scope.
#include <cstddef>
#include <cstdint>
#include <new>

namespace {

volatile size_t impossible = SIZE_MAX / 2;
void *volatile result;
int handler_calls;

bool new_throws() {
    try {
        result = ::operator new(impossible);
        return false;
    } catch (const std::bad_alloc &) {
        return true;
    }
}

}  // namespace

// Returns what went wrong, or null.
extern "C" const char *run_out_of_memory() {
    if (!new_throws()) return "new did not throw";
    if (::operator new(impossible, std::nothrow)) return "nothrow new did not give null";

    handler_calls = 0;
    std::set_new_handler([] {
        handler_calls++;
        throw std::bad_alloc();
    });
    if (!new_throws() || handler_calls != 1) return "new did not call the handler";
    result = ::operator new[](impossible, std::nothrow);
    if (result || handler_calls != 2) return "nothrow new did not call the handler";
    std::set_new_handler(nullptr);
    return nullptr;
}
