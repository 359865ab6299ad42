// A library whose constructor runs before Quarry's, and forks while it has a second thread.
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

static void *wait_forever(void *unused) {
    for (;;) pause();
    return unused;
}

// The child goes on to run the program.
__attribute__((constructor)) static void fork_early(void) {
    free(malloc(10));
    pthread_t thread;
    pthread_create(&thread, NULL, wait_forever, NULL);
    int status = 0;
    if (fork() > 0) _exit(wait(&status) < 0 || status != 0);
    malloc_trim(0);
}
