/* Kernels that move bytes along a row by table: nearest, channel swaps and the horizontal lerp.
 * Several rows go together, so that each entry of the tables is loaded once for them all. */

/* A lerp of words has two sets of windows, each for half of a lane's outputs: their four left
 * samples, and then their four right ones. */
typedef enum { MOVE, LERP, SHORT_LERP, WORD_LERP } Blend;

typedef struct {
    const int32_t *offsets;
    const uint8_t *spreads, *shuffles, *weights;
    size_t vectors;
    int windows;
    Cast cast;
} Loads;

/* A gather's tables, copied to where no store can alias them. */
INLINE Loads loads_of(const Gather *gather, const void *weights, size_t vectors, int windows)
{
    return (Loads){gather->offsets.data,
                   gather->spreads.data,
                   gather->shuffles.data,
                   weights,
                   vectors,
                   windows,
                   {0}};
}

INLINE const Gather *gather_of(const Stage *stage, Blend blend)
{
    return blend == MOVE ? &stage->gather : &stage->lerp.gather;
}

/* The window `w` of vector v. With a reach of whole vectors, all its windows share the loads. */
INLINE Vector load_window(const uint8_t *row, const Loads *loads, size_t first, size_t w, size_t v,
                          Reach reach)
{
    const size_t entry = (first + w) * loads->vectors + v;
    const Vector order = load(loads->shuffles + entry * VECTOR_BYTES);
#ifdef HAS_SPREAD
    if (reach != LANE) {
        const uint8_t *from = row + loads->offsets[first * loads->vectors + v];
        const Vector pieces = load_spread(loads->spreads + entry * DWORDS);
        return shuffle(reach == ONE_VECTOR
                           ? spread(load(from), pieces)
                           : spread_two(load(from), load(from + VECTOR_BYTES), pieces),
                       order);
    }
#endif
    (void)reach;
    const uint8_t *starts[LANES];
    for (size_t l = 0; l < LANES; l++) starts[l] = row + loads->offsets[entry * LANES + l];
    return shuffle(load_lanes(starts, 0), order);
}

/* `goal` is the type that the words will have in the end. */
INLINE Vector blend_pairs(Vector pairs, Vector weights, Blend blend, SampleType goal)
{
    if (blend == LERP) return lerp_pairs(pairs, weights, goal == U8);
    return goal == U8 ? ready_to_round(weigh_byte_pairs(pairs, weights))
                      : weigh_byte_pairs(pairs, weights);
}

/* Two vectors of words from both lerps. Where the tables could, they have the lanes in packing
 * order. */
INLINE void store_lerped(uint8_t *row, ptrdiff_t x, Vector left, Vector right, SampleType type,
                         bool is_in_packing_order)
{
    if (type == U8) {
        store(row + x,
              is_in_packing_order ? pack_lane_levels(left, right) : pack_levels(left, right));
    } else {
        store(row + 2 * x, left);
        store(row + 2 * x + VECTOR_BYTES, right);
    }
}

INLINE Vector lerp_words(Vector front, Vector back, Vector weights, Cast cast)
{
    Vector ends[2];
    zip_pieces(front, back, LANE_BYTES / 2, &ends[0], &ends[1]);
    for (int i = 0; i < 2 && cast.high; i++)
        ends[i] =
            shift_left(clamp(shift_right(ends[i], cast.right), splat(0), splat((int16_t)cast.high)),
                       cast.left);
    return lerp(ends[0], subtract(ends[0], ends[1]), weights);
}

/* Vector v of each row. Nothing is stored until all is loaded, or the tables would be read again.
 */
INLINE void gather_vectors(Vector made[], const uint8_t *const in[], const Loads *loads, size_t v,
                           int count, Blend blend, SampleType goal, Reach reach)
{
    const size_t windows = (size_t)loads->windows;
    for (int r = 0; r < count; r++) made[r] = load_window(in[r], loads, 0, 0, v, reach);
    for (size_t w = 1; w < windows; w++)
        for (int r = 0; r < count; r++)
            made[r] = either(made[r], load_window(in[r], loads, 0, w, v, reach));
    for (int r = 0; r < count && blend != MOVE; r++) {
        const Vector weights = load(loads->weights + v * VECTOR_BYTES);
        if (blend == WORD_LERP) {
            Vector back = load_window(in[r], loads, windows, 0, v, reach);
            for (size_t w = 1; w < windows; w++)
                back = either(back, load_window(in[r], loads, windows, w, v, reach));
            made[r] = lerp_words(made[r], back, weights, loads->cast);
        } else {
            made[r] = blend_pairs(made[r], weights, blend, goal);
        }
    }
}

/* How far along its input a kernel gets with each of these vectors. 0 if it skips most cache lines.
 */
INLINE ptrdiff_t fetching_pace(const Stage *stage, int windows, size_t vectors)
{
    const int pace =
        vectors ? stage->input_width * sample_bytes(stage->input_type) / (int)vectors : 0;
    return pace <= 2 * LANES * windows * CACHE_LINE ? pace : 0;
}

