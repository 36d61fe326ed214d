/* Kernels that move bytes along a row by table: nearest, channel swaps and the horizontal lerp.
 * Several rows go together, so that each entry of the tables is loaded once for them all. */

enum { GATHER_ROWS = 3 };

/* A lerp of words has two sets of windows: the left samples', and then the right ones'. */
typedef enum { MOVE, LERP, SHORT_LERP, WORD_LERP } Blend;

typedef struct {
    const int32_t *offsets;
    const uint8_t *spreads, *shuffles, *weights;
    size_t vectors;
    int windows;
} Gather;

INLINE Vector load_window(const uint8_t *row, const Gather *gather, size_t entry, bool spreading)
{
    const Vector order = load(gather->shuffles + entry * VECTOR_BYTES);
#ifdef HAS_SPREAD
    if (spreading) return shuffle(spread(row + gather->offsets[entry], gather->spreads + entry * DWORDS), order);
#endif
    (void)spreading;
    const uint8_t *starts[LANES];
    for (size_t l = 0; l < LANES; l++) starts[l] = row + gather->offsets[entry * LANES + l];
    return shuffle(load_lanes(starts, 0), order);
}

/* Vector v of each row. Nothing is stored until all is loaded, or the tables would be read again. */
INLINE void gather_vectors(Vector made[], const uint8_t *const in[], ptrdiff_t ahead, const Gather *gather, size_t v,
                           int count, Blend blend, bool spreading)
{
    const size_t windows = (size_t)gather->windows;
    /* Windows with loads of their own are for shrinking, where each takes about a vector of the row. */
    const int reach = spreading || blend == WORD_LERP ? VECTOR_BYTES : gather->windows * VECTOR_BYTES;
    for (int r = 0; r < count; r++) {
        prefetch(in[r] + gather->offsets[spreading ? v : v * LANES], ahead, reach);
        made[r] = load_window(in[r], gather, v, spreading);
    }
    for (size_t w = 1; w < windows; w++)
        for (int r = 0; r < count; r++) made[r] = either(made[r], load_window(in[r], gather, w * gather->vectors + v, spreading));
    for (int r = 0; r < count && blend != MOVE; r++) {
        const Vector weights = load(gather->weights + v * VECTOR_BYTES);
        if (blend == WORD_LERP) {
            Vector right = load_window(in[r], gather, windows * gather->vectors + v, spreading);
            for (size_t w = windows + 1; w < 2 * windows; w++) right = either(right, load_window(in[r], gather, w * gather->vectors + v, spreading));
            made[r] = lerp(made[r], subtract(made[r], right), weights);
        } else {
            made[r] = blend == LERP ? lerp_pairs(made[r], weights) : weigh_byte_pairs(made[r], weights);
        }
    }
}

INLINE Gather gather_of(const Stage *stage, int windows)
{
    return (Gather){stage->offsets.data, stage->spreads.data, stage->shuffles.data, stage->weights.data,
                    gathered_lanes(stage) / LANES, windows};
}

INLINE void gather_rows(const Stage *stage, const Rows *rows, int first, int count, int windows, Blend blend, bool spreading)
{
    const Gather gather = gather_of(stage, windows);
    const ptrdiff_t ahead = rows->in_ahead;
    const uint8_t *in[GATHER_ROWS];
    uint8_t *out[GATHER_ROWS];
    for (int r = 0; r < count; r++) in[r] = rows->in[first + r], out[r] = rows->out[first + r];

    /* The tables and scratch rows are padded to whole vectors. A plane's rows are not. */
    const size_t bytes = (size_t)gathered_bytes(stage);
    const size_t whole = (stage->plane < 0 ? round_up(bytes, VECTOR_BYTES) : bytes) / VECTOR_BYTES;
    Vector made[GATHER_ROWS];
    for (size_t v = 0; v < whole; v++) {
        gather_vectors(made, in, ahead, &gather, v, count, blend, spreading);
        for (int r = 0; r < count; r++) store(out[r] + v * VECTOR_BYTES, made[r]);
    }
    if (whole * VECTOR_BYTES < bytes) {
        gather_vectors(made, in, ahead, &gather, whole, count, blend, spreading);
        for (int r = 0; r < count; r++) store_part(out[r] + whole * VECTOR_BYTES, made[r], bytes % VECTOR_BYTES);
    }
}

INLINE void gather_batch(const Stage *stage, const Rows *rows, Blend blend, int windows, bool spreading)
{
    int first = 0;
    for (; first + GATHER_ROWS <= rows->count; first += GATHER_ROWS) gather_rows(stage, rows, first, GATHER_ROWS, windows, blend, spreading);
    for (; first < rows->count; first++) gather_rows(stage, rows, first, 1, windows, blend, spreading);
}

