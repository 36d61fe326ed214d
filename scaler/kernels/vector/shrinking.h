/* Both lerps at once, for shrinking so far that no source row serves twice. */

/* Vector v of words, for each of BOTH_ROWS output rows. */
INLINE void lerp_both_vectors(Vector words[], const uint8_t *const in[], const Vector weights[],
                              const Loads *loads, size_t v, Blend blend, SampleType type,
                              Reach reach)
{
    Vector made[2 * BOTH_ROWS];
    gather_vectors(made, in, loads, v, 2 * BOTH_ROWS, blend, type, reach);
    for (int r = 0; r < BOTH_ROWS; r++)
        words[r] = lerp(made[2 * r], subtract(made[2 * r], made[2 * r + 1]), weights[r]);
}

INLINE void lerp_both_rows(const Stage *stage, const Rows *rows, int top, ptrdiff_t pace,
                           SampleType type, Blend blend, int windows, Reach reach)
{
    const size_t vectors = round_up((size_t)stage->width, VECTOR_BYTES) / WORDS;
    const Loads loads = loads_of(&stage->lerp.gather, stage->lerp.across.data, vectors, windows);
    const ptrdiff_t out_ahead = rows->out_ahead, row_bytes = stage->input_width;
    const uint8_t *in[2 * BOTH_ROWS], *const *ahead = rows->in + 2 * (top + BOTH_ROWS);
    uint8_t *out[BOTH_ROWS];
    Vector weights[BOTH_ROWS], left[BOTH_ROWS], right[BOTH_ROWS];
    for (int r = 0; r < BOTH_ROWS; r++) { /* a short batch repeats its last row */
        const int row = min_int(top + r, rows->count - 1);
        in[2 * r] = rows->in[2 * row], in[2 * r + 1] = rows->in[2 * row + 1],
               out[r] = rows->out[row];
        weights[r] = splat(((const int16_t *)stage->lerp.down.data)[rows->y + row]);
    }
    ptrdiff_t fetched = 0, due = 0;
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        if (fetched >= row_bytes)
            ahead++, due -= row_bytes,
                fetched = 0; /* neighbouring rows in turn, as memory likes best */
        for (due += 2 * pace; fetched < due; fetched += CACHE_LINE)
            for (int r = 0; r < BOTH_ROWS; r++) prefetch(ahead[2 * r], fetched, CACHE_LINE);
        lerp_both_vectors(left, in, weights, &loads, (size_t)next / WORDS, blend, type, reach);
        lerp_both_vectors(right, in, weights, &loads, (size_t)next / WORDS + 1, blend, type, reach);
        for (int r = 0; r < BOTH_ROWS; r++) {
            if (type == U8) prefetch(out[r] + x, out_ahead, VECTOR_BYTES);
            store_lerped(out[r], x, left[r], right[r], type, reach == LANE);
        }
    }
}

INLINE void lerp_both_batch(const Stage *stage, const Rows *rows, SampleType type, Blend blend,
                            int windows, Reach reach)
{
    const ptrdiff_t pace =
        fetching_pace(stage, windows, round_up((size_t)stage->width, VECTOR_BYTES) / VECTOR_BYTES);
    for (int top = 0; top < rows->count; top += BOTH_ROWS)
        lerp_both_rows(stage, rows, top, pace, type, blend, windows, reach);
}

INLINE void lerp_both_unrolled(const Stage *stage, const Rows *rows, SampleType type)
{
    if (stage->lerp.short_weights)
        UNROLLED(lerp_both_batch, &stage->lerp.gather, stage, rows, type, SHORT_LERP);
    else
        UNROLLED(lerp_both_batch, &stage->lerp.gather, stage, rows, type, LERP);
}

static void lerp_both_vector(const Stage *stage, const Rows *rows)
{
    stage->type == U8 ? lerp_both_unrolled(stage, rows, U8) : lerp_both_unrolled(stage, rows, I16);
}

/* Every vector has the same tables. Halved weights make the vertical lerp a plain sum. */
INLINE void halve_rows(const Stage *stage, const Rows *rows, bool shuffles)
{
    const ptrdiff_t in_ahead = rows->in_ahead / rows->count,
                    out_ahead = rows->out_ahead / rows->count;
    const Vector order = load(stage->lerp.gather.shuffles.data),
                 weights = splat(*(const int16_t *)stage->lerp.across.data / 2);
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *above = rows->in[2 * r], *below = rows->in[2 * r + 1];
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
            Vector sums[2];
            for (int i = 0; i < 2; i++) {
                Vector a = load(above + 2 * x + i * VECTOR_BYTES),
                       b = load(below + 2 * x + i * VECTOR_BYTES);
                if (shuffles) a = shuffle(a, order), b = shuffle(b, order);
                sums[i] = add(weigh_byte_pairs(a, weights), weigh_byte_pairs(b, weights));
            }
            prefetch_near(above + 2 * x, in_ahead, 2 * VECTOR_BYTES);
            prefetch_near(below + 2 * x, in_ahead, 2 * VECTOR_BYTES);
            prefetch_near(out + x, out_ahead, VECTOR_BYTES);
            store(out + x, round_and_pack(sums[0], sums[1]));
        }
    }
}

static void halve_vector(const Stage *stage, const Rows *rows)
{
    const uint8_t *order =
        stage->lerp.gather.shuffles.data; /* one channel's pairs are in order already */
    order[0] == 0 && order[1] == 1 ? halve_rows(stage, rows, false) : halve_rows(stage, rows, true);
}
