// Scaffolding for a program of named cases: `program NAME [ARGUMENT...]` runs one of them.
// Include it first. Nothing here allocates, so a case sees only its own calls.
#pragma once

#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <pthread.h>
#include <signal.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#define KiB ((size_t)1 << 10)
#define MiB ((size_t)1 << 20)
#define GiB ((size_t)1 << 30)
#define LENGTH(array) (sizeof(array) / sizeof((array)[0]))

// Prints a line to stdout. Unlike printf and dprintf, it needs no buffer from the heap.
#define SAY(...) \
    do { \
        char line_[512]; \
        int length_ = snprintf(line_, sizeof line_ - 1, __VA_ARGS__); \
        size_t end_ = length_ < 0 ? 0 : strlen(line_); \
        line_[end_] = '\n'; \
        if (write(STDOUT_FILENO, line_, end_ + 1) < 0) _exit(3); \
    } while (0)

// Fails the case with a printf-style message.
#define CHECK(ok, ...) \
    do { \
        if (!(ok)) { \
            SAY(__VA_ARGS__); \
            SAY("    at %s:%d", __FILE__, __LINE__); \
            _exit(1); \
        } \
    } while (0)

// Ends a case that this machine cannot run.
#define SKIP(...) \
    do { \
        SAY(__VA_ARGS__); \
        _exit(77); \
    } while (0)

struct test_case {
    const char *name;
    void (*run)(void);
    struct test_case *next;
};
static struct test_case *all_cases;

// Defines a case: `CASE(name) { ... }`.
#define CASE(name) \
    static void case_##name(void); \
    __attribute__((constructor)) static void register_##name(void) { \
        static struct test_case entry = {#name, case_##name, NULL}; \
        entry.next = all_cases; \
        all_cases = &entry; \
    } \
    static void case_##name(void)

// What follows the case's name on the command line.
static char **arguments;

static inline size_t number_argument(int index) {
    CHECK(arguments[index], "argument %d is missing", index);
    return strtoull(arguments[index], NULL, 0);
}

// Each program is one file, so its `main` can live here.
int main(int argc, char **argv) {  // NOLINT(misc-definitions-in-headers)
    CHECK(argc > 1, "usage: %s CASE [ARGUMENT...]", argv[0]);
    arguments = argv + 2;
    const struct rlimit no_core_dumps = {0, 0};
    setrlimit(RLIMIT_CORE, &no_core_dumps);
    for (const struct test_case *entry = all_cases; entry; entry = entry->next) {
        if (strcmp(entry->name, argv[1]) == 0) {
            entry->run();
            return 0;
        }
    }
    CHECK(false, "no case is named %s", argv[1]);
}
