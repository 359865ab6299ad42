// A C program that opens a C++ library, as Python opens an extension module.
#include "../process.h"

CASE(open_plugin) {
    CHECK(!dlopen("libstdc++.so.6", RTLD_NOW | RTLD_NOLOAD), "libstdc++ is loaded already");
    for (int round = 0; round < 2; round++) {
        void *plugin = open_library(arguments[0], RTLD_LOCAL);
        const char *(*run_out_of_memory)(void) = symbol(plugin, "run_out_of_memory");
        const char *fault = run_out_of_memory();
        CHECK(!fault, "%s", fault);
        dlclose(plugin);
    }
}
