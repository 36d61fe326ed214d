/* Weighted sums and lerps, in fixed point. */

enum { BAND = 8 };

INLINE int32_t weight_at(const Stage *stage, size_t i)
{
    return stage->sum.wide ? ((const int32_t *)stage->sum.weights.data)[i]
                           : ((const int16_t *)stage->sum.weights.data)[i];
}

/* The sums are unsigned so that they wrap, as the vector kernels' do. */
INLINE void add_products(uint64_t *restrict sums, const int32_t *restrict samples, int32_t weight,
                         int n)
{
    for (int i = 0; i < n; i++) sums[i] += (uint64_t)((int64_t)samples[i] * weight);
}

INLINE void finish_sums(int32_t *restrict results, const uint64_t *restrict sums,
                        const Stage *stage, int n)
{
    const uint64_t bias = (uint64_t)stage->sum.bias;
    const int shift = stage->sum.shift, low = stage->sum.low, high = stage->sum.high;
    if (stage->sum.wide)
        for (int i = 0; i < n; i++) results[i] = (int32_t)((int64_t)(sums[i] + bias) >> shift);
    else
        for (int i = 0; i < n; i++) results[i] = (int32_t)(sums[i] + bias) >> shift;
    for (int i = 0; i < n; i++)
        results[i] = results[i] < low ? low : results[i] > high ? high : results[i];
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

static void mix_loop(const Stage *stage, const Rows *rows)
{
    row_by_row(sum_down_loop, stage, rows);
}

/* Turns a band of rows on its side, so that one weight serves a whole column. */
static void sum_across_loop(const Stage *stage, const Rows *rows)
{
    const int32_t *first = stage->first.data;
    int32_t *columns = rows->columns;
    for (int top = 0; top < rows->count; top += BAND) {
        const int band = min_int(BAND, rows->count - top);
        for (int r = 0; r < band; r++)
            load_samples(columns + r, BAND, rows->in[top + r], stage->input_type, 0,
                         stage->input_width);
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
            for (int r = 0; r < band; r++)
                store_samples(rows->out[top + r], stage->type, x, n, results + r, BAND);
        }
    }
}

/* What pmulhrsw and sqrdmulh compute. */
INLINE int16_t multiply_q15(int16_t a, int16_t b) { return (int16_t)((((a * b) >> 14) + 1) >> 1); }

INLINE int16_t lerp_sample(int16_t a, int16_t b, int16_t weight)
{
    return (int16_t)(a + multiply_q15((int16_t)(a - b), weight));
}

INLINE int16_t cast_word(const uint8_t *row, int x, Cast cast)
{
    const int16_t word = (int16_t)(((const loose_u16 *)row)[x] >> cast.right);
    return (int16_t)(cast.high ? min_int(max_int(word, 0), cast.high) << cast.left : word);
}

/* Lerp weights are negated, since 16 bits hold -1 and not +1. Across bytes, each is also doubled
 * and belongs to the farther sample, which lets x86 take the difference in one instruction. */
static void lerp_across_loop(const Stage *stage, const Rows *rows)
{
    const int32_t *index = stage->lerp.gather.places.data;
    const int16_t *weights = stage->lerp.across.data;
    const Cast cast = stage->lerp.cast;
    for (int r = 0, n = stage->width; r < rows->count; r++) {
        const uint8_t *restrict in = rows->in[r];
        loose_i16 *restrict out = (loose_i16 *)rows->out[r];
        for (int x = 0; x < n && stage->input_type == U8; x++) {
            const int near = in[index[2 * x]], far = in[index[2 * x + 1]];
            out[x] = (int16_t)(near * 128 + multiply_q15((int16_t)((near - far) * 64), weights[x]));
        }
        for (int x = 0; x < n && stage->input_type != U8; x++)
            out[x] = lerp_sample(cast_word(in, index[2 * x], cast),
                                 cast_word(in, index[2 * x + 1], cast), weights[x]);
    }
}

static void lerp_down_loop(const Stage *stage, const Rows *rows)
{
    const loose_i16 *restrict a = (const loose_i16 *)rows->in[0];
    const loose_i16 *restrict b = (const loose_i16 *)rows->in[1];
    const int n = stage->width, shift = stage->lerp.shift, half = 1 << shift >> 1;
    for (int r = 0; r < rows->count; r++) {
        const int16_t weight = ((const int16_t *)stage->lerp.down.data)[rows->y + r];
        uint8_t *restrict out = rows->out[r];
        if (stage->type == U8 && stage->dither.thresholds.bytes)
            for (int x = 0; x < n; x++)
                out[x] = (uint8_t)((lerp_sample(a[x], b[x], weight)
                                    + *thresholds_at(&stage->dither, rows->y + r, x))
                                   >> 7);
        else if (stage->type == U8)
            for (int x = 0; x < n; x++)
                out[x] = (uint8_t)((lerp_sample(a[x], b[x], weight) + 64) >> 7);
        else
            for (int x = 0; x < n; x++)
                ((loose_i16 *)out)[x] =
                    (int16_t)((lerp_sample(a[x], b[x], weight) + half) >> shift);
    }
}
