// Threads that end, and threads that outnumber the cores.
#include "../process.h"

#include <limits.h>
#include <sched.h>
#include <stdatomic.h>

static void light_work(void) {
    unchain(chain(8 * KiB, 200));
    free(filled(20000, 1));
}

// Runs `count` threads in turn, which must leave no memory behind, resident or merely mapped.
static void check_turnover(void *(*body)(void *), int count) {
    for (int i = 0; i < 100; i++) on_thread(body, NULL);
    long resident = status("RssAnon:"), mapped = status("VmSize:");
    for (int i = 0; i < count; i++) on_thread(body, NULL);
    resident = status("RssAnon:") - resident;
    mapped = status("VmSize:") - mapped;
    CHECK(resident < 3072, "%d finished threads left %ld KiB resident", count, resident);
    CHECK(mapped < 128L * 1024, "%d finished threads left %ld KiB mapped", count, mapped);
    // These walk the allocator's list of threads, where a dead one may linger.
    mallinfo2();
    malloc_trim(0);
    in_child(use_every_tier);
}

static void *work_briefly(void *unused) {
    light_work();
    return unused;
}

CASE(tens_of_thousands_leave_nothing) { check_turnover(work_briefly, 20000); }

static pthread_key_t key;
static int first_busy_round;
static __thread int round_number;

static void destructor(void *value) {
    if (++round_number >= first_busy_round) light_work();
    if (round_number < PTHREAD_DESTRUCTOR_ITERATIONS) pthread_setspecific(key, value);
}

static void *arm_destructor(void *unused) {
    if (first_busy_round == 0) light_work();
    pthread_setspecific(key, &key);
    return unused;
}

static void check_destructors_from_round(int round) {
    light_work();  // The allocator's key comes first, so it has had its turn in each round.
    pthread_key_create(&key, destructor);
    first_busy_round = round;
    check_turnover(arm_destructor, 3000);
}

CASE(allocation_in_every_destructor_round) { check_destructors_from_round(0); }
CASE(first_allocation_in_the_first_round) { check_destructors_from_round(1); }

// No round is left in which the allocator's own destructor could run.
CASE(first_allocation_in_the_last_round) {
    check_destructors_from_round(PTHREAD_DESTRUCTOR_ITERATIONS);
}

// The same, but each stack is unmapped afterwards, with the thread-local storage in it.
CASE(last_round_on_a_stack_that_is_then_unmapped) {
    light_work();
    pthread_key_create(&key, destructor);
    first_busy_round = PTHREAD_DESTRUCTOR_ITERATIONS;
    for (int i = 0; i < 50; i++) {
        void *stack = mmap(NULL, MiB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
        pthread_attr_t attributes;
        pthread_attr_init(&attributes);
        pthread_attr_setstack(&attributes, stack, MiB);
        pthread_t thread;
        CHECK(pthread_create(&thread, &attributes, arm_destructor, NULL) == 0, "no thread");
        join_thread(thread);
        mprotect(stack, MiB, PROT_NONE);
        mallinfo2();
        malloc_trim(0);
        on_thread(work_briefly, NULL);
    }
}

// glibc frees this text after the last destructor.
static void *leave_text_to_libc(void *unused) { return strerror(9999) ? unused : NULL; }

CASE(free_after_the_last_destructor) { check_turnover(leave_text_to_libc, 5000); }

static void *exit_last(void *main_thread) {
    join_thread(*(pthread_t *)main_thread);
    return use_heap(NULL);
}

CASE(the_main_thread_ends_first) {
    static pthread_t main_thread;
    main_thread = pthread_self();
    use_every_tier();
    start_thread(exit_last, &main_thread);
    pthread_exit(NULL);
}

static void *use_heap_while_cancelled(void *finished) {
    pthread_cancel(pthread_self());
    use_every_tier();
    unchain(chain(64 * MiB, 3000));
    *(bool *)finished = true;
    pthread_testcancel();
    return NULL;
}

CASE(malloc_is_no_cancellation_point) {
    bool finished = false;
    CHECK(on_thread(use_heap_while_cancelled, &finished) == PTHREAD_CANCELED, "not cancelled");
    CHECK(finished, "the thread was cancelled inside the allocator");
}

CASE(the_smallest_stack_is_enough) {
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setstacksize(&attributes, PTHREAD_STACK_MIN);
    pthread_t thread;
    CHECK(pthread_create(&thread, &attributes, use_heap, NULL) == 0, "pthread_create failed");
    join_thread(thread);
}

// Blocks pass through shared slots, so most are freed by another thread than made them.
static _Atomic(size_t *) slots[256];
static pthread_barrier_t all_started;

static void *swap_blocks(void *identity) {
    uint64_t seed = *(uint64_t *)identity;
    pthread_barrier_wait(&all_started);
    for (int i = 0; i < 4000; i++) {
        size_t size = 16 + next_random(&seed) % (i % 100 ? 600 : 200000);
        size_t *block = filled(size, (int)size);
        *block = size;
        block = atomic_exchange(&slots[next_random(&seed) % LENGTH(slots)], block);
        CHECK(!block || all_equal(block + 1, (int)*block, *block - 8), "a block was damaged");
        free(block);
    }
    return NULL;
}

CASE(far_more_threads_than_cores) {
    enum { THREADS = 200 };
    static pthread_t threads[THREADS];
    static uint64_t seeds[THREADS];
    pthread_barrier_init(&all_started, NULL, THREADS);
    for (int i = 0; i < THREADS; i++) {
        seeds[i] = i;
        threads[i] = start_thread(swap_blocks, &seeds[i]);
    }
    for (int i = 0; i < THREADS; i++) join_thread(threads[i]);
}

CASE(all_threads_on_one_core) {
    cpu_set_t one;
    CPU_ZERO(&one);
    CPU_SET(sched_getcpu(), &one);
    CHECK(sched_setaffinity(0, sizeof one, &one) == 0, "sched_setaffinity failed");
    case_far_more_threads_than_cores();
}