INLINE void gather_rows(const Stage *stage, const Rows *rows, int first, int count, int windows,
                        Blend blend, Reach reach)
{
    const void *weights = blend == MOVE ? NULL : stage->lerp.across.data;
    Loads loads =
        loads_of(gather_of(stage, blend), weights, gathered_lanes(stage) / LANES, windows);
    if (blend == WORD_LERP) loads.cast = stage->lerp.cast;
    const ptrdiff_t ahead = rows->in_ahead;
    const uint8_t *in[GATHER_ROWS];
    uint8_t *out[GATHER_ROWS];
    for (int r = 0; r < count; r++) in[r] = rows->in[first + r], out[r] = rows->out[first + r];

    /* The tables and scratch rows are padded to whole vectors. A plane's rows are not. */
    const size_t bytes = (size_t)gathered_bytes(stage);
    const size_t whole = (stage->plane < 0 ? round_up(bytes, VECTOR_BYTES) : bytes) / VECTOR_BYTES;
    const Vector opaque = splat32(blend == MOVE ? stage->gather.opaque : 0);
    Vector made[GATHER_ROWS];
    const ptrdiff_t pace = ahead ? fetching_pace(stage, windows, whole) : 0;
    ptrdiff_t fetched = 0, due = 0;
    for (size_t v = 0; v < whole; v++) {
        for (due += pace; fetched < due; fetched += CACHE_LINE)
            for (int r = 0; r < count; r++) prefetch(in[r] + fetched, ahead, 1);
        gather_vectors(made, in, &loads, v, count, blend, I16, reach);
        for (int r = 0; r < count; r++) store(out[r] + v * VECTOR_BYTES, either(made[r], opaque));
    }
    if (whole * VECTOR_BYTES < bytes) {
        gather_vectors(made, in, &loads, whole, count, blend, I16, reach);
        for (int r = 0; r < count; r++)
            store_part(out[r] + whole * VECTOR_BYTES, either(made[r], opaque),
                       bytes % VECTOR_BYTES);
    }
}

INLINE void gather_batch(const Stage *stage, const Rows *rows, Blend blend, int windows,
                         Reach reach)
{
    int first = 0;
    for (; first + GATHER_ROWS <= rows->count; first += GATHER_ROWS)
        gather_rows(stage, rows, first, GATHER_ROWS, windows, blend, reach);
    for (; first < rows->count; first++) gather_rows(stage, rows, first, 1, windows, blend, reach);
}

/* Calls the function with its last two arguments, the windows and their reach, as constants. */
#define UNROLLED(function, gather, ...) \
    (CAN_SPREAD && (gather)->reach == ONE_VECTOR \
         ? WITH_WINDOWS(function, (gather)->windows, ONE_VECTOR, __VA_ARGS__) \
     : CAN_SPREAD && (gather)->reach == TWO_VECTORS \
         ? WITH_WINDOWS(function, (gather)->windows, TWO_VECTORS, __VA_ARGS__) \
         : WITH_WINDOWS(function, (gather)->windows, LANE, __VA_ARGS__))
#define WITH_WINDOWS(function, windows, reach, ...) \
    (windows == 1 && reach != TWO_VECTORS ? function(__VA_ARGS__, 1, reach) \
     : windows == 2                       ? function(__VA_ARGS__, 2, reach) \
                                          : function(__VA_ARGS__, windows, reach))

INLINE void gather_unrolled(const Stage *stage, const Rows *rows, Blend blend)
{
    if (gather_of(stage, blend)->windows)
        UNROLLED(gather_batch, gather_of(stage, blend), stage, rows, blend);
    else
        (blend == MOVE ? gather_loop : lerp_across_loop)(stage, rows);
}

/* The even bytes of two vectors, or the odd ones. */
INLINE Vector every_other(Vector a, Vector b, bool odd)
{
    return odd ? pack(shift_right(a, 8), shift_right(b, 8))
               : pack(both(a, splat(0xFF)), both(b, splat(0xFF)));
}

INLINE void gather_strided(const Stage *stage, const Rows *rows, int stride, int offset)
{
    const ptrdiff_t bytes = gathered_bytes(stage), ahead = rows->in_ahead;
    for (int r = 0; r < rows->count; r++) {
        const uint8_t *in = rows->in[r] + stage->gather.start - offset;
        uint8_t *out = rows->out[r];
        FOR_BLOCKS(x, VECTOR_BYTES, bytes) {
            const uint8_t *from = in + x * stride;
            prefetch(from, ahead, stride * VECTOR_BYTES);
            Vector halves[2];
            for (int i = 0; i < stride / 2; i++, from += 2 * VECTOR_BYTES)
                halves[i] = every_other(load(from), load(from + VECTOR_BYTES), offset % 2);
            store(out + x, stride == 2 ? halves[0] : every_other(halves[0], halves[1], offset / 2));
        }
    }
}

static void gather_vector(const Stage *stage, const Rows *rows)
{
    const int stride = stage->gather.stride, start = stage->gather.start;
    if (stride == 2)
        gather_strided(stage, rows, 2, start % 2);
    else if (stride == 4)
        gather_strided(stage, rows, 4, start % 4);
    else
        gather_unrolled(stage, rows, MOVE);
}

static void lerp_across_vector(const Stage *stage, const Rows *rows)
{
    if (stage->input_type != U8)
        gather_unrolled(stage, rows, WORD_LERP);
    else
        stage->lerp.short_weights ? gather_unrolled(stage, rows, SHORT_LERP)
                                  : gather_unrolled(stage, rows, LERP);
}
