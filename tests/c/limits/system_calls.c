// System calls that fail, or that a sandbox forbids.
#include "seccomp.h"

// Takes every path that ends in a system call; all of it must work, and leave errno alone.
static void work_the_slow_paths(void) {
    errno = EDOM;
    use_every_tier();
    EACH_TIER(size) {
        unchain(chain(48 * MiB, size < 200 ? 200 : size));
        struct link *head = NULL;
        for (size_t n = 8 * MiB / size; n > 0; n--) {
            void *block = calloc(1, size);
            CHECK(block && all_equal(block, 0, size), "calloc(%zu) is not zero", size);
            push(&head, block);
        }
        unchain(head);
    }
    static const size_t steps[] = {100 * MiB, 5 * MiB, 300 * MiB, 3 * MiB};
    void *block = filled(3 * MiB, 6);
    for (size_t i = 0; i < LENGTH(steps); i++) {
        void *aligned = memalign(64 * MiB, 5 * MiB);
        CHECK(is_aligned(aligned, 64 * MiB), "memalign failed");
        block = realloc(block, steps[i]);
        CHECK(block && all_equal(block, 6, 3 * MiB), "realloc to %zu lost bytes", steps[i]);
        ((char *)block)[steps[i] - 1] = 6;
        free(aligned);
    }
    free(block);
    CHECK(errno == EDOM, "errno became %d", errno);
}

static void work_while_failing(int call, int error) {
    use_every_tier();
    fail_call(call, error);
    work_the_slow_paths();
    malloc_trim(0);
    work_the_slow_paths();
    CHECK_RSS_BELOW(256, "though the same memory could have been reused");
}

CASE(failing_mremap) { work_while_failing(SYS_mremap, ENOMEM); }
CASE(failing_munmap) { work_while_failing(SYS_munmap, ENOMEM); }
CASE(failing_madvise) { work_while_failing(SYS_madvise, EINVAL); }

CASE(failing_mmap) {
    void *kept = filled(5 * MiB, 3), *small = filled(100, 3);
    fail_call(SYS_mmap, ENOMEM);
    fail_call(SYS_mremap, ENOMEM);
    fail_call(SYS_munmap, ENOMEM);
    CHECK(REFUSED(malloc(64 * GiB)) && REFUSED(calloc(64, GiB)), "no null with ENOMEM");
    CHECK(REFUSED(realloc(opaque(kept), 64 * GiB)) && all_equal(kept, 3, 5 * MiB), "realloc");
    CHECK(REFUSED(realloc(opaque(small), 64 * GiB)) && all_equal(small, 3, 100), "realloc");

    size_t counts[2] = {0, 0};
    for (int round = 0; round < 2; round++) {
        struct link *head = NULL;
        for (void *block; (block = malloc(100000)); counts[round]++) push(&head, block);
        CHECK(errno == ENOMEM, "errno is %d", errno);
        unchain(head);
    }
    CHECK(counts[0] > 0 && counts[1] >= counts[0], "%zu blocks, then %zu", counts[0], counts[1]);
    free(kept);
    CHECK(malloc(4 * MiB), "freed memory was not reused");
}

static void *first_calls_without_mmap(void *block) {
    fail_call(SYS_mmap, ENOMEM);
    free(block);
    EACH_TIER(size) {
        errno = 0;
        void *attempt = malloc(size);
        CHECK(attempt || errno == ENOMEM, "null with errno %d", errno);
        if (attempt) free(memset(attempt, 1, size));
    }
    return NULL;
}

CASE(failing_mmap_on_a_new_thread) {
    on_thread(first_calls_without_mmap, malloc(100));
    on_thread(use_heap, NULL);
}

static void report_forbidden_call(int signal, siginfo_t *info, void *context) {
    (void)signal, (void)context;
    CHECK(false, "system call %d is not on the list", info->si_syscall);
}

static void enter_sandbox(void) {
    static const int allowed[] = {
        SYS_mmap, SYS_munmap, SYS_mremap, SYS_madvise,
        SYS_futex, SYS_sched_yield, SYS_clock_gettime,
        // The case's own, to report and to end.
        SYS_write, SYS_exit, SYS_exit_group, SYS_rt_sigprocmask};
    struct sigaction action = {.sa_sigaction = report_forbidden_call, .sa_flags = SA_SIGINFO};
    sigaction(SIGSYS, &action, NULL);
    filter_calls(allowed, LENGTH(allowed), SECCOMP_RET_ALLOW, SECCOMP_RET_TRAP);
}

// The thread's first allocation, and its exit, both happen inside the sandbox.
static void *work_in_sandbox(void *unused) {
    enter_sandbox();
    work_the_slow_paths();
    return unused;
}

CASE(only_the_listed_calls_are_made) {
    pthread_t threads[2];
    for (int i = 0; i < 2; i++) threads[i] = start_thread(work_in_sandbox, NULL);
    work_in_sandbox(NULL);
    for (int i = 0; i < 2; i++) join_thread(threads[i]);
    CHECK(REFUSED(malloc((size_t)1 << 60)), "an impossible request was met");
    malloc_trim(0);
}

// Reclaiming, too, has only those calls.
CASE(the_limit_is_met_inside_the_sandbox) {
    on_thread(use_heap, NULL);
    enter_sandbox();
    EACH_TIER(size) {
        struct link *head = NULL;
        size_t total = 0;
        for (void *block; (block = malloc(size)); total += size) {
            push(&head, block);
            CHECK(total < 64 * MiB, "the limit does not hold");
        }
        unchain(head);
    }
}

// Start-up is over when main begins, whether or not anything has been allocated.
CASE(sandbox_before_the_first_allocation) { work_in_sandbox(NULL); }
