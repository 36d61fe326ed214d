#include <math.h>

#include "tables.h"

enum { FEW_TAPS = 48 };

/* The most fraction bits with which a value, even rounded up, stays below 2^width. */
static int bits_for(double largest, int width)
{
    int exponent;
    frexp(largest * (1 + 0x1p-13), &exponent);
    return width - exponent;
}

typedef struct {
    double rest;
    int tap;
} Remainder;

static int largest_first(const void *one, const void *other)
{
    const Remainder *a = one, *b = other;
    return a->rest != b->rest ? (a->rest < b->rest) - (a->rest > b->rest) : a->tap - b->tap;
}

/* Adds one to the values that have the largest remainders; of equal ones, to the first. */
static void round_up_largest(int32_t *values, Remainder *remainders, int taps, int count)
{
    if (taps > FEW_TAPS) {
        qsort(remainders, (size_t)taps, sizeof *remainders, largest_first);
        for (int k = 0; k < min_int(count, taps); k++) values[remainders[k].tap]++;
        return;
    }
    for (int k = 0; k < taps; k++) { /* counting has no branch to mispredict */
        int rank = 0;
        for (int j = 0; j < taps; j++)
            rank += (remainders[j].rest > remainders[k].rest)
                    | ((remainders[j].rest == remainders[k].rest) & (j < k));
        values[k] += rank < count;
    }
}

/* Equal shares stay equal, which halves the work; the middle one gives way. */
static void keep_symmetry(int32_t *values, const double *shares, int taps)
{
    for (int k = 0; k < taps / 2; k++)
        if (shares[k] != shares[taps - 1 - k]) return;
    for (int k = 0, j = taps - 1; k < j; k++, j--) {
        values[taps / 2] += abs(values[k] - values[j]);
        values[k] = values[j] = min_int(values[k], values[j]);
    }
}

static void apportion(int32_t *values, const Shares *table, int bits, Arena *arena)
{
    const int taps = table->taps;
    const double one = (double)((int64_t)1 << bits), *shares = table->shares;
    if (taps == 2) {
        for (int i = 0; i < table->outputs; i++) {
            values[2 * i + 1] = (int32_t)nearest_whole(shares[2 * i + 1] * one);
            values[2 * i] = (int32_t)(one - values[2 * i + 1]);
        }
        return;
    }
    Remainder *remainders = allocate(arena, (size_t)taps, sizeof(Remainder));
    for (int i = 0; i < table->outputs; i++, values += taps, shares += taps) {
        int64_t lacking = (int64_t)1 << bits;
        for (int k = 0; k < taps; k++) {
            const double exact = shares[k] * one;
            values[k] = (int32_t)exact - ((int32_t)exact > exact);
            remainders[k] = (Remainder){exact - values[k], k};
            lacking -= values[k];
        }
        round_up_largest(values, remainders, taps, (int)lacking);
        if (taps % 2) keep_symmetry(values, shares, taps);
    }
}

/* Of the worst picture, as a share of white. */
static double largest_error(const int32_t *values, const Shares *table, int bits)
{
    const double one = (double)((int64_t)1 << bits), *shares = table->shares;
    double largest = 0;
    for (int i = 0; i < table->outputs; i++, values += table->taps, shares += table->taps) {
        double total = 0;
        for (int k = 0; k < table->taps; k++)
            total += fabs(nearest_whole((values[k] - shares[k] * one) * 0x1p20));
        largest = total > largest ? total : largest;
    }
    return largest / (0x1p21 * one);
}

const Weights *weights_of(Shares *table, Quantization quantization, Arena *arena)
{
    for (const Weights *known = table->weights; known; known = known->next) {
        const Quantization *other = &known->quantization;
        if (other->is_lerp == quantization.is_lerp && other->dropped == quantization.dropped
            && other->narrow_bits == quantization.narrow_bits
            && other->tolerance == quantization.tolerance)
            return known;
    }
    const size_t count = (size_t)table->outputs * (size_t)table->taps;
    int32_t *values = allocate(arena, count, sizeof(int32_t));
    double largest = 0;
    for (size_t i = 0; i < count && !quantization.is_lerp; i++)
        largest = fabs(table->shares[i]) > largest ? fabs(table->shares[i]) : largest;

    int bits = quantization.is_lerp ? 15 : min_int(bits_for(largest, 15), quantization.narrow_bits);
    if (bits > 0) apportion(values, table, bits, arena);
    const bool wide = !quantization.is_lerp
                      && (bits <= 0 || largest_error(values, table, bits) > quantization.tolerance);
    if (wide) apportion(values, table, bits = bits_for(largest > 1 ? largest : 1, 31), arena);

    Weights *weights = allocate(arena, 1, sizeof(Weights));
    *weights = (Weights){values, bits + quantization.dropped, wide, quantization, table->weights};
    return table->weights = weights;
}
