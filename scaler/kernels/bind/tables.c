#include "tables.h"

#include <string.h>

#define PI 3.141592653589793

typedef struct {
    int64_t above, below;
} Ratio;

/* Output i lies at (origin + i step) / unit among the source's samples, within low and high. */
typedef struct {
    int64_t origin, step, unit, low, high;
} Positions;

static int64_t clipped(int64_t value, int64_t low, int64_t high) { return value < low ? low : value > high ? high : value; }

static int64_t floor_divided(int64_t a, int64_t b) { return a / b - (a % b < 0); }

static int64_t ceiling_divided(int64_t a, int64_t b) { return -floor_divided(-a, b); }

static Ratio reduced(int64_t above, int64_t below)
{
    int64_t a = above, b = below;
    while (b) {
        const int64_t rest = a % b;
        a = b, b = rest;
    }
    return (Ratio){above / a, below / a};
}

bool is_sound(const Lattice *lattice)
{
    const int most_span = 1 << 22, most_samples = (1 << 14) + 1;
    return lattice->span >= 1 && lattice->span <= most_span && lattice->length >= 1 && lattice->length <= most_samples
           && lattice->pitch >= 1 && lattice->pitch <= 512 && lattice->phase >= -2 * most_span
           && lattice->phase <= 2 * most_span && lattice->start >= 0 && lattice->start <= most_samples;
}

static Positions positions_of(Lattice source, Lattice output, const Sampling *sampling)
{
    const Ratio slope = sampling->align == CORNERS ? reduced(source.span - 1, max_int(output.span - 1, 1))
                                                   : reduced(source.span, output.span);
    const int64_t common = 2 * slope.below, rise = 2 * slope.above;
    const int64_t lead = sampling->align == CENTER ? slope.above - slope.below : 0, unit = 2 * source.pitch * common;
    return (Positions){rise * output.phase + 2 * lead - source.phase * common, 2 * rise * output.pitch, unit,
                       -unit / 2, source.length * unit - unit / 2};
}

static int64_t position(const Positions *positions, int i)
{
    return clipped(positions->origin + i * positions->step, positions->low, positions->high);
}

static void pick_nearest(int32_t *first, Lattice source, Lattice output, const Sampling *sampling)
{
    if (source.pitch == 2 && output.pitch == 1) { /* a pixel takes the chroma that covers it */
        pick_nearest(first, (Lattice){source.span, source.span, 1, 0, 0}, output, sampling);
        for (int i = 0; i < output.length; i++) first[i] = (int32_t)clipped((first[i] - (source.phase >> 1)) >> 1, 0, source.length - 1);
        return;
    }
    const Positions positions = positions_of(source, output, sampling);
    const int64_t nudge = sampling->rounding == FLOOR ? 0 : positions.unit / 2 - (sampling->rounding == HALF_DOWN);
    for (int i = 0; i < output.length; i++)
        first[i] = (int32_t)clipped((position(&positions, i) + nudge) / positions.unit, 0, source.length - 1);
}

static inline double sin_pi(double x)
{
    const double turns = nearest_whole(x), angle = (x - turns) * PI, square = angle * angle;
    double series = 1;
#pragma GCC unroll 8
    for (int n = 16; n > 0; n -= 2) series = 1 - square * series / (n * (n + 1));
    return (int32_t)turns & 1 ? -(series * angle) : series * angle;
}

/* Turns distances into weights, in place. Each filter has a loop of its own, to be vectorised. */
static void weigh_distances(double *x, size_t count, const Sampling *sampling, double reach, double footprint)
{
    if (sampling->filter == BILINEAR) {
        for (size_t i = 0; i < count; i++) x[i] = x[i] < 1 ? 1 - x[i] : 0;
    } else if (sampling->filter == AREA) {
        const double most = footprint < 1 ? footprint : 1;
        for (size_t i = 0; i < count; i++) x[i] = reach - x[i] < 0 ? 0 : reach - x[i] < most ? reach - x[i] : most;
    } else if (sampling->filter == BICUBIC) {
        for (size_t i = 0; i < count; i++) {
            const double inner = (1.5 * x[i] - 2.5) * x[i] * x[i] + 1, outer = ((-0.5 * x[i] + 2.5) * x[i] - 4) * x[i] + 2;
            x[i] = x[i] < 1 ? inner : x[i] < 2 ? outer : 0;
        }
    } else {
        for (size_t i = 0; i < count; i++) {
            const double at = x[i] > 0 && x[i] < 3 ? x[i] : 1;
            const double lobes = 3 * sin_pi(at) * sin_pi(at / 3) / (PI * PI * at * at);
            x[i] = x[i] == 0 ? 1 : x[i] < 3 ? lobes : 0;
        }
    }
}

