/* Both lerps at once, for shrinking so far that no source row serves twice. */

INLINE void lerp_both_rows(const Stage *stage, const Rows *rows, Blend blend, int windows, Reach reach)
{
    const Gather gather = gather_of(stage, windows);
    const ptrdiff_t in_ahead = rows->in_ahead / rows->count, out_ahead = rows->out_ahead / rows->count;
    const size_t width = (size_t)stage->width;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in[2] = {rows->in[2 * r], rows->in[2 * r + 1]};
        const Vector weight = splat(((const int16_t *)stage->weights.data)[rows->y + r]);
        uint8_t *out = rows->out[r];
        for (size_t x = 0, v = 0; x < width; x += VECTOR_BYTES, v += 2) {
            Vector left[2], right[2];
            gather_vectors(left, in, in_ahead, &gather, v, 2, blend, reach);
            gather_vectors(right, in, in_ahead, &gather, v + (v + 1 < gather.vectors), 2, blend, reach);
            const Vector levels = pack_levels(lerp(left[0], subtract(left[0], left[1]), weight),
                                              lerp(right[0], subtract(right[0], right[1]), weight));
            prefetch(out + x, out_ahead, VECTOR_BYTES);
            x + VECTOR_BYTES <= width ? store(out + x, levels) : store_part(out + x, levels, width - x);
        }
    }
}

static void lerp_both_vector(const Stage *stage, const Rows *rows)
{
    if (stage->short_weights)
        UNROLLED(lerp_both_rows, stage, stage, rows, SHORT_LERP);
    else
        UNROLLED(lerp_both_rows, stage, stage, rows, LERP);
}

/* Every vector has the same tables. Halved weights make the vertical lerp a plain sum. */
INLINE void halve_rows(const Stage *stage, const Rows *rows, bool shuffles)
{
    const ptrdiff_t in_ahead = rows->in_ahead / rows->count, out_ahead = rows->out_ahead / rows->count;
    const Vector order = load(stage->shuffles.data), weights = splat(*(const int16_t *)stage->across_weights.data / 2);
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *above = rows->in[2 * r], *below = rows->in[2 * r + 1];
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
            Vector sums[2];
            for (int i = 0; i < 2; i++) {
                Vector a = load(above + 2 * x + i * VECTOR_BYTES), b = load(below + 2 * x + i * VECTOR_BYTES);
                if (shuffles) a = shuffle(a, order), b = shuffle(b, order);
                sums[i] = add(weigh_byte_pairs(a, weights), weigh_byte_pairs(b, weights));
            }
            prefetch_near(above + 2 * x, in_ahead, 2 * VECTOR_BYTES);
            prefetch_near(below + 2 * x, in_ahead, 2 * VECTOR_BYTES);
            prefetch_near(out + x, out_ahead, VECTOR_BYTES);
            store(out + x, pack_levels(sums[0], sums[1]));
        }
    }
}

static void halve_vector(const Stage *stage, const Rows *rows)
{
    const uint8_t *order = stage->shuffles.data; /* one channel's pairs are in order already */
    order[0] == 0 && order[1] == 1 ? halve_rows(stage, rows, false) : halve_rows(stage, rows, true);
}
