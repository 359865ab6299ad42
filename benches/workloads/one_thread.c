// Synthetic workloads on one thread.
#include "common.h"

// The fast path alone: short-lived small blocks.
static void hot(void) {
    u8 *blocks[32];
    u64 sum = 0;
    for (long round = 0; round < 1200000; round++) {
        for (int i = 0; i < 32; i++) {
            blocks[i] = malloc(16 + i * 24 % 240);
            *blocks[i] = i;
        }
        for (int i = 0; i < 32; i++) sum += drop(blocks[i]);
    }
    checksum += sum;
}

// A working set well past the L2 cache.
static void churn(void) { working_set(1 << 17, 4000000, 4, 10, 1); }

struct node {
    struct node *left, *right;
    u64 depth;
};

static struct node *plant(size_t depth) {
    struct node *node = malloc(sizeof *node + depth % 3 * 16);
    *node = (struct node){depth ? plant(depth - 1) : NULL, depth ? plant(depth - 1) : NULL, depth};
    return node;
}

static u64 walk(struct node *node) {
    return node ? node->depth + walk(node->left) + walk(node->right) : 0;
}

static void fell(struct node *node) {
    if (!node) return;
    fell(node->left);
    fell(node->right);
    free(node);
}

// Bulk build, walk and teardown: rewards blocks handed out in address order.
static void tree(void) {
    for (int round = 0; round < 12; round++) {
        struct node *root = plant(round % 2 ? 20 : 16);
        checksum += walk(root);
        fell(root);
    }
}

// Buffers of 1 MiB to 32 MiB.
static void large(void) { working_set(32, 800, 20, 25, 3); }

// Vectors that grow side by side through realloc, most to kilobytes and a few to 64 MiB.
static void grow(void) {
    for (int round = 0; round < 2000; round++) {
        size_t top = round % 1000 ? 64 << 10 : 64 << 20;
        size_t had = 0;
        u8 *vectors[3] = {0};
        for (size_t size = 24; size < top; had = size, size += size / 2) {
            for (int i = 0; i < 3; i++) {
                u8 *grown = realloc(vectors[i], size);
                memset(grown + had, i + 1, size - had);
                vectors[i] = grown;
            }
        }
        for (int i = 0; i < 3; i++) {
            checksum += vectors[i][had / 2];
            free(vectors[i]);
        }
    }
}

// The favourite size shifts while a few old blocks survive: memory must move between classes.
static void phases(void) {
    u8 **live = malloc((64 * MIB >> 5) * sizeof *live);
    u64 state = 11;
    u64 sum = 0;
    for (unsigned lg = 5; lg < 15; lg++) {
        size_t count = 64 * MIB >> lg;
        for (size_t i = 0; i < count; i++) live[i] = make(skewed(next_random(&state), lg, lg + 1), i);
        for (size_t i = 0; i < count; i++) {
            if (next_random(&state) % 1000) sum += drop(live[i]);
        }
    }
    checksum += sum;
    free(live);
}

struct entry {
    struct entry *next;
    u64 key;
    u8 *value;
};

struct table {
    struct entry **buckets;
    size_t width, count;
};

static void double_width(struct table *table) {
    size_t width = table->width * 2;
    struct entry **buckets = calloc(width, sizeof(struct entry *));
    for (size_t i = 0; i < table->width; i++) {
        while (table->buckets[i]) {
            struct entry *entry = table->buckets[i];
            table->buckets[i] = entry->next;
            entry->next = buckets[entry->key & (width - 1)];
            buckets[entry->key & (width - 1)] = entry;
        }
    }
    free(table->buckets);
    table->buckets = buckets;
    table->width = width;
}

// Removes the key if it is there, and otherwise inserts it with a value of the given size.
static void toggle(struct table *table, u64 key, size_t size) {
    struct entry **link = &table->buckets[key & (table->width - 1)];
    while (*link && (*link)->key != key) link = &(*link)->next;
    struct entry *found = *link;
    if (found) {
        *link = found->next;
        checksum += drop(found->value);
        free(found);
        table->count--;
    } else {
        *link = malloc(sizeof **link);
        **link = (struct entry){NULL, key, make(size, key)};
        if (++table->count > table->width) double_width(table);
    }
}

// One big chained hash table, as in a key-value store: cache and TLB misses dominate.
static void hash(void) {
    static struct table table;
    table = (struct table){calloc(16, sizeof(struct entry *)), 16, 0};
    u64 state = 13;
    for (long step = 0; step < 2000000; step++) {
        u64 random = next_random(&state);
        toggle(&table, random % 2000003 * 2654435761, skewed(random, 4, 9));
    }
}

// Bursts of 4 to 128 KiB blocks, freed in the order of their making and in reverse by turns.
static void burst(void) {
    static u8 *blocks[1024];
    u64 state = 19;
    u64 sum = 0;
    // A block outlives a first burst. Without it glibc trims its heap after each, for 20 s in all.
    for (size_t i = 0; i < LENGTH(blocks); i++) blocks[i] = make(skewed(next_random(&state), 12, 17), i);
    u8 *survivor = make(MIB / 16, 1);
    for (size_t i = 0; i < LENGTH(blocks); i++) sum += drop(blocks[i]);
    for (int round = 0; round < 3000; round++) {
        size_t count = skewed(next_random(&state), 5, 10);
        for (size_t i = 0; i < count; i++) blocks[i] = make(skewed(next_random(&state), 12, 17), i);
        for (size_t i = 0; i < count; i++) sum += drop(blocks[round % 2 ? count - 1 - i : i]);
    }
    checksum += sum + drop(survivor);
}

// A batch job that frees everything after each round: more than an allocator should keep unasked.
static void rounds(void) {
    static u8 *blocks[3000];
    u64 state = 23;
    u64 sum = 0;
    for (int round = 0; round < 100; round++) {
        size_t count = LENGTH(blocks) - next_random(&state) % (LENGTH(blocks) / 2);
        for (size_t i = 0; i < count; i++) blocks[i] = make(skewed(next_random(&state), 12, 18), i);
        for (size_t i = 0; i < count; i++) sum += drop(blocks[i]);
    }
    checksum += sum;
}

int main(int argc, char **argv) {
    static const struct workload all[] = {
        {"hot", hot},   {"churn", churn},   {"tree", tree}, {"large", large},
        {"grow", grow}, {"phases", phases}, {"hash", hash}, {"burst", burst},
        {"rounds", rounds},
    };
    return dispatch(all, LENGTH(all), argc, argv);
}
