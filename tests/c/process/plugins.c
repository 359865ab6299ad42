// A host for libraries that export `bool plugin_work(void)`; the arguments are their paths.
#include "../process.h"

static void *plugins[64];
static size_t plugin_count;
static pthread_barrier_t step;

static void open_all(void) {
    for (plugin_count = 0; arguments[plugin_count]; plugin_count++) {
        plugins[plugin_count] = open_library(arguments[plugin_count], RTLD_LOCAL);
    }
    CHECK(plugin_count > 0, "no plugins were named");
}

static void close_all(void) {
    while (plugin_count > 0) CHECK(dlclose(plugins[--plugin_count]) == 0, "%s", dlerror());
}

static void *call_all(void *unused) {
    for (size_t i = 0; i < 2 * plugin_count; i++) {
        bool (*work)(void) = symbol(plugins[i % plugin_count], "plugin_work");
        CHECK(work(), "plugin %zu found its memory damaged", i % plugin_count);
    }
    return unused;
}

static void call_all_here(void) { call_all(NULL); }

// Its table of thread-local storage predates the plugins, so the loader must grow it.
static void *call_all_once_open(void *unused) {
    use_every_tier();
    pthread_barrier_wait(&step);
    return call_all(unused);
}

CASE(open_and_call) {
    pthread_barrier_init(&step, NULL, 2);
    pthread_t older = start_thread(call_all_once_open, NULL);
    open_all();
    pthread_barrier_wait(&step);
    call_all(NULL);
    join_thread(older);
    for (int i = 0; i < 10; i++) on_thread(call_all, NULL);
    in_child(call_all_here);
}

static void *call_all_and_outlive_them(void *unused) {
    call_all(unused);
    pthread_barrier_wait(&step);
    pthread_barrier_wait(&step);
    return use_heap(unused);
}

CASE(close_before_a_thread_exits) {
    pthread_barrier_init(&step, NULL, 2);
    for (int round = 0; round < 20; round++) {
        open_all();
        pthread_t user = start_thread(call_all_and_outlive_them, NULL);
        pthread_barrier_wait(&step);
        close_all();
        pthread_barrier_wait(&step);
        join_thread(user);
        in_child(use_every_tier);
    }
}
