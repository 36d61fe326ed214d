/* Every kernel as a plain loop. Each backend compiles its own copy, so the loops that it does not
 * replace are vectorised by the compiler for its instruction set. */
#include <string.h>

#include "backend.h"

#define INLINE static inline __attribute__((always_inline))

/* A caller's rows may start at any address. */
typedef int16_t loose_i16 __attribute__((aligned(1), may_alias));
typedef uint16_t loose_u16 __attribute__((aligned(1), may_alias));
typedef int32_t loose_i32 __attribute__((aligned(1), may_alias));

enum { CHUNK = 128, BAND = 8 };

/* Copies n samples from x on, to every `spread`th place of `to`. */
INLINE void load_samples(int32_t *restrict to, int spread, const uint8_t *row, SampleType type, int x, int n)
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

INLINE void store_samples(uint8_t *row, SampleType type, int x, int n, const int32_t *restrict from, int spread)
{
    if (type == U8)
        for (int i = 0; i < n; i++) row[x + i] = (uint8_t)from[i * spread];
    else if (type == I32)
        for (int i = 0; i < n; i++) ((loose_i32 *)row)[x + i] = from[i * spread];
    else
        for (int i = 0; i < n; i++) ((loose_u16 *)row)[x + i] = (uint16_t)from[i * spread];
}

INLINE int32_t weight_at(const Stage *stage, size_t i)
{
    return stage->sum.wide ? ((const int32_t *)stage->sum.weights.data)[i] : ((const int16_t *)stage->sum.weights.data)[i];
}

/* The sums are unsigned so that they wrap, as the vector kernels' do. */
INLINE void add_products(uint64_t *restrict sums, const int32_t *restrict samples, int32_t weight, int n)
{
    for (int i = 0; i < n; i++) sums[i] += (uint64_t)((int64_t)samples[i] * weight);
}

INLINE void finish_sums(int32_t *restrict results, const uint64_t *restrict sums, const Stage *stage, int n)
{
    const uint64_t bias = (uint64_t)stage->sum.bias;
    const int shift = stage->sum.shift, low = stage->sum.low, high = stage->sum.high;
    if (stage->sum.wide)
        for (int i = 0; i < n; i++) results[i] = (int32_t)((int64_t)(sums[i] + bias) >> shift);
    else
        for (int i = 0; i < n; i++) results[i] = (int32_t)(sums[i] + bias) >> shift;
    for (int i = 0; i < n; i++) results[i] = results[i] < low ? low : results[i] > high ? high : results[i];
}

static void sum_down_loop(const Stage *stage, const Rows *rows)
{
    for (int r = 0; r < rows->count; r++) {
        const size_t weights = (size_t)(rows->y + r) * (size_t)weight_pitch(stage);
        for (int x = 0; x < stage->width; x += CHUNK) {
            const int n = min_int(CHUNK, stage->width - x);
            uint64_t sums[CHUNK] = {0};
            int32_t samples[CHUNK];
            for (int k = 0; k < stage->taps; k++) {
                load_samples(samples, 1, rows->in[k], stage->input_type, x, n);
                add_products(sums, samples, weight_at(stage, weights + (size_t)k), n);
            }
            finish_sums(samples, sums, stage, n);
            store_samples(rows->out[r], stage->type, x, n, samples, 1);
        }
    }
}

/* One set of weights serves every row of a mix. */
INLINE void mix_as_sum(Kernel sum_down, const Stage *stage, const Rows *rows)
{
    Rows top = *rows;
    top.y = 0;
    sum_down(stage, &top);
}

static void mix_loop(const Stage *stage, const Rows *rows) { mix_as_sum(sum_down_loop, stage, rows); }

/* Turns a band of rows on its side, so that one weight serves a whole column. */
static void sum_across_loop(const Stage *stage, const Rows *rows)
{
    const int32_t *first = stage->first.data;
    int32_t *columns = rows->columns;
    for (int top = 0; top < rows->count; top += BAND) {
        const int band = min_int(BAND, rows->count - top);
        for (int r = 0; r < band; r++)
            load_samples(columns + r, BAND, rows->in[top + r], stage->input_type, 0, stage->input_width);
        for (int x = 0; x < stage->width; x += CHUNK / BAND) {
            const int n = min_int(CHUNK / BAND, stage->width - x);
            uint64_t sums[CHUNK] = {0};
            int32_t results[CHUNK];
            for (int i = 0; i < n; i++) {
                const size_t weights = (size_t)(x + i) * (size_t)weight_pitch(stage);
                for (int k = 0; k < stage->taps; k++)
                    add_products(sums + i * BAND, columns + (first[x + i] + k * stage->step) * BAND,
                                 weight_at(stage, weights + (size_t)k), BAND);
            }
            finish_sums(results, sums, stage, CHUNK);
            for (int r = 0; r < band; r++) store_samples(rows->out[top + r], stage->type, x, n, results + r, BAND);
        }
    }
}

