/* The words that AVX2 and AVX-512 build alike, from the instructions that their files name. */

INLINE Vector widen_low(Vector bytes) { return zip8_low(bytes, splat(0)); }
INLINE Vector widen_high(Vector bytes) { return zip8_high(bytes, splat(0)); }

INLINE Vector lerp(Vector start, Vector drop, Vector weight) { return add(start, multiply_rounded(drop, weight)); }
INLINE Vector to_level(Vector value) { return multiply_rounded(value, splat(1 << 8)); }
INLINE Vector pack_levels(Vector a, Vector b) { return pack(to_level(a), to_level(b)); }

INLINE Vector lerp_pairs(Vector near_far, Vector weights)
{
    const Vector drop = dot_bytes(near_far, splat(64 - 64 * 256));
    return subtract(multiply_rounded(drop, weights), dot_bytes(near_far, splat(0x80))); /* 0x80 is -128 */
}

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
} Sums;

INLINE Sums start_sums(int32_t bias) { return (Sums){splat32(bias), splat32(bias)}; }

INLINE void add_zipped(Sums *sums, Vector low, Vector high, const int16_t weights[2])
{
    const Vector pair = splat32(*(const loose_i32 *)weights);
    sums->low = add32(sums->low, dot_words(low, pair));
    sums->high = add32(sums->high, dot_words(high, pair));
}

INLINE void add_pair(Sums *sums, Vector a, Vector b, const int16_t weights[2])
{
    add_zipped(sums, zip16_low(a, b), zip16_high(a, b), weights);
}

INLINE Vector finish(const Sums *sums, int shift)
{
    return pack32(shift32(sums->low, splat32(shift)), shift32(sums->high, splat32(shift)));
}

/* Masks and shifts part the even bytes from the odd ones, which spares the one shuffle port. */
typedef struct {
    Sums even, odd;
} ByteSums;

INLINE ByteSums start_byte_sums(int32_t bias) { return (ByteSums){start_sums(bias), start_sums(bias)}; }

INLINE void add_byte_pair(ByteSums *sums, Vector a, Vector b, const int16_t weights[2])
{
    const Vector low = zip16_low(a, b), high = zip16_high(a, b);
    add_zipped(&sums->even, low & splat(0xff), high & splat(0xff), weights);
    add_zipped(&sums->odd, high_bytes(low), high_bytes(high), weights);
}

INLINE void finish_bytes(const ByteSums *sums, int shift, Vector *left, Vector *right)
{
    const Vector even = finish(&sums->even, shift), odd = finish(&sums->odd, shift);
    zip_lanes(zip16_low(even, odd), zip16_high(even, odd), left, right);
}
