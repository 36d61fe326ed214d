/* Kernels that move samples in the same way all along a row, and so need no tables. */

INLINE void copy_row(uint8_t *out, const uint8_t *in, ptrdiff_t bytes, ptrdiff_t ahead)
{
    if (bytes < VECTOR_BYTES || !ahead) {
        memcpy(out, in, (size_t)bytes);
        return;
    }
    FOR_BLOCKS(at, VECTOR_BYTES, bytes) {
        prefetch(out + at, ahead, VECTOR_BYTES);
        store(out + at, load(in + at));
    }
}

static void pick_vector(const Stage *stage, const Rows *rows)
{
    const ptrdiff_t bytes = gathered_bytes(stage);
    for (int r = 0; r < rows->count; r++)
        copy_row(rows->out[r], rows->in[0], bytes, rows->out_ahead);
}

static void copy_vector(const Stage *stage, const Rows *rows)
{
    const ptrdiff_t bytes = gathered_bytes(stage);
    for (int r = 0; r < rows->count; r++)
        copy_row(rows->out[r], rows->in[r], bytes, rows->out_ahead);
}

/* WORDS pixels, with four at the start of each lane. */
INLINE void load_packed(Vector pixels[2], const uint8_t *from, int channels)
{
    if (channels == 3)
        load_triples(from, &pixels[0], &pixels[1]);
    else
        pixels[0] = load(from), pixels[1] = load(from + VECTOR_BYTES);
}

INLINE void store_packed(uint8_t *to, const Vector pixels[2], int channels)
{
    if (channels == 3)
        store_triples(to, pixels[0], pixels[1]);
    else
        store(to, pixels[0]), store(to + VECTOR_BYTES, pixels[1]);
}

INLINE void swizzle_rows(const Stage *stage, const Rows *rows, int step, int channels)
{
    const Vector order = load_each_lane(stage->gather.shuffles.data),
                 opaque = splat32(stage->gather.opaque);
    const ptrdiff_t width = stage->width / channels, ahead = rows->in_ahead;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in = rows->in[r];
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, WORDS, width) {
            Vector pixels[2];
            prefetch(in + step * x, ahead, step * WORDS);
            load_packed(pixels, in + step * x, step);
            for (int i = 0; i < 2; i++) pixels[i] = either(shuffle(pixels[i], order), opaque);
            store_packed(out + channels * x, pixels, channels);
        }
    }
}

static void swizzle_vector(const Stage *stage, const Rows *rows)
{
    const bool makes_three = stage->width == stage->input_width / stage->step * 3;
    if (stage->step == 3)
        makes_three ? swizzle_rows(stage, rows, 3, 3) : swizzle_rows(stage, rows, 3, 4);
    else
        makes_three ? swizzle_rows(stage, rows, 4, 3) : swizzle_rows(stage, rows, 4, 4);
}

/* Two vectors' samples in turn. */
INLINE void zip(Vector a, Vector b, int size, Vector both[2])
{
    zip_pieces(a, b, size, &both[0], &both[1]);
    zip_lanes(both[0], both[1], &both[0], &both[1]);
}

/* Three ways go as four, and then each lane drops its fourth ones. */
static const uint8_t THREE_OF_FOUR[3][LANE_BYTES] = {
    {0, 1, 2, 4, 5, 6, 8, 9, 10, 12, 13, 14},
    {0, 1, 2, 3, 4, 5, 8, 9, 10, 11, 12, 13},
    {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11},
};

INLINE void interleave_rows(const Stage *stage, const Rows *rows, int ways, int size)
{
    const ptrdiff_t bytes = stage->input_width * size;
    const Vector order = load_each_lane(THREE_OF_FOUR[size / 2]);
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in[MAX_INPUTS];
        uint8_t *out = rows->out[r];
        for (int k = 0; k < MAX_INPUTS; k++) in[k] = rows->in[r * ways + k % ways];
        FOR_BLOCKS(at, VECTOR_BYTES, bytes) {
            Vector evens[2], odds[2], made[2];
            if (ways == 2) {
                zip(load(in[0] + at), load(in[1] + at), size, made);
                store_packed(out + 2 * at, made, 4);
                continue;
            }
            zip(load(in[0] + at), load(in[2] + at), size, evens);
            zip(load(in[1] + at), load(in[3] + at), size, odds);
            for (int half = 0; half < 2; half++) {
                zip(evens[half], odds[half], size, made);
                for (int i = 0; i < 2 && ways == 3; i++) made[i] = shuffle(made[i], order);
                store_packed(out + ways * (at + half * VECTOR_BYTES / 2), made, ways);
            }
        }
    }
}

INLINE void interleave_unrolled(const Stage *stage, const Rows *rows, int size)
{
    stage->input_count == 2   ? interleave_rows(stage, rows, 2, size)
    : stage->input_count == 3 ? interleave_rows(stage, rows, 3, size)
                              : interleave_rows(stage, rows, 4, size);
}

static void interleave_vector(const Stage *stage, const Rows *rows)
{
    const int size = sample_bytes(stage->type);
    size == 1   ? interleave_unrolled(stage, rows, 1)
    : size == 2 ? interleave_unrolled(stage, rows, 2)
                : interleave_unrolled(stage, rows, 4);
}

INLINE void shift_rows(const Stage *stage, const Rows *rows, SampleType input_type, bool is_left)
{
    const int bits = is_left ? -stage->shift.bits : stage->shift.bits;
    const ptrdiff_t width = stage->width;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in = rows->in[r];
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, WORDS, width) {
            const Vector words = input_type == U8 ? load_widened(in + x) : load(in + 2 * x);
            store(out + 2 * x, is_left ? shift_left(words, bits) : shift_right(words, bits));
        }
    }
}

static void shift_vector(const Stage *stage, const Rows *rows)
{
    if (stage->input_type == U8)
        shift_rows(stage, rows, U8, true);
    else
        stage->shift.bits < 0 ? shift_rows(stage, rows, I16, true)
                              : shift_rows(stage, rows, I16, false);
}
