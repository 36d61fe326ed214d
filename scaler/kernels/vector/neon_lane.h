/* What neon.c does to each of a vector's two registers. */

typedef int16x8_t Lane;

INLINE uint8x16_t as_bytes(Lane v) { return vreinterpretq_u8_s16(v); }
INLINE uint16x8_t as_unsigned(Lane v) { return vreinterpretq_u16_s16(v); }
INLINE Lane from_bytes(uint8x16_t v) { return vreinterpretq_s16_u8(v); }
INLINE Lane from_unsigned(uint16x8_t v) { return vreinterpretq_s16_u16(v); }

INLINE Lane load_lane(const uint8_t *from) { return from_bytes(vld1q_u8(from)); }
INLINE void store_lane(uint8_t *to, Lane v) { vst1q_u8(to, as_bytes(v)); }

/* GCC writes the signed intrinsics with C's operators, for which overflow is undefined. */
INLINE Lane wrapping_add(Lane a, Lane b)
{
    return from_unsigned(vaddq_u16(as_unsigned(a), as_unsigned(b)));
}
INLINE Lane wrapping_sub(Lane a, Lane b)
{
    return from_unsigned(vsubq_u16(as_unsigned(a), as_unsigned(b)));
}

INLINE Lane low_words(Lane bytes) { return from_unsigned(vmovl_u8(vget_low_u8(as_bytes(bytes)))); }
INLINE Lane high_words(Lane bytes)
{
    return from_unsigned(vmovl_u8(vget_high_u8(as_bytes(bytes))));
}
INLINE Lane add_low_bytes(Lane a, Lane b)
{
    return from_unsigned(vaddl_u8(vget_low_u8(as_bytes(a)), vget_low_u8(as_bytes(b))));
}
INLINE Lane add_high_bytes(Lane a, Lane b)
{
    return from_unsigned(vaddl_u8(vget_high_u8(as_bytes(a)), vget_high_u8(as_bytes(b))));
}
INLINE Lane narrow(Lane a, Lane b)
{
    return from_bytes(vcombine_u8(vqmovun_s16(a), vqmovun_s16(b)));
}
INLINE Lane levels(Lane a, Lane b)
{
    return from_bytes(vcombine_u8(vqrshrun_n_s16(a, 7), vqrshrun_n_s16(b, 7)));
}

INLINE Lane look_up(Lane table, Lane order)
{
    const uint8x16_t bytes = as_bytes(table), index = as_bytes(order);
#ifdef __aarch64__
    return from_bytes(vqtbl1q_u8(bytes, index));
#else
    const uint8x8x2_t halves = {{vget_low_u8(bytes), vget_high_u8(bytes)}};
    return from_bytes(
        vcombine_u8(vtbl2_u8(halves, vget_low_u8(index)), vtbl2_u8(halves, vget_high_u8(index))));
#endif
}

INLINE Lane lerp_bytes(uint8x8_t near, uint8x8_t far, Lane weights)
{
    const Lane drop = from_unsigned(vshlq_n_u16(vsubl_u8(near, far), 6));
    return from_unsigned(vmlal_u8(as_unsigned(vqrdmulhq_s16(drop, weights)), near, vdup_n_u8(128)));
}

INLINE void weigh_lanes(Lane a, Lane b, Lane weights, Lane *low, Lane *high)
{
    const uint8x8_t first = vmovn_u16(as_unsigned(weights)),
                    second = vshrn_n_u16(as_unsigned(weights), 8);
    *low = from_unsigned(
        vmlal_u8(vmull_u8(vget_low_u8(as_bytes(a)), first), vget_low_u8(as_bytes(b)), second));
    *high = from_unsigned(
        vmlal_u8(vmull_u8(vget_high_u8(as_bytes(a)), first), vget_high_u8(as_bytes(b)), second));
}

INLINE Lane shift_lane(Lane v, int bits)
{
    return from_unsigned(vshlq_u16(as_unsigned(v), vdupq_n_s16((int16_t)-bits)));
}

INLINE int32x4_t as_dwords(Lane v) { return vreinterpretq_s32_s16(v); }
INLINE Lane from_dwords(int32x4_t v) { return vreinterpretq_s16_s32(v); }
INLINE Lane shift_dwords(Lane v, int bits)
{
    return from_dwords(vshlq_s32(as_dwords(v), vdupq_n_s32(-bits)));
}
INLINE Lane clamp_dwords(Lane v, Lane low, Lane high)
{
    return from_dwords(vminq_s32(vmaxq_s32(as_dwords(v), as_dwords(low)), as_dwords(high)));
}

