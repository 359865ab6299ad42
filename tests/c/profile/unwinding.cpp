// The profiler's unwinder beside everything else that unwinds or takes the loader's locks.
#include "../process.h"

#include <link.h>

#include <atomic>
#include <new>
#include <stdexcept>
#include <string>
#include <thread>
#include <vector>

static void throw_and_catch() {
    try {
        throw std::runtime_error(std::string(100, 'x'));
    } catch (const std::exception &error) {
        CHECK(strlen(error.what()) == 100, "the exception is damaged");
    }
}

static void load_and_unload() { dlclose(open_library(arguments[0], 0)); }

static void allocate_under_the_loaders_lock() {
    const auto visit = [](dl_phdr_info *, size_t, void *) {
        free(opaque(malloc(100)));
        return 0;
    };
    dl_iterate_phdr(visit, nullptr);
}

// Takes a library to load.
CASE(beside_fork_dlopen_and_exceptions) {
    std::atomic<bool> done{false};
    std::vector<std::thread> threads;
    for (auto *work : {throw_and_catch, load_and_unload, allocate_under_the_loaders_lock}) {
        threads.emplace_back([work, &done] {
            while (!done) work();
        });
    }
    for (int i = 0; i < 100; i++) in_child(use_every_tier);
    done = true;
    for (auto &thread : threads) thread.join();
}

// NOLINTBEGIN(clang-analyzer-cplusplus.NewDeleteLeaks): leaking is the point.
extern "C" __attribute__((noinline)) void by_new() {
    const auto aligned = std::align_val_t{64};
    opaque(operator new(MiB));
    opaque(operator new[](MiB));
    opaque(operator new(MiB, std::nothrow));
    opaque(operator new[](MiB, aligned));
    opaque(operator new[](MiB, aligned, std::nothrow));
    for (int i = 0; i < 10000; i++) delete static_cast<long *>(opaque(new long));
}
// NOLINTEND(clang-analyzer-cplusplus.NewDeleteLeaks)

CASE(every_new) { by_new(); }
