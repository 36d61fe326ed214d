/* Between levels and light; scaler/plan/transfers.py explains the curves. As in tone.h, each step
 * is a loop of its own, so that the compiler vectorises all but the look-up. */

INLINE void follow_curve(float *restrict values, const float (*curve)[2], int n)
{
    int32_t places[CHUNK];
    float lines[CHUNK][2];
    for (int i = 0; i < n; i++) {
        int32_t bits;
        memcpy(&bits, &values[i], sizeof bits);
        const int lowest = ((127 - CURVE_OCTAVES) << CURVE_BITS) - 1;
        places[i] = min_int(max_int(((bits & INT32_MAX) >> (23 - CURVE_BITS)) - lowest, 0),
                            CURVE_LINES - 1);
    }
#pragma GCC unroll 4
    for (int i = 0; i < n; i++) {
        uint64_t line;
        memcpy(&line, curve[(uint32_t)places[i]], sizeof line);
        __asm__("" : "+r"(line));
        memcpy(lines[i], &line, sizeof line);
    }
    for (int i = 0; i < n; i++)
        values[i] =
            __builtin_copysignf(lines[i][0] + lines[i][1] * __builtin_fabsf(values[i]), values[i]);
}

INLINE void transfer_levels(const Stage *stage, const Rows *rows, SampleType type)
{
    const uint8_t *restrict bytes = rows->in[0];
    const loose_u16 *restrict words = (const loose_u16 *)bytes;
    const uint32_t *restrict values = stage->transfer.of_levels.data;
    loose_i32 *restrict out = (loose_i32 *)rows->out[0];
#pragma GCC unroll 8
    for (ptrdiff_t x = 0, n = stage->width; x < n; x++) {
        uint32_t value = values[type == U8 ? bytes[x] : words[x] % TABLED_LEVELS];
        __asm__("" : "+r"(value)); /* or GCC builds vectors of them, which takes longer */
        out[x] = (int32_t)value;
    }
}

static void transfer_loop(const Stage *stage, const Rows *rows)
{
    const Transfer *transfer = &stage->transfer;
    const float unit = (float)(1.0 / transfer->input_white), white = (float)transfer->white;
    if (transfer->of_levels.bytes) {
        stage->input_type == U8 ? transfer_levels(stage, rows, U8)
                                : transfer_levels(stage, rows, I16);
        return;
    }
    for (int x = 0; x < stage->width; x += CHUNK) {
        const int n = min_int(CHUNK, stage->width - x);
        int32_t levels[CHUNK];
        float values[CHUNK];
        if (stage->input_type == F32) {
            for (int i = 0; i < n; i++) values[i] = ((const loose_f32 *)rows->in[0])[x + i];
        } else {
            load_samples(levels, 1, rows->in[0], stage->input_type, x, n);
            for (int i = 0; i < n; i++) values[i] = (float)levels[i] * unit;
        }
        if (transfer->curve.bytes) follow_curve(values, transfer->curve.data, n);
        if (stage->type == F32) {
            loose_f32 *restrict out = (loose_f32 *)rows->out[0] + x;
            for (int i = 0; i < n; i++) out[i] = with_one_nan(values[i]);
        } else {
            for (int i = 0; i < n; i++) {
                const float level = (values[i] > 0 ? values[i] : 0) * white;
                levels[i] = (int32_t)((level < white ? level : white) + 0.5f);
            }
            store_samples(rows->out[0], stage->type, x, n, levels, 1);
        }
    }
}
