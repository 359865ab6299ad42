/* Quarry's interface beyond malloc. Link with -lquarry. */
#ifndef QUARRY_H
#define QUARRY_H

#include <stdbool.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* Pools: memory for things that die together.
 *
 * One thread at a time may use a pool. A function that returns a pointer returns NULL on failure
 * and sets errno: ENOMEM (also at the pool's limit), EINVAL (a NULL pool or a bad alignment), or
 * EBUSY (called from a cleanup while that pool is being reset or destroyed).
 * Never pass a pool's memory to free or realloc. */

typedef struct quarry_pool quarry_pool;
typedef struct quarry_pool_cleanup quarry_pool_cleanup;

/* A block_size of 0 means 16 KiB. limit caps the bytes that the pool holds; 0 means no cap. */
quarry_pool *quarry_pool_create(size_t block_size, size_t limit);

/* Runs the cleanups, last in first out, and releases every allocation. Reset keeps the blocks for
 * reuse. Both do nothing with NULL, or while the pool is already being reset or destroyed. */
void quarry_pool_reset(quarry_pool *pool);
void quarry_pool_destroy(quarry_pool *pool);

/* Aligned as malloc's memory is; calloc zeroes it. */
void *quarry_pool_alloc(quarry_pool *pool, size_t size);
void *quarry_pool_calloc(quarry_pool *pool, size_t count, size_t size);

/* alignment is any power of two; 1 packs bytes with no padding. */
void *quarry_pool_aligned_alloc(quarry_pool *pool, size_t alignment, size_t size);

/* Copies at most `most` bytes of a string and ends them with a zero. SIZE_MAX copies it all. */
char *quarry_pool_strndup(quarry_pool *pool, const char *text, size_t most);

/* Frees an allocation now and returns true, if it went to the heap: any of more than 4 KiB did.
 * Otherwise returns false, and the memory goes with the next reset. */
bool quarry_pool_free(quarry_pool *pool, void *allocation);

/* Calls function(data) at the next reset or destroy. It must return normally: no longjmp and no
 * exception. On failure it is not called. */
quarry_pool_cleanup *quarry_pool_add_cleanup(quarry_pool *pool, void (*function)(void *),
                                             void *data);

/* Runs a cleanup now, unless it has run. The handle is valid until its pool has been reset. */
void quarry_pool_run_cleanup(quarry_pool_cleanup *cleanup);

#ifdef __cplusplus
}
#endif

#endif
