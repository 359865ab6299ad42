// A program that links Quarry through pkg-config. It is also compiled as C++.
#include <quarry.h>
#include <stdlib.h>
#include <string.h>

int main(void) {
#ifdef __cplusplus
    char *text = new char[1000];
#else
    char *text = malloc(1000);
#endif
    // libc's own allocations must come from Quarry too.
    char *copy = strdup("linked");
    int is_ours = sallocx(text, 0) == nallocx(1000, 0) && sallocx(copy, 0) == 16;
    free(copy);
#ifdef __cplusplus
    delete[] text;
#else
    free(text);
#endif
    return !is_ours;
}