/* Calls the function with its last two arguments, the windows and `spreading`, as constants. */
#define UNROLLED(function, tables, ...) \
    do { \
        const int windows = (tables)->windows; \
        if (CAN_SPREAD && (tables)->spreads.bytes) \
            windows == 1 ? function(__VA_ARGS__, 1, true) : windows == 2 ? function(__VA_ARGS__, 2, true) : function(__VA_ARGS__, windows, true); \
        else \
            windows == 1 ? function(__VA_ARGS__, 1, false) : windows == 2 ? function(__VA_ARGS__, 2, false) : function(__VA_ARGS__, windows, false); \
    } while (0)

INLINE void gather_unrolled(const Stage *stage, const Rows *rows, Blend blend)
{
    if (stage->windows)
        UNROLLED(gather_batch, stage, stage, rows, blend);
    else
        (blend == MOVE ? gather_loop : lerp_across_loop)(stage, rows);
}

static void gather_vector(const Stage *stage, const Rows *rows) { gather_unrolled(stage, rows, MOVE); }

static void lerp_across_vector(const Stage *stage, const Rows *rows)
{
    if (stage->input_type != U8)
        gather_unrolled(stage, rows, WORD_LERP);
    else
        stage->short_weights ? gather_unrolled(stage, rows, SHORT_LERP) : gather_unrolled(stage, rows, LERP);
}

/* Both lerps at once, for shrinking so far that no source row serves twice. */
INLINE void lerp_both_row(const Stage *stage, const Rows *rows, Blend blend, int windows, bool spreading)
{
    const Gather gather = gather_of(stage->across, windows);
    const uint8_t *in[2] = {rows->in[0], rows->in[1]};
    const ptrdiff_t in_ahead = rows->in_ahead, out_ahead = rows->out_ahead;
    const Vector weight = splat(((const int16_t *)stage->weights.data)[rows->y]);
    const size_t width = (size_t)stage->width;
    uint8_t *out = rows->out[0];
    for (size_t x = 0, v = 0; x < width; x += VECTOR_BYTES, v += 2) {
        Vector left[2], right[2];
        gather_vectors(left, in, in_ahead, &gather, v, 2, blend, spreading);
        gather_vectors(right, in, in_ahead, &gather, v + (v + 1 < gather.vectors), 2, blend, spreading);
        const Vector levels = pack_levels(lerp(left[0], subtract(left[0], left[1]), weight),
                                          lerp(right[0], subtract(right[0], right[1]), weight));
        prefetch(out + x, out_ahead, VECTOR_BYTES);
        x + VECTOR_BYTES <= width ? store(out + x, levels) : store_part(out + x, levels, width - x);
    }
}

/* At exactly half the width every vector has the same tables, and the source needs no offsets. */
static void lerp_both_halving(const Stage *stage, const Rows *rows)
{
    const uint8_t *above = rows->in[0], *below = rows->in[1];
    const ptrdiff_t in_ahead = rows->in_ahead, out_ahead = rows->out_ahead;
    const Vector order = load(stage->across->shuffles.data), weights = load(stage->across->weights.data);
    const Vector weight = splat(((const int16_t *)stage->weights.data)[rows->y]);
    uint8_t *out = rows->out[0];
    FOR_BLOCKS(x, VECTOR_BYTES, stage->width) {
        Vector halves[2];
        for (int i = 0; i < 2; i++) {
            const Vector a = weigh_byte_pairs(shuffle(load(above + 2 * x + i * VECTOR_BYTES), order), weights);
            const Vector b = weigh_byte_pairs(shuffle(load(below + 2 * x + i * VECTOR_BYTES), order), weights);
            halves[i] = lerp(a, subtract(a, b), weight);
        }
        prefetch(above + 2 * x, in_ahead, 2 * VECTOR_BYTES);
        prefetch(below + 2 * x, in_ahead, 2 * VECTOR_BYTES);
        prefetch(out + x, out_ahead, VECTOR_BYTES);
        store(out + x, pack_levels(halves[0], halves[1]));
    }
}

static void lerp_both_vector(const Stage *stage, const Rows *rows)
{
    if (stage->step == 2)
        lerp_both_halving(stage, rows);
    else if (stage->across->short_weights)
        UNROLLED(lerp_both_row, stage->across, stage, rows, SHORT_LERP);
    else
        UNROLLED(lerp_both_row, stage->across, stage, rows, LERP);
}
