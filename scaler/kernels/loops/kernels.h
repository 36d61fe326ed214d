/* Every kernel as a plain loop. Each backend compiles its own copy, so the loops that it does not
 * replace are vectorised by the compiler for its instruction set. */
#include <string.h>

#include "../backend.h"

#define INLINE static inline __attribute__((always_inline))

/* A caller's rows may start at any address. */
typedef int16_t loose_i16 __attribute__((aligned(1), may_alias));
typedef uint16_t loose_u16 __attribute__((aligned(1), may_alias));
typedef int32_t loose_i32 __attribute__((aligned(1), may_alias));
typedef float loose_f32 __attribute__((aligned(1), may_alias));
typedef double loose_f64 __attribute__((aligned(1), may_alias));

enum { CHUNK = 128 };

/* Copies n samples from x on, to every `spread`th place of `to`. */
INLINE void load_samples(int32_t *restrict to, int spread, const uint8_t *row, SampleType type,
                         int x, int n)
{
    if (type == U8)
        for (int i = 0; i < n; i++) to[i * spread] = row[x + i];
    else if (type == I16)
        for (int i = 0; i < n; i++) to[i * spread] = ((const loose_i16 *)row)[x + i];
    else if (type == U16)
        for (int i = 0; i < n; i++) to[i * spread] = ((const loose_u16 *)row)[x + i];
    else
        for (int i = 0; i < n; i++) to[i * spread] = ((const loose_i32 *)row)[x + i];
}

INLINE void store_samples(uint8_t *row, SampleType type, int x, int n, const int32_t *restrict from,
                          int spread)
{
    if (type == U8)
        for (int i = 0; i < n; i++) row[x + i] = (uint8_t)from[i * spread];
    else if (type == I32)
        for (int i = 0; i < n; i++) ((loose_i32 *)row)[x + i] = from[i * spread];
    else
        for (int i = 0; i < n; i++) ((loose_u16 *)row)[x + i] = (uint16_t)from[i * spread];
}

/* Gives a batch to a kernel that makes one row of a stage, all of whose rows are made alike. */
INLINE void row_by_row(Kernel kernel, const Stage *stage, const Rows *rows)
{
    Rows one = *rows;
    one.y = 0, one.count = 1;
    for (int r = 0; r < rows->count; r++, one.in += stage->input_count, one.out++)
        kernel(stage, &one);
}

#include "floats.h"
#include "moves.h"
#include "pointwise.h"
#include "sums.h"
#include "tone.h"
#include "transfer.h"
#include "turn.h"

static Backend loop_backend(const char *name)
{
    return (Backend){
        .name = name,
        .kernels =
            {
                [OP_GATHER] = gather_loop,
                [OP_PICK] = pick_loop,
                [OP_LERP_ACROSS] = lerp_across_loop,
                [OP_LERP_DOWN] = lerp_down_loop,
                [OP_SUM_ACROSS] = sum_across_loop,
                [OP_SUM_DOWN] = sum_down_loop,
                [OP_FLOAT_ACROSS] = float_across_loop,
                [OP_FLOAT_DOWN] = float_down_loop,
                [OP_MIX] = mix_loop,
                [OP_INTERLEAVE] = interleave_loop,
                [OP_SHIFT] = shift_loop,
                [OP_MULTIPLY] = multiply_loop,
                [OP_DIVIDE] = divide_loop,
                [OP_TONE_MAP] = tone_map_loop,
                [OP_LOOK_UP] = look_up_loop,
                [OP_TRANSFER] = transfer_loop,
                [OP_DITHER] = dither_loop,
            },
        .transpose = transpose_loop,
        .mirror = mirror_loop,
    };
}