INLINE Lane narrow_dwords(Lane a, Lane b, bool is_signed)
{
    if (is_signed) return vcombine_s16(vqmovn_s32(as_dwords(a)), vqmovn_s32(as_dwords(b)));
    return from_unsigned(vcombine_u16(vqmovun_s32(as_dwords(a)), vqmovun_s32(as_dwords(b))));
}

/* Each of these swaps the odd pieces of a with the even pieces of b. */
INLINE void trade16(Lane *a, Lane *b)
{
    const int16x8x2_t traded = vtrnq_s16(*a, *b);
    *a = traded.val[0];
    *b = traded.val[1];
}

INLINE void trade32(Lane *a, Lane *b)
{
    const int32x4x2_t traded = vtrnq_s32(vreinterpretq_s32_s16(*a), vreinterpretq_s32_s16(*b));
    *a = vreinterpretq_s16_s32(traded.val[0]);
    *b = vreinterpretq_s16_s32(traded.val[1]);
}

INLINE void trade64(Lane *a, Lane *b)
{
    const int64x2_t x = vreinterpretq_s64_s16(*a), y = vreinterpretq_s64_s16(*b);
#ifdef __aarch64__
    *a = vreinterpretq_s16_s64(vtrn1q_s64(x, y));
    *b = vreinterpretq_s16_s64(vtrn2q_s64(x, y));
#else
    *a = vreinterpretq_s16_s64(vcombine_s64(vget_low_s64(x), vget_low_s64(y)));
    *b = vreinterpretq_s16_s64(vcombine_s64(vget_high_s64(x), vget_high_s64(y)));
#endif
}

INLINE void zip_lane(Lane a, Lane b, int bytes, Lane *low, Lane *high)
{
    if (bytes == 1) {
        const uint8x16x2_t zipped = vzipq_u8(as_bytes(a), as_bytes(b));
        *low = from_bytes(zipped.val[0]);
        *high = from_bytes(zipped.val[1]);
    } else if (bytes == 2) {
        const int16x8x2_t zipped = vzipq_s16(a, b);
        *low = zipped.val[0];
        *high = zipped.val[1];
    } else if (bytes == 8) {
        trade64(&a, &b);
        *low = a, *high = b;
    } else {
        const int32x4x2_t zipped = vzipq_s32(vreinterpretq_s32_s16(a), vreinterpretq_s32_s16(b));
        *low = vreinterpretq_s16_s32(zipped.val[0]);
        *high = vreinterpretq_s16_s32(zipped.val[1]);
    }
}

/* Two lanes of words, as their even pixels and their odd ones. */
INLINE void load_parted(Lane *even, Lane *odd, const uint8_t *from, int channels)
{
    if (channels == 1) {
        const int16x8x2_t parted = vld2q_s16((const void *)from);
        *even = parted.val[0], *odd = parted.val[1];
    } else if (channels == 2) {
        const int32x4x2_t parted = vld2q_s32((const void *)from);
        *even = vreinterpretq_s16_s32(parted.val[0]), *odd = vreinterpretq_s16_s32(parted.val[1]);
    } else {
        *even = load_lane(from), *odd = load_lane(from + LANE_BYTES);
        trade64(even, odd);
    }
}

INLINE void transpose_lanes(Lane v[8])
{
    for (int i = 0; i < 4; i++) trade16(&v[2 * i], &v[2 * i + 1]);
    for (int i = 0; i < 4; i++) trade32(&v[i / 2 * 4 + i % 2], &v[i / 2 * 4 + i % 2 + 2]);
    for (int i = 0; i < 4; i++) trade64(&v[i], &v[i + 4]);
}

typedef struct {
    int32x4_t low, high;
} LaneSums;

INLINE LaneSums start_lane_sums(int32_t bias)
{
    return (LaneSums){vdupq_n_s32(bias), vdupq_n_s32(bias)};
}

INLINE void add_lane_pair(LaneSums *sums, Lane a, Lane b, int16x4_t weights)
{
    sums->low = vmlal_lane_s16(vmlal_lane_s16(sums->low, vget_low_s16(a), weights, 0),
                               vget_low_s16(b), weights, 1);
#ifdef __aarch64__ /* GCC would copy the high halves out first */
    sums->high = vmlal_high_lane_s16(vmlal_high_lane_s16(sums->high, a, weights, 0), b, weights, 1);
#else
    sums->high = vmlal_lane_s16(vmlal_lane_s16(sums->high, vget_high_s16(a), weights, 0),
                                vget_high_s16(b), weights, 1);
#endif
}

INLINE Lane finish_lane(LaneSums sums, int shift)
{
    const int32x4_t right = vdupq_n_s32(-shift);
    return vcombine_s16(vqmovn_s32(vshlq_s32(sums.low, right)),
                        vqmovn_s32(vshlq_s32(sums.high, right)));
}
