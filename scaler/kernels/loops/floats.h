/* Kernels on floats. A sum starts from 0 and adds its rounded products in order, leaving out each
 * tap that has no share. CPUs differ in the NaNs that they make, so each becomes the one with all
 * bits set. */

INLINE float with_one_nan(float value)
{
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    bits |= -(uint32_t)(value != value);
    memcpy(&value, &bits, sizeof bits);
    return value;
}

/* These carry either type in a double. A sum or a product of floats is rounded alike through one.
 */
INLINE double load_float(const void *row, ptrdiff_t x, SampleType type)
{
    return type == F32 ? ((const loose_f32 *)row)[x] : ((const loose_f64 *)row)[x];
}

INLINE double add_product(double sum, double sample, double share, SampleType type)
{
    return type == F32 ? (float)sum + (float)sample * (float)share : sum + sample * share;
}

INLINE void store_float(uint8_t *row, ptrdiff_t x, double value, SampleType type)
{
    if (type == F32) {
        ((loose_f32 *)row)[x] = with_one_nan((float)value);
    } else {
        uint64_t bits;
        memcpy(&bits, &value, sizeof bits);
        bits |= -(uint64_t)(value != value);
        memcpy(row + 8 * x, &bits, sizeof bits);
    }
}

INLINE void float_down_rows(const Stage *stage, const Rows *rows, SampleType type)
{
    for (int r = 0; r < rows->count; r++)
        for (int x = 0; x < stage->width; x += CHUNK) {
            const int n = min_int(CHUNK, stage->width - x);
            double sums[CHUNK] = {0};
            for (int k = 0; k < stage->taps; k++) {
                const double share = load_float(stage->floats.shares.data,
                                                (ptrdiff_t)(rows->y + r) * stage->taps + k, type);
                const uint8_t *in = rows->in[k];
                if (share == 0) continue;
                for (int i = 0; i < n; i++)
                    sums[i] = add_product(sums[i], load_float(in, x + i, type), share, type);
            }
            uint8_t *out = rows->out[r];
            for (int i = 0; i < n; i++) store_float(out, x + i, sums[i], type);
        }
}

static void float_down_loop(const Stage *stage, const Rows *rows)
{
    stage->type == F32 ? float_down_rows(stage, rows, F32) : float_down_rows(stage, rows, F64);
}

INLINE void float_across_samples(const Stage *stage, const uint8_t *in, uint8_t *out,
                                 ptrdiff_t from, ptrdiff_t to, SampleType type)
{
    const int32_t *first = stage->first.data;
    const void *shares = stage->floats.shares.data;
    const ptrdiff_t taps = stage->taps, step = stage->step;
    for (ptrdiff_t x = from; x < to; x++) {
        double sum = 0;
        for (ptrdiff_t k = 0; k < taps; k++) {
            const double share = load_float(shares, x * taps + k, type);
            if (share != 0)
                sum = add_product(sum, load_float(in, first[x] + k * step, type), share, type);
        }
        store_float(out, x, sum, type);
    }
}

static void float_across_loop(const Stage *stage, const Rows *rows)
{
    for (int r = 0; r < rows->count; r++)
        if (stage->type == F32)
            float_across_samples(stage, rows->in[r], rows->out[r], 0, stage->width, F32);
        else
            float_across_samples(stage, rows->in[r], rows->out[r], 0, stage->width, F64);
}

static void multiply_singles(const Stage *stage, const Rows *rows)
{
    const loose_f32 *restrict color = (const loose_f32 *)rows->in[0];
    const loose_f32 *restrict alpha = (const loose_f32 *)rows->in[1];
    loose_f32 *restrict out = (loose_f32 *)rows->out[0];
    for (int x = 0, n = stage->width; x < n; x++) out[x] = with_one_nan(color[x] * alpha[x]);
}

static void divide_singles(const Stage *stage, const Rows *rows)
{
    const loose_f32 *restrict color = (const loose_f32 *)rows->in[0];
    const loose_f32 *restrict alpha = (const loose_f32 *)rows->in[1];
    loose_f32 *restrict out = (loose_f32 *)rows->out[0];
    for (int x = 0, n = stage->width; x < n; x++) {
        const float quotient = with_one_nan(color[x] / alpha[x]);
        out[x] = alpha[x] <= 0 ? 0 : quotient;
    }
}
