// Programs that are asked for reports while they run, and never get to write one at exit.
#include "../process.h"

static void wait_for(const char *path) {
    for (int tries = 0; access(path, F_OK) != 0; tries++) {
        CHECK(tries < 30000, "%s never came", path);
        usleep(1000);
    }
}

static void wait_for_own_file(void) {
    char path[64];
    snprintf(path, sizeof path, "%d.json", getpid());
    wait_for(path);
}

// Each read must find a whole report, while new ones keep coming.
CASE(read_reports_as_they_come) {
    wait_for("now.json");
    void *block = malloc(64 * MiB);
    static char text[64 * KiB];
    for (int seen = 0; seen < 2000;) {
        int file = open("now.json", O_RDONLY);
        ssize_t length = read(file, text, sizeof text - 1);
        close(file);
        CHECK(length > 3 && memcmp(text + length - 3, "]}\n", 3) == 0, "half a report");
        seen += proc_number("now.json", "\"allocated\":") >= (long)(64 * MiB);
    }
    free(block);
    _exit(0);
}

static void ask_by_signal(void) {
    errno = EDOM;
    CHECK(raise(SIGUSR2) == 0 && errno == EDOM, "the handler changed errno");
    wait_for_own_file();
}

CASE(signal_parent_and_child) {
    ask_by_signal();
    in_child(ask_by_signal);
    _exit(0);
}

CASE(signal_for_a_profile) {
    void *block = malloc(64 * MiB);
    ask_by_signal();
    char path[64];
    snprintf(path, sizeof path, "jeprof.%d.0.s.heap", getpid());
    wait_for(path);
    free(block);
    _exit(0);
}

CASE(leave_the_directory_and_idle) {
    CHECK(chdir("/") == 0, "chdir failed");
    usleep(100 * 1000);
    SAY("%ld", status("Threads:"));
}
