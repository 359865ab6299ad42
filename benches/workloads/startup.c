// Short-lived processes, as in a shell script: the cost of loading and starting the allocator.
#include "common.h"

#include <spawn.h>
#include <sys/wait.h>

extern char **environ;

int main(int argc, char **argv) {
    if (argc > 1) {
        working_set(128, 400, 4, 13, 1);
        return 0;
    }
    int finished = 0;
    for (; finished < 400; finished++) {
        pid_t child;
        int status;
        char *arguments[] = {argv[0], "child", NULL};
        if (posix_spawn(&child, argv[0], NULL, NULL, arguments, environ)) return 1;
        if (waitpid(child, &status, 0) != child || status) return 1;
    }
    printf("%d\n", finished);
    return 0;
}
