/* Memory that is freed all at once. */
#ifndef SCALER_ARENA_H
#define SCALER_ARENA_H

#include <setjmp.h>
#include <stdlib.h>

#include "../stage.h"

typedef struct {
    void *newest;     /* each block begins with the address of the one before */
    jmp_buf *failure; /* where to go when there is no more, so that no caller has to check */
} Arena;

/* Aligned for any vector, and not cleared. */
static inline void *try_to_allocate(Arena *arena, uint64_t count, size_t item_bytes)
{
    const uint64_t bytes = sizeof(void *) + MAX_VECTOR_BYTES + count * item_bytes;
    void **block = bytes <= PTRDIFF_MAX ? malloc((size_t)bytes) : NULL;
    if (!block) return NULL;
    *block = arena->newest;
    arena->newest = block;
    return (uint8_t *)(block + 1) + -(uintptr_t)(block + 1) % MAX_VECTOR_BYTES;
}

static inline void *allocate(Arena *arena, uint64_t count, size_t item_bytes)
{
    void *memory = try_to_allocate(arena, count, item_bytes);
    if (!memory) longjmp(*arena->failure, 1);
    return memory;
}

static inline void *allocate_table(Arena *arena, Table *table, uint64_t count, size_t item_bytes)
{
    table->data = allocate(arena, count, item_bytes);
    table->bytes = (size_t)count * item_bytes;
    return table->data;
}

static inline void free_arena(Arena *arena)
{
    while (arena->newest) {
        void **block = arena->newest;
        arena->newest = *block;
        free(block);
    }
}

#endif