/* What pmulhrsw and sqrdmulh compute. */
INLINE int16_t multiply_q15(int16_t a, int16_t b) { return (int16_t)((((a * b) >> 14) + 1) >> 1); }

INLINE int16_t lerp_sample(int16_t a, int16_t b, int16_t weight)
{
    return (int16_t)(a + multiply_q15((int16_t)(a - b), weight));
}

/* Lerp weights are negated, since 16 bits hold -1 and not +1. Across bytes, each is also doubled
 * and belongs to the farther sample, which lets x86 take the difference in one instruction. */
static void lerp_across_loop(const Stage *stage, const Rows *rows)
{
    const int32_t *index = stage->lerp.gather.places.data;
    const int16_t *weights = stage->lerp.across.data;
    for (int r = 0, n = stage->width; r < rows->count; r++) {
        const uint8_t *restrict in = rows->in[r];
        loose_i16 *restrict out = (loose_i16 *)rows->out[r];
        for (int x = 0; x < n && stage->input_type == U8; x++) {
            const int near = in[index[2 * x]], far = in[index[2 * x + 1]];
            out[x] = (int16_t)(near * 128 + multiply_q15((int16_t)((near - far) * 64), weights[x]));
        }
        for (int x = 0; x < n && stage->input_type != U8; x++)
            out[x] = lerp_sample(((const loose_i16 *)in)[index[2 * x]], ((const loose_i16 *)in)[index[2 * x + 1]], weights[x]);
    }
}

static void lerp_down_loop(const Stage *stage, const Rows *rows)
{
    const loose_i16 *restrict a = (const loose_i16 *)rows->in[0], *restrict b = (const loose_i16 *)rows->in[1];
    const int n = stage->width, shift = stage->lerp.shift, half = 1 << shift >> 1;
    for (int r = 0; r < rows->count; r++) {
        const int16_t weight = ((const int16_t *)stage->lerp.down.data)[rows->y + r];
        uint8_t *restrict out = rows->out[r];
        if (stage->type == U8)
            for (int x = 0; x < n; x++) out[x] = (uint8_t)((lerp_sample(a[x], b[x], weight) + 64) >> 7);
        else
            for (int x = 0; x < n; x++) ((loose_i16 *)out)[x] = (int16_t)((lerp_sample(a[x], b[x], weight) + half) >> shift);
    }
}

static void gather_loop(const Stage *stage, const Rows *rows)
{
    const int32_t *index = stage->gather.places.data;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *restrict in = rows->in[r];
        uint8_t *restrict out = rows->out[r];
        for (int i = 0, n = gathered_bytes(stage); i < n; i++) out[i] = in[index[i]];
    }
}

static void pick_loop(const Stage *stage, const Rows *rows)
{
    for (int r = 0; r < rows->count; r++)
        memcpy(rows->out[r], rows->in[0], (size_t)(stage->width * sample_bytes(stage->type)));
}

/* `ways` and `bytes` are constants at each call, which is what lets the compiler vectorise this. */
INLINE void interleave_fixed(uint8_t *restrict out, const uint8_t *const *rows, int n, int ways, int bytes)
{
    const uint8_t *const in[MAX_INPUTS] = {rows[0], rows[1], rows[ways > 2 ? 2 : 0], rows[ways > 3 ? 3 : 0]};
    for (int x = 0; x < n; x++)
        for (int k = 0; k < ways; k++) {
            if (bytes == 1)
                out[x * ways + k] = in[k][x];
            else if (bytes == 2)
                ((loose_u16 *)out)[x * ways + k] = ((const loose_u16 *)in[k])[x];
            else
                ((loose_i32 *)out)[x * ways + k] = ((const loose_i32 *)in[k])[x];
        }
}

INLINE void interleave_sized(const Stage *stage, const Rows *rows, int bytes)
{
    if (stage->input_count == 2)
        interleave_fixed(rows->out[0], rows->in, stage->input_width, 2, bytes);
    else if (stage->input_count == 3)
        interleave_fixed(rows->out[0], rows->in, stage->input_width, 3, bytes);
    else
        interleave_fixed(rows->out[0], rows->in, stage->input_width, 4, bytes);
}

