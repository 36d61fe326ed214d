/* HDR to SDR; scaler/plan/tone.py explains the tables. Each step is a loop of its own, so that the
 * compiler vectorises all but the look-ups. No step may be fused or reordered: NumPy's is not. */

enum { TONE_CHUNK = 128 };

INLINE int32_t light_index(float light)
{
    int32_t bits;
    memcpy(&bits, &light, sizeof bits);
    return min_int(
        max_int((bits >> (23 - OCTAVE_BITS)) - (127 + LOWEST_OCTAVE) * (1 << OCTAVE_BITS), 0),
        LIGHT_PLACES - 1);
}

INLINE float larger(float a, float b) { return a > b ? a : b; }

/* Positive floats are in the order of their bits, which are clamped in fewer instructions. */
INLINE float within_steps(float signal)
{
    union {
        float value;
        int32_t bits;
    } given = {signal}, last = {SIGNAL_STEPS};
    given.bits = min_int(max_int(given.bits, 0), last.bits);
    return given.value;
}

INLINE void signal_to_light(float *restrict light, const ToneTables *tone, float in[3][TONE_CHUNK],
                            int c, int n)
{
    int32_t step[TONE_CHUNK];
    float pairs[TONE_CHUNK][2];
    const float *m = tone->to_signal[c];
    for (int i = 0; i < n; i++) {
        const float signal = within_steps(m[0] * in[0][i] + m[1] * in[1][i] + m[2] * in[2][i]);
        step[i] = (int32_t)signal;
        light[i] = signal - (float)step[i];
    }
    for (int i = 0; i < n; i++) memcpy(pairs[i], &tone->light[step[i]], sizeof pairs[i]);
    for (int i = 0; i < n; i++) light[i] = pairs[i][0] + light[i] * (pairs[i][1] - pairs[i][0]);
}

static void tone_map_loop(const Stage *stage, const Rows *rows)
{
    const ToneTables *tone = stage->tone.tables.data;
    for (int x = 0; x < stage->input_width; x += TONE_CHUNK) {
        const int n = min_int(TONE_CHUNK, stage->input_width - x);
        float in[3][TONE_CHUNK], r[TONE_CHUNK], g[TONE_CHUNK], b[TONE_CHUNK], gain[TONE_CHUNK];
        int32_t place[3][TONE_CHUNK];
        for (int k = 0; k < 3; k++) {
            load_samples(place[k], 1, rows->in[k], stage->input_type, x, n);
            for (int i = 0; i < n; i++) in[k][i] = (float)place[k][i] - tone->zeros[k];
        }
        signal_to_light(r, tone, in, 0, n);
        signal_to_light(g, tone, in, 1, n);
        signal_to_light(b, tone, in, 2, n);

        if (stage->tone.display_gain.bytes) {
            const float *shares = tone->luminance, *display_gain = stage->tone.display_gain.data;
            for (int i = 0; i < n; i++)
                place[0][i] = light_index(shares[0] * r[i] + shares[1] * g[i] + shares[2] * b[i]);
            for (int i = 0; i < n; i++) gain[i] = display_gain[place[0][i]];
            for (int i = 0; i < n; i++) r[i] *= gain[i], g[i] *= gain[i], b[i] *= gain[i];
        }
        for (int i = 0; i < n; i++) place[0][i] = light_index(larger(larger(r[i], g[i]), b[i]));
        for (int i = 0; i < n; i++) gain[i] = tone->curve_gain[place[0][i]];
        for (int c = 0; c < 3; c++) {
            const float red = tone->to_709[c][0], blue = tone->to_709[c][1];
            for (int i = 0; i < n; i++)
                place[c][i] =
                    light_index((g[i] + red * (r[i] - g[i]) + blue * (b[i] - g[i])) * gain[i]);
        }
        loose_i16 *restrict out = (loose_i16 *)rows->out[0] + 3 * x;
#pragma GCC unroll 4
        for (int i = 0; i < n; i++)
            for (int c = 0; c < 3; c++) out[3 * i + c] = tone->levels[place[c][i]];
    }
}
