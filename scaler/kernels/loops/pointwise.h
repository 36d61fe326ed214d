/* Kernels that treat each sample by itself, in fixed point. */

static void shift_row(const Stage *stage, const Rows *rows)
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

static void shift_loop(const Stage *stage, const Rows *rows) { row_by_row(shift_row, stage, rows); }

static void multiply_bytes(const Stage *stage, const Rows *rows)
{
    const uint8_t *restrict color = rows->in[0];
    const uint8_t *restrict alpha = rows->in[1];
    loose_u16 *restrict out = (loose_u16 *)rows->out[0];
    for (int x = 0, n = stage->width; x < n; x++) out[x] = (uint16_t)(color[x] * alpha[x]);
}

static void multiply_levels(const Stage *stage, const Rows *rows)
{
    const loose_i32 *restrict color = (const loose_i32 *)rows->in[0];
    const loose_i32 *restrict alpha = (const loose_i32 *)rows->in[1];
    loose_i32 *restrict out = (loose_i32 *)rows->out[0];
    for (int x = 0, n = stage->width; x < n; x++)
        out[x] = (int32_t)(((int64_t)color[x] * alpha[x] + (1 << 23)) >> 24);
}

static void multiply_loop(const Stage *stage, const Rows *rows)
{
    (stage->type == F32   ? multiply_singles
     : stage->type == I32 ? multiply_levels
                          : multiply_bytes)(stage, rows);
}

/* A double holds this quotient's whole part exactly, and divides much faster than an int64. */
static void divide_levels(const Stage *stage, const Rows *rows)
{
    const loose_i32 *restrict color = (const loose_i32 *)rows->in[0];
    const loose_i32 *restrict alpha = (const loose_i32 *)rows->in[1];
    loose_i32 *restrict out = (loose_i32 *)rows->out[0];
    const int32_t faintest = 1 << 15, transparent = stage->divide.transparent;
    const double high = stage->divide.high;
    for (int x = 0, n = stage->width; x < n; x++) {
        const double quotient = max_int(color[x], 0) * 16777216.0 / max_int(alpha[x], faintest);
        out[x] = alpha[x] < faintest ? transparent : (int32_t)(quotient < high ? quotient : high);
    }
}

static void divide_loop(const Stage *stage, const Rows *rows)
{
    (stage->type == F32 ? divide_singles : divide_levels)(stage, rows);
}

/* `step`, `channels` and `type` are constants at each call. */
INLINE void look_up_fixed(const Stage *stage, const Rows *rows, int step, int channels,
                          SampleType type)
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
        stage->look_up.channels == 1 ? look_up_fixed(stage, rows, 3, 1, type)
                                     : look_up_fixed(stage, rows, 3, 3, type);
}

static void look_up_row(const Stage *stage, const Rows *rows)
{
    stage->type == I32 ? look_up_sized(stage, rows, I32) : look_up_sized(stage, rows, U16);
}

static void look_up_loop(const Stage *stage, const Rows *rows)
{
    row_by_row(look_up_row, stage, rows);
}

INLINE const int16_t *thresholds_at(const Dither *dither, int y, ptrdiff_t x)
{
    return (const int16_t *)dither->thresholds.data + y % DITHER_ROWS * DITHER_PITCH
           + (size_t)x % DITHER_PERIOD;
}

static void dither_loop(const Stage *stage, const Rows *rows)
{
    const int16_t *thresholds = thresholds_at(&stage->dither, rows->y, 0);
    const int bits = stage->dither.bits, high = stage->dither.high;
    for (int x = 0; x < stage->width; x += DITHER_PERIOD) {
        const int n = min_int(DITHER_PERIOD, stage->width - x);
        int32_t samples[DITHER_PERIOD];
        load_samples(samples, 1, rows->in[0], stage->input_type, x, n);
        for (int i = 0; i < n; i++)
            samples[i] = (min_int(max_int(samples[i], 0), high) + thresholds[i]) >> bits;
        store_samples(rows->out[0], stage->type, x, n, samples, 1);
    }
}