static void interleave_loop(const Stage *stage, const Rows *rows)
{
    if (stage->type == U8)
        interleave_sized(stage, rows, 1);
    else if (stage->type == I32)
        interleave_sized(stage, rows, 4);
    else
        interleave_sized(stage, rows, 2);
}

static void shift_loop(const Stage *stage, const Rows *rows)
{
    const uint8_t *restrict bytes = rows->in[0];
    const loose_u16 *restrict in = (const loose_u16 *)rows->in[0];
    loose_u16 *restrict out = (loose_u16 *)rows->out[0];
    /* The mask and the factor tell the compiler that 16-bit lanes will do. */
    const int n = stage->width, right = stage->shift.bits & 15;
    const uint16_t factor = (uint16_t)(0x8000 >> (15 - (-stage->shift.bits & 15)));
    if (stage->input_type == U8)
        for (int x = 0; x < n; x++) out[x] = (uint16_t)(bytes[x] * factor);
    else if (stage->shift.bits > 0)
        for (int x = 0; x < n; x++) out[x] = (uint16_t)(in[x] >> right);
    else
        for (int x = 0; x < n; x++) out[x] = (uint16_t)(in[x] * factor);
}

static void multiply_loop(const Stage *stage, const Rows *rows)
{
    const loose_i32 *restrict color = (const loose_i32 *)rows->in[0], *restrict alpha = (const loose_i32 *)rows->in[1];
    loose_i32 *restrict out = (loose_i32 *)rows->out[0];
    for (int x = 0, n = stage->width; x < n; x++) out[x] = (int32_t)(((int64_t)color[x] * alpha[x] + (1 << 23)) >> 24);
}

/* A double holds this quotient's integer part exactly, and divides many times faster than an int64. */
static void divide_loop(const Stage *stage, const Rows *rows)
{
    const loose_i32 *restrict color = (const loose_i32 *)rows->in[0], *restrict alpha = (const loose_i32 *)rows->in[1];
    loose_i32 *restrict out = (loose_i32 *)rows->out[0];
    const int32_t faintest = 1 << 15, transparent = stage->divide.transparent;
    const double high = stage->divide.high;
    for (int x = 0, n = stage->width; x < n; x++) {
        const double quotient = (color[x] < 0 ? 0 : color[x]) * 16777216.0 / (alpha[x] < faintest ? faintest : alpha[x]);
        out[x] = alpha[x] < faintest ? transparent : (int32_t)(quotient < high ? quotient : high);
    }
}

/* `step`, `channels` and `type` are constants at each call. */
INLINE void look_up_fixed(const Stage *stage, const Rows *rows, int step, int channels, SampleType type)
{
    const uint8_t *restrict in = rows->in[0] + stage->look_up.offset;
    const void *restrict table = stage->look_up.values.data;
    uint8_t *restrict out = rows->out[0];
#pragma GCC unroll 4
    for (int x = 0, n = stage->width / channels; x < n; x++)
        for (int c = 0; c < channels; c++) {
            const int entry = 256 * c + in[x * step + c];
            if (type == I32)
                ((loose_i32 *)out)[x * channels + c] = ((const int32_t *)table)[entry];
            else
                ((loose_u16 *)out)[x * channels + c] = ((const uint16_t *)table)[entry];
        }
}

INLINE void look_up_sized(const Stage *stage, const Rows *rows, SampleType type)
{
    if (stage->look_up.step == 1)
        look_up_fixed(stage, rows, 1, 1, type);
    else
        stage->look_up.channels == 1 ? look_up_fixed(stage, rows, 3, 1, type) : look_up_fixed(stage, rows, 3, 3, type);
}

static void look_up_loop(const Stage *stage, const Rows *rows)
{
    stage->type == I32 ? look_up_sized(stage, rows, I32) : look_up_sized(stage, rows, U16);
}

#include "tone.h"

static Backend loop_backend(const char *name)
{
    return (Backend){
        .name = name,
        .kernels = {
            [OP_GATHER] = gather_loop,
            [OP_PICK] = pick_loop,
            [OP_LERP_ACROSS] = lerp_across_loop,
            [OP_LERP_DOWN] = lerp_down_loop,
            [OP_SUM_ACROSS] = sum_across_loop,
            [OP_SUM_DOWN] = sum_down_loop,
            [OP_MIX] = mix_loop,
            [OP_INTERLEAVE] = interleave_loop,
            [OP_SHIFT] = shift_loop,
            [OP_MULTIPLY] = multiply_loop,
            [OP_DIVIDE] = divide_loop,
            [OP_TONE_MAP] = tone_map_loop,
            [OP_LOOK_UP] = look_up_loop,
        },
    };
}
