/* The words that AVX2 and AVX-512 build alike, from the instructions that their files name. */

INLINE Vector widen_low(Vector bytes) { return zip8_low(bytes, splat(0)); }
INLINE Vector widen_high(Vector bytes) { return zip8_high(bytes, splat(0)); }

INLINE Vector pack(Vector a, Vector b) { return packed_in_order(pack_lanes(a, b)); }

INLINE Vector lerp(Vector start, Vector drop, Vector weight)
{
    return add(start, multiply_rounded(drop, weight));
}

/* Some CPUs multiply on one port only, so the lerps shift wherever they can. */
INLINE Vector ready_to_round(Vector words) { return add(words, splat(64)); }
INLINE Vector pack_levels(Vector a, Vector b) { return pack(shift_right(a, 7), shift_right(b, 7)); }
INLINE Vector pack_lane_levels(Vector a, Vector b)
{
    return pack_lanes(shift_right(a, 7), shift_right(b, 7));
}
INLINE Vector round_and_pack(Vector a, Vector b)
{
    return pack(multiply_rounded(a, splat(1 << 8)), multiply_rounded(b, splat(1 << 8)));
}

INLINE Vector lerp_pairs(Vector near_far, Vector weights, bool will_round)
{
    const Vector start = mean(shift_left(near_far, 8), splat(will_round ? 128 : 0));
    return lerp(start, dot_bytes(near_far, splat(64 - 64 * 256)), weights);
}

INLINE Vector weigh_byte_pairs(Vector bytes, Vector weights) { return dot_bytes(bytes, weights); }

INLINE void zip_pieces(Vector a, Vector b, int bytes, Vector *low, Vector *high)
{
    *low = bytes == 1   ? zip8_low(a, b)
           : bytes == 2 ? zip16_low(a, b)
           : bytes == 4 ? zip32_low(a, b)
                        : zip64_low(a, b);
    *high = bytes == 1   ? zip8_high(a, b)
            : bytes == 2 ? zip16_high(a, b)
            : bytes == 4 ? zip32_high(a, b)
                         : zip64_high(a, b);
}

typedef float Floats __attribute__((vector_size(VECTOR_BYTES)));

INLINE Vector both(Vector a, Vector b) { return a & b; }
INLINE Vector splat_float(const float *value) { return splat32(*(const loose_i32 *)value); }
INLINE Vector add_floats(Vector a, Vector b) { return (Vector)((Floats)a + (Floats)b); }
INLINE Vector multiply_floats(Vector a, Vector b) { return (Vector)((Floats)a * (Floats)b); }
INLINE Vector are_unequal(Vector a, Vector b) { return (Vector)((Floats)a != (Floats)b); }

INLINE void transpose(Vector v[8])
{
    Vector pairs[8], quads[8];
    for (int i = 0; i < 8; i += 2) {
        pairs[i] = zip16_low(v[i], v[i + 1]);
        pairs[i + 1] = zip16_high(v[i], v[i + 1]);
    }
    for (int i = 0; i < 4; i++) {
        const int from = i / 2 * 4 + i % 2;
        quads[2 * i] = zip32_low(pairs[from], pairs[from + 2]);
        quads[2 * i + 1] = zip32_high(pairs[from], pairs[from + 2]);
    }
    for (int i = 0; i < 4; i++) {
        v[2 * i] = zip64_low(quads[i], quads[i + 4]);
        v[2 * i + 1] = zip64_high(quads[i], quads[i + 4]);
    }
}

typedef struct {
    Vector low, high;
} Pair;

INLINE Pair pair_words(Vector a, Vector b) { return (Pair){zip16_low(a, b), zip16_high(a, b)}; }

/* Masks and shifts part the even bytes from the odd ones, which spares the one shuffle port. */
INLINE void pair_bytes(Vector a, Vector b, Pair *even, Pair *odd)
{
    const Pair all = pair_words(a, b);
    *even = (Pair){all.low & splat(0xff), all.high & splat(0xff)};
    *odd = (Pair){shift_right(all.low, 8), shift_right(all.high, 8)};
}

INLINE void reorder_bytes(Vector *even, Vector *odd)
{
    zip_lanes(zip16_low(*even, *odd), zip16_high(*even, *odd), even, odd);
}

INLINE void unzip_words(Vector *a, Vector *b)
{
    const Vector order =
        each_lane(_mm_setr_epi8(0, 1, 4, 5, 8, 9, 12, 13, 2, 3, 6, 7, 10, 11, 14, 15));
    const Vector left = shuffle(*a, order), right = shuffle(*b, order);
    *a = zip64_low(left, right), *b = zip64_high(left, right);
}

INLINE Pair load_neighbors(const uint8_t *from, int channels)
{
    const Pair all = {load(from), load(from + VECTOR_BYTES)};
    const Vector order = each_lane(
        channels == 2 ? _mm_setr_epi8(0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15)
                      : _mm_setr_epi8(0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15));
    return channels == 1 ? all : (Pair){shuffle(all.low, order), shuffle(all.high, order)};
}

