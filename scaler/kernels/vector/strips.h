/* Both lerps for ratios below two, which walk down a band of rows in strips. A strip's
 * tables stay in registers, and its words in the first cache. It is four vectors of words wide. */

enum { STRIP = 2 * VECTOR_BYTES };

typedef struct {
    Vector spreads[4], shuffles[4], weights[4];
    ptrdiff_t offsets[4][LANES];
} Strip;

/* Constants at each call. */
typedef struct {
    int loads; /* for a strip's row: two or four */
    SampleType type;
    Blend blend;
    bool spreading;
} StripKind;

typedef struct {
    Vector weight;
    uint8_t *out;
} Line;

/* Between two source rows: the words of both, and where its lines end. */
typedef struct {
    const Vector *above;
    const Line *end;
} Gap;

INLINE Strip strip_at(const Stage *stage, ptrdiff_t x, StripKind kind)
{
    const int32_t *offsets = stage->lerp.gather.offsets.data;
    Strip strip;
    for (int i = 0; i < 4; i++) {
        strip.shuffles[i] =
            load((const uint8_t *)stage->lerp.gather.shuffles.data + 2 * x + i * VECTOR_BYTES);
        strip.weights[i] =
            load((const uint8_t *)stage->lerp.across.data + 2 * x + i * VECTOR_BYTES);
    }
    for (int i = 0; i < kind.loads; i++) {
        const ptrdiff_t v = x / STRIP * kind.loads + i;
        for (int l = 0; l < LANES; l++)
            strip.offsets[i][l] = offsets[kind.spreading ? v : v * LANES + l];
#ifdef HAS_SPREAD
        if (kind.spreading)
            strip.spreads[i] =
                load_spread((const uint8_t *)stage->lerp.gather.spreads.data + v * DWORDS);
#endif
    }
    return strip;
}

INLINE void lerp_strip_across(Vector words[4], const uint8_t *row, const Strip *strip,
                              StripKind kind)
{
    for (int v = 0; v < kind.loads; v++) {
        const uint8_t *starts[LANES];
        for (int l = 0; l < LANES; l++) starts[l] = row + strip->offsets[v][l];
#ifdef HAS_SPREAD
        const Vector window =
            kind.spreading ? spread(load(starts[0]), strip->spreads[v]) : load_lanes(starts, 0);
#else
        const Vector window = load_lanes(starts, 0);
#endif
        for (int i = v * 4 / kind.loads; i < (v + 1) * 4 / kind.loads; i++)
            words[i] = blend_pairs(shuffle(window, strip->shuffles[i]), strip->weights[i],
                                   kind.blend, kind.type);
    }
}

INLINE void lerp_strip_down(const Line *line, ptrdiff_t x, const Vector above[4],
                            const Vector drops[4], StripKind kind)
{
    const Vector weight = line->weight;
    uint8_t *out = line->out;
    for (int i = 0; i < 4; i += 2)
        store_lerped(out, x + i * WORDS, lerp(above[i], drops[i], weight),
                     lerp(above[i + 1], drops[i + 1], weight), kind.type,
                     kind.loads == 2 || !kind.spreading);
}

INLINE void lerp_strips(const Stage *stage, const Rows *rows, StripKind kind)
{
    const int32_t *first = (const int32_t *)stage->first.data + rows->y;
    const int sources = first[rows->count - 1] + 2 - first[0],
              strips = (stage->width + STRIP - 1) / STRIP;
    const uint8_t *const *in = rows->in;
    /* The next band is fetched in the order of its addresses, as memory likes best. */
    const ptrdiff_t in_pace = rows->in_ahead / sources / strips,
                    pace = rows->out_ahead / rows->count / strips;
    ptrdiff_t fetched = rows->out_ahead, in_fetched = rows->in_ahead;
    const uint8_t *top = rows->out[0];
    Vector words[2 * MAX_BATCH][4];
    Line lines[MAX_BATCH];
    Gap gaps[MAX_BATCH], *past = gaps;
    for (int r = 0; r < rows->count; r++) {
        lines[r] =
            (Line){splat(((const int16_t *)stage->lerp.down.data)[rows->y + r]), rows->out[r]};
        past += !r || first[r] != first[r - 1];
        past[-1] = (Gap){words[first[r] - first[0]], &lines[r + 1]};
    }

    FOR_BLOCKS(x, STRIP, stage->width) {
        const Strip strip = strip_at(stage, next, kind);
        for (int k = 0; k < sources; k++, in_fetched += in_pace) {
            prefetch(in[0], in_fetched, STRIP * kind.loads / 2);
            lerp_strip_across(words[k], in[k], &strip, kind);
        }
        const Line *line = lines;
        for (const Gap *gap = gaps; gap < past; gap++) {
            const Line *end = gap->end;
            Vector above[4], drops[4];
            for (int i = 0; i < 4; i++)
                above[i] = gap->above[i], drops[i] = subtract(above[i], gap->above[4 + i]);
            do {
                if (kind.type == U8) prefetch(top, fetched, STRIP), fetched += pace;
                lerp_strip_down(line, x, above, drops, kind);
            } while (++line != end);
        }
    }
}

INLINE void lerp_strips_unrolled(const Stage *stage, const Rows *rows, Blend blend, bool spreading)
{
    if (stage->type != U8)
        lerp_strips(stage, rows, (StripKind){4, I16, blend, spreading});
    else if (stage->lerp.shares_loads)
        lerp_strips(stage, rows, (StripKind){2, U8, blend, spreading});
    else
        lerp_strips(stage, rows, (StripKind){4, U8, blend, spreading});
}

static void lerp_strips_vector(const Stage *stage, const Rows *rows)
{
    if (CAN_SPREAD && stage->lerp.gather.reach == ONE_VECTOR)
        stage->lerp.short_weights ? lerp_strips_unrolled(stage, rows, SHORT_LERP, true)
                                  : lerp_strips_unrolled(stage, rows, LERP, true);
    else
        stage->lerp.short_weights ? lerp_strips_unrolled(stage, rows, SHORT_LERP, false)
                                  : lerp_strips_unrolled(stage, rows, LERP, false);
}
