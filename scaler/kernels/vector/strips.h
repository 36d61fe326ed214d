/* Both lerps for enlarging, which walk down a band of rows in strips two vectors wide. A strip's
 * tables and its latest two source rows stay in registers, so memory sees only the source and the output. */

enum { STRIP = 2 * VECTOR_BYTES };

typedef struct {
    Vector spreads[2], shuffles[4], weights[4];
    ptrdiff_t offsets[2][LANES];
} Strip;

INLINE Strip strip_at(const Stage *stage, ptrdiff_t x, bool spreading)
{
    const int32_t *offsets = stage->offsets.data;
    Strip strip;
    for (int i = 0; i < 4; i++) {
        strip.shuffles[i] = load((const uint8_t *)stage->shuffles.data + 2 * x + i * VECTOR_BYTES);
        strip.weights[i] = load((const uint8_t *)stage->across_weights.data + 2 * x + i * VECTOR_BYTES);
    }
    for (int v = 0; v < 2; v++) {
        for (int l = 0; l < LANES; l++) strip.offsets[v][l] = offsets[spreading ? x / VECTOR_BYTES + v : x / LANE_BYTES + v * LANES + l];
#ifdef HAS_SPREAD
        if (spreading) strip.spreads[v] = load_spread((const uint8_t *)stage->spreads.data + x / 4 + v * DWORDS);
#endif
    }
    return strip;
}

INLINE void lerp_strip_across(Vector words[4], const uint8_t *row, const Strip *strip, Blend blend, bool spreading)
{
    for (int v = 0; v < 2; v++) {
        const uint8_t *starts[LANES];
        for (int l = 0; l < LANES; l++) starts[l] = row + strip->offsets[v][l];
#ifdef HAS_SPREAD
        const Vector window = spreading ? spread(load(starts[0]), strip->spreads[v]) : load_lanes(starts, 0);
#else
        const Vector window = ((void)spreading, load_lanes(starts, 0));
#endif
        for (int i = 2 * v; i < 2 * v + 2; i++) words[i] = blend_pairs(shuffle(window, strip->shuffles[i]), strip->weights[i], blend);
    }
}

INLINE void lerp_strips(const Stage *stage, const Rows *rows, Blend blend, bool spreading)
{
    typedef struct {
        Vector weight;
        uint8_t *out;
    } Line;
    const int32_t *first = (const int32_t *)stage->index.data + rows->y;
    const int gaps = first[rows->count - 1] + 1 - first[0];
    const ptrdiff_t in_ahead = rows->in_ahead;
    const uint8_t *const *in = rows->in;
    /* The next band is fetched in the order of its addresses, as memory likes best. */
    const ptrdiff_t pace = rows->out_ahead / rows->count / ((stage->width + STRIP - 1) / STRIP);
    ptrdiff_t fetched = rows->out_ahead;
    const uint8_t *top = rows->out[0];
    Line lines[MAX_BATCH], *ends[MAX_BATCH]; /* of the lines that lie in each gap between source rows */
    for (int r = 0; r < rows->count; r++) {
        lines[r] = (Line){splat(((const int16_t *)stage->weights.data)[rows->y + r]), rows->out[r]};
        ends[first[r] - first[0]] = &lines[r + 1];
    }

    FOR_BLOCKS(x, STRIP, stage->width) {
        const Strip strip = strip_at(stage, next, spreading);
        const Line *line = lines;
        Vector above[4], below[4], drops[4];
        lerp_strip_across(below, in[0], &strip, blend, spreading);
        for (int gap = 0; gap < gaps; gap++) {
            for (int i = 0; i < 4; i++) above[i] = below[i];
            prefetch(in[gap + 1] + strip.offsets[0][0], in_ahead, STRIP);
            lerp_strip_across(below, in[gap + 1], &strip, blend, spreading);
            for (int i = 0; i < 4; i++) drops[i] = subtract(above[i], below[i]);
            const Line *end = ends[gap];
            do {
                const Vector weight = line->weight;
                uint8_t *out = line->out + x;
                prefetch(top, fetched, STRIP);
                fetched += pace;
                for (int i = 0; i < 4; i += 2)
                    store(out + i * WORDS, pack_lane_levels(lerp(above[i], drops[i], weight), lerp(above[i + 1], drops[i + 1], weight)));
            } while (++line != end);
        }
    }
}

static void lerp_strips_vector(const Stage *stage, const Rows *rows)
{
    if (CAN_SPREAD && stage->reach == ONE_VECTOR)
        stage->short_weights ? lerp_strips(stage, rows, SHORT_LERP, true) : lerp_strips(stage, rows, LERP, true);
    else
        stage->short_weights ? lerp_strips(stage, rows, SHORT_LERP, false) : lerp_strips(stage, rows, LERP, false);
}
