// C++ destructors that allocate while their thread or process ends.
#include "../process.h"

#include <string>

namespace {

int destroyed;

class Busy {
    std::string text = std::string(5000, 'x');

  public:
    char *bytes() { return text.data(); }

    ~Busy() {
        CHECK(all_equal(text.data(), 'x', 5000), "a live block was damaged");
        unchain(chain(16 * KiB, 100));
        free(filled(50000, 1));
        destroyed++;
    }
};

Busy global;
thread_local Busy local;

}  // namespace

CASE(destructors_allocate) {
    enum { THREADS = 2000 };
    for (int i = 0; i < THREADS; i++) {
        on_thread([](void *) -> void * { return local.bytes(); }, nullptr);
    }
    CHECK(destroyed == THREADS && local.bytes(), "%d destructors ran", destroyed);
    CHECK_RSS_BELOW(8, "after the threads ended");
}