/* Leaves out the taps that no output needs, as at whole-number ratios. */
static void trim(Shares *table)
{
    const int taps = table->taps;
    int needed = 1;
    for (int i = 0; i < table->outputs && needed < taps; i++) {
        const double *shares = table->shares + (size_t)i * (size_t)taps;
        int lead = 0, last = taps - 1;
        while (lead < last && shares[lead] == 0) lead++;
        while (last > lead && shares[last] == 0) last--;
        needed = max_int(needed, last + 1 - lead);
    }
    for (int i = 0; i < table->outputs && needed < taps; i++) {
        const double *shares = table->shares + (size_t)i * (size_t)taps;
        int lead = 0;
        while (lead < taps - needed && shares[lead] == 0) lead++;
        memmove(table->shares + (size_t)i * (size_t)needed, shares + lead, (size_t)needed * sizeof(double));
        table->first[i] += lead;
    }
    table->taps = needed;
}

static void share_out(Shares *table, Lattice source, Lattice output, const Sampling *sampling, Arena *arena)
{
    const Ratio ratio = reduced((int64_t)source.span * output.pitch, (int64_t)output.span * source.pitch);
    const bool stretches = sampling->antialias && ratio.above > ratio.below && sampling->filter != AREA;
    const Ratio stretch = stretches ? ratio : (Ratio){1, 1};
    const int64_t lobes = sampling->filter == LANCZOS ? 3 : sampling->filter == BICUBIC ? 2 : 1;
    const Ratio radius = sampling->filter == AREA ? (Ratio){ratio.above + ratio.below, 2 * ratio.below}
                                                  : (Ratio){lobes * stretch.above, stretch.below};
    const Positions positions = positions_of(source, output, sampling);
    const int64_t unit = positions.unit, reach = ceiling_divided(radius.above * unit, radius.below);
    const int taps = table->taps = (int)clipped(ceiling_divided(2 * radius.above, radius.below), 1, source.length);
    const size_t count = (size_t)output.length * (size_t)taps;
    double *const all = table->shares = allocate(arena, count, sizeof(double));

    for (int i = 0; i < output.length; i++) {
        const int64_t at = position(&positions, i), first = clipped(floor_divided(at - reach, unit) + 1, 0, source.length - taps);
        double *distances = all + (size_t)i * (size_t)taps;
        for (int k = 0; k < taps; k++) distances[k] = (double)(llabs((first + k) * unit - at) * stretch.below);
        table->first[i] = (int32_t)first;
    }
    const double divisor = (double)(unit * stretch.above);
    for (size_t i = 0; i < count; i++) all[i] /= divisor;
    weigh_distances(all, count, sampling, (double)radius.above / (double)radius.below, (double)ratio.above / (double)ratio.below);
    for (double *shares = all; shares < all + count; shares += taps) {
        double total = 0;
        for (int k = 0; k < taps; k++) total += shares[k];
        for (int k = 0; k < taps && total != 1; k++) shares[k] /= total;
    }
    trim(table);
}

Shares *shares_of(Tables *tables, int axis, int from, int to)
{
    if (tables->made[axis][from][to]) return tables->made[axis][from][to];
    const Lattice source = tables->lattices[axis][from], output = tables->lattices[axis][to];
    Shares *table = allocate(&tables->arena, 1, sizeof(Shares));
    *table = (Shares){.outputs = output.length, .taps = 1, .first = allocate(&tables->arena, (size_t)output.length, sizeof(int32_t))};
    if (source.span == output.span && source.pitch == output.pitch && source.phase == output.phase)
        for (int i = 0; i < output.length; i++) table->first[i] = min_int(i, source.length - 1);
    else if (tables->sampling.filter == NEAREST)
        pick_nearest(table->first, source, output, &tables->sampling);
    else
        share_out(table, source, output, &tables->sampling, &tables->arena);
    return tables->made[axis][from][to] = table;
}
