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

/* The window `w` of vector v. With a reach of whole vectors, all its windows share the loads. */
INLINE Vector load_window(const uint8_t *row, const Gather *gather, size_t first, size_t w, size_t v, Reach reach)
{
    const size_t entry = (first + w) * gather->vectors + v;
    const Vector order = load(gather->shuffles + entry * VECTOR_BYTES);
#ifdef HAS_SPREAD
    if (reach != LANE) {
        const uint8_t *from = row + gather->offsets[first * gather->vectors + v];
        const Vector pieces = load_spread(gather->spreads + entry * DWORDS);
        return shuffle(reach == ONE_VECTOR ? spread(load(from), pieces) : spread_two(load(from), load(from + VECTOR_BYTES), pieces), order);
    }
#endif
    (void)reach;
    const uint8_t *starts[LANES];
    for (size_t l = 0; l < LANES; l++) starts[l] = row + gather->offsets[entry * LANES + l];
    return shuffle(load_lanes(starts, 0), order);
}

INLINE Vector blend_pairs(Vector pairs, Vector weights, Blend blend)
{
    return blend == LERP ? lerp_pairs(pairs, weights) : weigh_byte_pairs(pairs, weights);
}

/* Vector v of each row. Nothing is stored until all is loaded, or the tables would be read again. */
INLINE void gather_vectors(Vector made[], const uint8_t *const in[], ptrdiff_t ahead, const Gather *gather, size_t v,
                           int count, Blend blend, Reach reach)
{
    const size_t windows = (size_t)gather->windows;
    /* Windows with loads of their own are for shrinking, where each takes about a vector of the row. */
    const int taken = reach != LANE ? (int)reach : blend == WORD_LERP ? VECTOR_BYTES : gather->windows * VECTOR_BYTES;
    for (int r = 0; r < count; r++) {
        prefetch(in[r] + gather->offsets[reach == LANE ? v * LANES : v], ahead, taken);
        made[r] = load_window(in[r], gather, 0, 0, v, reach);
    }
    for (size_t w = 1; w < windows; w++)
        for (int r = 0; r < count; r++) made[r] = either(made[r], load_window(in[r], gather, 0, w, v, reach));
    for (int r = 0; r < count && blend != MOVE; r++) {
        const Vector weights = load(gather->weights + v * VECTOR_BYTES);
        if (blend == WORD_LERP) {
            Vector right = load_window(in[r], gather, windows, 0, v, reach);
            for (size_t w = 1; w < windows; w++) right = either(right, load_window(in[r], gather, windows, w, v, reach));
            made[r] = lerp(made[r], subtract(made[r], right), weights);
        } else {
            made[r] = blend_pairs(made[r], weights, blend);
        }
    }
}

INLINE Gather gather_of(const Stage *stage, int windows)
{
    return (Gather){stage->offsets.data, stage->spreads.data, stage->shuffles.data,
                    (stage->op == OP_LERP_BOTH ? stage->across_weights : stage->weights).data, gathered_lanes(stage) / LANES, windows};
}

INLINE void gather_rows(const Stage *stage, const Rows *rows, int first, int count, int windows, Blend blend, Reach reach)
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
        gather_vectors(made, in, ahead, &gather, v, count, blend, reach);
        for (int r = 0; r < count; r++) store(out[r] + v * VECTOR_BYTES, made[r]);
    }
    if (whole * VECTOR_BYTES < bytes) {
        gather_vectors(made, in, ahead, &gather, whole, count, blend, reach);
        for (int r = 0; r < count; r++) store_part(out[r] + whole * VECTOR_BYTES, made[r], bytes % VECTOR_BYTES);
    }
}

INLINE void gather_batch(const Stage *stage, const Rows *rows, Blend blend, int windows, Reach reach)
{
    int first = 0;
    for (; first + GATHER_ROWS <= rows->count; first += GATHER_ROWS) gather_rows(stage, rows, first, GATHER_ROWS, windows, blend, reach);
    for (; first < rows->count; first++) gather_rows(stage, rows, first, 1, windows, blend, reach);
}

/* Calls the function with its last two arguments, the windows and their reach, as constants. */
#define UNROLLED(function, stage, ...) \
    do { \
        const int windows = (stage)->windows; \
        if (CAN_SPREAD && (stage)->reach == ONE_VECTOR) \
            windows == 1 ? function(__VA_ARGS__, 1, ONE_VECTOR) : windows == 2 ? function(__VA_ARGS__, 2, ONE_VECTOR) : function(__VA_ARGS__, windows, ONE_VECTOR); \
        else if (CAN_SPREAD && (stage)->reach == TWO_VECTORS) \
            windows == 2 ? function(__VA_ARGS__, 2, TWO_VECTORS) : function(__VA_ARGS__, windows, TWO_VECTORS); \
        else \
            windows == 1 ? function(__VA_ARGS__, 1, LANE) : windows == 2 ? function(__VA_ARGS__, 2, LANE) : function(__VA_ARGS__, windows, LANE); \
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
