/* Ordered dither, from 15 bits. No sum overflows, since a threshold is less than a level. */

INLINE Vector dithered(Vector words, const int16_t *thresholds, int bits)
{
    return shift_right(add(words, load((const uint8_t *)thresholds)), bits);
}

INLINE void dither_row(const Stage *stage, const Rows *rows, SampleType type)
{
    const Dither dither = stage->dither;
    const uint8_t *in = rows->in[0];
    uint8_t *out = rows->out[0];
    const ptrdiff_t ahead = rows->out_ahead, in_ahead = 2 * stage->width;
    const Vector low = splat(0), high = splat((int16_t)dither.high);
    const int y = rows->y;
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        const int16_t *thresholds = thresholds_at(&dither, y, x);
        const Vector left = clamp(load(in + 2 * x), low, high),
                     right = clamp(load(in + 2 * x + VECTOR_BYTES), low, high);
        prefetch(in + 2 * x, in_ahead, 2 * VECTOR_BYTES);
        store_block(out, ahead, type, x, dithered(left, thresholds, dither.bits),
                    dithered(right, thresholds + WORDS, dither.bits));
    }
}

static void dither_vector(const Stage *stage, const Rows *rows)
{
    if (stage->input_type != I16)
        dither_loop(stage, rows);
    else
        stage->type == U8 ? dither_row(stage, rows, U8) : dither_row(stage, rows, I16);
}