INLINE Pair pair_neighbors(Vector a, Vector b) { return (Pair){a, b}; }

INLINE Vector neighbors_in_order(Vector words) { return packed_in_order(words); }

INLINE void weigh_bytes(Vector a, Vector b, Vector weights, Vector *low, Vector *high)
{
    *low = dot_bytes(zip8_low(a, b), weights);
    *high = dot_bytes(zip8_high(a, b), weights);
}

INLINE void add_bytes(Vector a, Vector b, Vector *low, Vector *high)
{
    weigh_bytes(a, b, splat(0x101), low, high);
}

typedef Vector WeightPair;

INLINE WeightPair load_weights(const int16_t weights[2])
{
    return splat32(*(const loose_i32 *)weights);
}

/* Not a Vector, whose 64-bit elements make GCC copy each sum on every turn of a loop. */
typedef uint32_t Dwords __attribute__((vector_size(VECTOR_BYTES)));

typedef struct {
    Dwords low, high;
} Sums;

INLINE Sums start_sums(int32_t bias)
{
    return (Sums){(Dwords)splat32(bias), (Dwords)splat32(bias)};
}

INLINE void add_each_pair(Sums *sums, Pair pair, Vector low_weights, Vector high_weights)
{
    sums->low += (Dwords)dot_words(pair.low, low_weights);
    sums->high += (Dwords)dot_words(pair.high, high_weights);
}

INLINE void add_pair(Sums *sums, Pair pair, WeightPair weights)
{
    add_each_pair(sums, pair, weights, weights);
}

INLINE Vector finish(Sums sums, int shift)
{
    return pack32(shift32((Vector)sums.low, shift), shift32((Vector)sums.high, shift));
}

typedef uint64_t Qwords __attribute__((vector_size(VECTOR_BYTES)));

INLINE Vector add32(Vector a, Vector b) { return (Vector)((Dwords)a + (Dwords)b); }
INLINE Vector subtract32(Vector a, Vector b) { return (Vector)((Dwords)a - (Dwords)b); }
INLINE Vector shift32_left(Vector v, int bits)
{
    return (Vector)((Dwords)v << (Dwords)splat32(bits));
}

INLINE Vector multiply_high(Vector v, int32_t weight)
{
    const Vector evens = multiply_evens(v, splat32(weight)),
                 odds = multiply_evens((Vector)((Qwords)v >> 32), splat32(weight));
    return evens_and_odds((Vector)((Qwords)evens >> 32), odds);
}

typedef struct {
    Qwords even, odd;
} WideSums;

INLINE WideSums start_wide(int64_t bias)
{
    return (WideSums){(Qwords){0} + (uint64_t)bias, (Qwords){0} + (uint64_t)bias};
}

INLINE void add_wide(WideSums *sums, Vector samples, Vector weight)
{
    sums->even += (Qwords)multiply_evens(samples, weight);
    sums->odd += (Qwords)multiply_evens((Vector)((Qwords)samples >> 32), weight);
}

/* The low 32 bits of each shifted sum. AVX2 cannot shift 64 bits with their sign. */
INLINE Vector finish_wide(WideSums sums, int shift, bool is_long_shift)
{
    if (is_long_shift)
        return shift32(evens_and_odds((Vector)(sums.even >> 32), (Vector)sums.odd), shift - 32);
    return evens_and_odds((Vector)(sums.even >> shift), (Vector)(sums.odd << (32 - shift)));
}

INLINE void store_pixels(uint8_t *to, const Vector levels[4], int channels)
{
    if (channels == 3) { /* each lane's eight pixels make one lane and a half */
        const Vector two = pack_lanes(levels[0], levels[1]),
                     third = pack_lanes(levels[2], levels[2]);
        const Vector heads =
            shuffle(two, each_lane(
                             _mm_setr_epi8(0, 8, -1, 1, 9, -1, 2, 10, -1, 3, 11, -1, 4, 12, -1, 5)))
            | shuffle(third, each_lane(_mm_setr_epi8(-1, -1, 0, -1, -1, 1, -1, -1, 2, -1, -1, 3, -1,
                                                     -1, 4, -1)));
        const Vector tails =
            shuffle(two,
                    each_lane(_mm_setr_epi8(13, -1, 6, 14, -1, 7, 15, -1, 0, 0, 0, 0, 0, 0, 0, 0)))
            | shuffle(third, each_lane(_mm_setr_epi8(-1, 5, -1, -1, 6, -1, -1, 7, 0, 0, 0, 0, 0, 0,
                                                     0, 0)));
        store_lanes_and_halves(to, heads, tails);
    } else {
        const Vector even = pack_lanes(levels[0], levels[2]),
                     odd = pack_lanes(levels[1], levels[3]);
        const Vector front = zip8_low(even, odd), back = zip8_high(even, odd);
        Vector left, right;
        zip_lanes(zip16_low(front, back), zip16_high(front, back), &left, &right);
        store(to, left);
        store(to + VECTOR_BYTES, right);
    }
}
