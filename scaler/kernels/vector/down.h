/* Kernels that combine whole rows: the vertical passes and the colour matrix.
 * Each step takes VECTOR_BYTES samples, which is two vectors of 16-bit values. */

INLINE void store_block(uint8_t *row, SampleType type, int x, Vector left, Vector right)
{
    if (type == U8) {
        store(row + x, pack(left, right));
    } else {
        store(row + 2 * x, left);
        store(row + 2 * x + VECTOR_BYTES, right);
    }
}

/* Writes every output row that lies between two input rows while those are in registers. */
INLINE void lerp_down_rows(const Stage *stage, const Rows *rows, int count, SampleType type)
{
    const int width = stage->width;
    const uint8_t *above = rows->in[0], *below = rows->in[1];
    uint8_t *out[MAX_BATCH];
    Vector weights[MAX_BATCH];
    for (int r = 0; r < count; r++) {
        out[r] = rows->out[r];
        weights[r] = splat(((const int16_t *)stage->weights.data)[rows->y + r]);
    }
    for (int x = 0; x < width; x = next_block(x, VECTOR_BYTES, width)) {
        const Vector left = load(above + 2 * x), right = load(above + 2 * x + VECTOR_BYTES);
        const Vector left_drop = subtract(left, load(below + 2 * x));
        const Vector right_drop = subtract(right, load(below + 2 * x + VECTOR_BYTES));
        for (int r = 0; r < count; r++) {
            const Vector a = lerp(left, left_drop, weights[r]), b = lerp(right, right_drop, weights[r]);
            if (type == U8)
                store(out[r] + x, pack_levels(a, b));
            else
                store_block(out[r], type, x, a, b);
        }
    }
}

static void lerp_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->width < VECTOR_BYTES)
        lerp_down_loop(stage, rows);
    else if (stage->type != U8)
        lerp_down_rows(stage, rows, rows->count, I16);
    else if (rows->count == 1)
        lerp_down_rows(stage, rows, 1, U8);
    else
        lerp_down_rows(stage, rows, rows->count, U8);
}

INLINE void sum_down_row(const Stage *stage, const uint8_t *const *in, const int16_t *weights, uint8_t *out, int pairs,
                         SampleType input_type, SampleType type)
{
    const int width = stage->width, shift = stage->shift;
    const int32_t bias = (int32_t)stage->bias;
    const Vector low = splat((int16_t)stage->low), high = splat((int16_t)stage->high);
    for (int x = 0; x < width; x = next_block(x, VECTOR_BYTES, width)) {
        Vector left, right;
        if (input_type == U8) {
            ByteSums sums = start_byte_sums(bias);
            for (int k = 0; k < 2 * pairs; k += 2) add_byte_pair(&sums, load(in[k] + x), load(in[k + 1] + x), weights + k);
            finish_bytes(&sums, shift, &left, &right);
        } else {
            Sums left_sums = start_sums(bias), right_sums = start_sums(bias);
            for (int k = 0; k < 2 * pairs; k += 2) {
                const uint8_t *a = in[k] + 2 * x, *b = in[k + 1] + 2 * x;
                add_pair(&left_sums, load(a), load(b), weights + k);
                add_pair(&right_sums, load(a + VECTOR_BYTES), load(b + VECTOR_BYTES), weights + k);
            }
            left = finish(&left_sums, shift);
            right = finish(&right_sums, shift);
        }
        store_block(out, type, x, type == U8 ? left : clamp(left, low, high), type == U8 ? right : clamp(right, low, high));
    }
}

INLINE void sum_down_rows(const Stage *stage, const Rows *rows, SampleType input_type, SampleType type)
{
    const int pairs = weight_pitch(stage) / 2;
    if (stage->taps % 2) rows->in[stage->taps] = rows->in[0]; /* its weight is zero */
    for (int r = 0; r < rows->count; r++) {
        const int16_t *weights = (const int16_t *)stage->weights.data + (size_t)(rows->y + r) * 2 * (size_t)pairs;
        sum_down_row(stage, rows->in, weights, rows->out[r], pairs, input_type, type);
    }
}

static void sum_down_vector(const Stage *stage, const Rows *rows)
{
    if (stage->wide || stage->width < VECTOR_BYTES)
        sum_down_loop(stage, rows);
    else if (stage->input_type == U8)
        stage->type == U8 ? sum_down_rows(stage, rows, U8, U8) : sum_down_rows(stage, rows, U8, I16);
    else
        stage->type == U8 ? sum_down_rows(stage, rows, I16, U8) : sum_down_rows(stage, rows, I16, I16);
}
