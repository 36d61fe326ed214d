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

static int64_t clipped(int64_t value, int64_t low, int64_t high)
{
    return value < low ? low : value > high ? high : value;
}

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
    return lattice->span >= 1 && lattice->span <= most_span && lattice->length >= 1
           && lattice->length <= most_samples && lattice->pitch >= 1 && lattice->pitch <= 512
           && lattice->phase >= -2 * most_span && lattice->phase <= 2 * most_span
           && lattice->start >= 0 && lattice->start <= most_samples;
}

static Positions positions_of(Lattice source, Lattice output, const Sampling *sampling)
{
    const Ratio slope = sampling->align == CORNERS
                            ? reduced(source.span - 1, max_int(output.span - 1, 1))
                            : reduced(source.span, output.span);
    const int64_t common = 2 * slope.below, rise = 2 * slope.above;
    const int64_t lead = sampling->align == CENTER ? slope.above - slope.below : 0,
                  unit = 2 * source.pitch * common;
    return (Positions){rise * output.phase + 2 * lead - source.phase * common,
                       2 * rise * output.pitch, unit, -unit / 2, source.length * unit - unit / 2};
}

static int64_t position(const Positions *positions, int i)
{
    return clipped(positions->origin + i * positions->step, positions->low, positions->high);
}

static void pick_nearest(int32_t *first, Lattice source, Lattice output, const Sampling *sampling)
{
    if (source.pitch == 2 && output.pitch == 1) { /* a pixel takes the chroma that covers it */
        pick_nearest(first, (Lattice){source.span, source.span, 1, 0, 0}, output, sampling);
        for (int i = 0; i < output.length; i++)
            first[i] =
                (int32_t)clipped((first[i] - (source.phase >> 1)) >> 1, 0, source.length - 1);
        return;
    }
    const Positions positions = positions_of(source, output, sampling);
    const int64_t nudge =
        sampling->rounding == FLOOR ? 0 : positions.unit / 2 - (sampling->rounding == HALF_DOWN);
    for (int i = 0; i < output.length; i++)
        first[i] = (int32_t)clipped((position(&positions, i) + nudge) / positions.unit, 0,
                                    source.length - 1);
}

static inline double sin_pi(double x)
{
    const double turns = nearest_whole(x), angle = (x - turns) * PI, square = angle * angle;
    double series = 1;
#pragma GCC unroll 8
    for (int n = 16; n > 0; n -= 2) series = 1 - square * series / (n * (n + 1));
    return (int32_t)turns & 1 ? -(series * angle) : series * angle;
}

/* `support` is a constant at each call, which lets the compiler vectorise this. */
static inline void weigh_by_pieces(double *x, size_t count, Filter filter, int support)
{
    for (size_t i = 0; i < count; i++) {
        double weight = 0;
        for (int n = support - 1; n >= 0; n--) {
            const double t = x[i] - filter.pieces[n].origin;
            const double value =
                ((filter.pieces[n].a * t + filter.pieces[n].b) * t + filter.pieces[n].c) * t
                + filter.pieces[n].d;
            weight = x[i] < n + 1 ? value : weight;
        }
        x[i] = weight;
    }
}

/* Turns distances into weights, in place. */
static void weigh_distances(double *x, size_t count, const Filter *filter, double reach,
                            double footprint)
{
    const double support = filter->support;
    if (filter->shape == AREA) {
        const double most = footprint < 1 ? footprint : 1;
        for (size_t i = 0; i < count; i++)
            x[i] = reach - x[i] < 0 ? 0 : reach - x[i] < most ? reach - x[i] : most;
    } else if (filter->shape == SINC) {
        for (size_t i = 0; i < count; i++) {
            const double at = x[i] > 0 && x[i] < support ? x[i] : 1;
            const double lobes = support * sin_pi(at) * sin_pi(at / support) / (PI * PI * at * at);
            x[i] = x[i] == 0 ? 1 : x[i] < support ? lobes : 0;
        }
    } else if (filter->support == 1) {
        weigh_by_pieces(x, count, *filter, 1);
    } else {
        weigh_by_pieces(x, count, *filter, MOST_SUPPORT); /* a missing piece is all zeros */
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
        memmove(table->shares + (size_t)i * (size_t)needed, shares + lead,
                (size_t)needed * sizeof(double));
        table->first[i] += lead;
    }
    table->taps = needed;
}

/* Gives the outermost samples the weights of those beyond. `first` and `all` are of windows that
 * reach outside. */
static double *repeat_edges(Shares *table, const double *all, int reached, int length, Arena *arena)
{
    const size_t count = (size_t)table->outputs * (size_t)table->taps;
    double *const folded =
        memset(allocate(arena, count, sizeof(double)), 0, count * sizeof(double));
    double *shares = folded;
    for (int i = 0; i < table->outputs; i++, all += reached, shares += table->taps) {
        const int lowest = table->first[i];
        table->first[i] = (int32_t)clipped(lowest, 0, length - table->taps);
        for (int k = 0; k < reached; k++)
            shares[clipped(lowest + k, 0, length - 1) - table->first[i]] += all[k];
    }
    return folded;
}

static void share_out(Shares *table, Lattice source, Lattice output, const Sampling *sampling,
                      Arena *arena)
{
    const Filter *filter = &sampling->filter;
    const Ratio ratio =
        reduced((int64_t)source.span * output.pitch, (int64_t)output.span * source.pitch);
    const bool stretches =
        sampling->antialias && ratio.above > ratio.below && filter->shape != AREA;
    const Ratio stretch = stretches ? ratio : (Ratio){1, 1};
    const Ratio radius = filter->shape == AREA
                             ? (Ratio){ratio.above + ratio.below, 2 * ratio.below}
                             : (Ratio){filter->support * stretch.above, stretch.below};
    const Positions positions = positions_of(source, output, sampling);
    const int64_t unit = positions.unit, reach = ceiling_divided(radius.above * unit, radius.below);
    const int reached =
        (int)clipped(ceiling_divided(2 * radius.above, radius.below), 1, INT32_MAX / 2);
    const int taps = table->taps = min_int(reached, source.length),
              each = sampling->repeats_edges ? reached : taps;
    double *all = allocate(arena, (uint64_t)output.length * (uint64_t)each, sizeof(double));

    for (int i = 0; i < output.length; i++) {
        const int64_t at = position(&positions, i), lowest = floor_divided(at - reach, unit) + 1;
        const int64_t first =
            sampling->repeats_edges ? lowest : clipped(lowest, 0, source.length - taps);
        double *distances = all + (size_t)i * (size_t)each;
        for (int k = 0; k < each; k++)
            distances[k] = (double)(llabs((first + k) * unit - at) * stretch.below);
        table->first[i] = (int32_t)first;
    }
    const size_t weighed = (size_t)output.length * (size_t)each,
                 count = (size_t)output.length * (size_t)taps;
    const double divisor = (double)(unit * stretch.above);
    for (size_t i = 0; i < weighed; i++) all[i] /= divisor;
    weigh_distances(all, weighed, filter, (double)radius.above / (double)radius.below,
                    (double)ratio.above / (double)ratio.below);
    table->shares = all =
        sampling->repeats_edges ? repeat_edges(table, all, reached, source.length, arena) : all;
    for (double *shares = all; shares < all + count; shares += taps) {
        double total = 0;
        for (int k = 0; k < taps; k++) total += shares[k];
        for (int k = 0; k < taps && total != 1; k++) shares[k] /= total;
    }
    trim(table);
}

static void mirror(Shares *table, int length)
{
    for (int i = 0, j = table->outputs - 1; i <= j; i++, j--) {
        const int32_t near = table->first[i], far = table->first[j];
        table->first[i] = length - table->taps - far;
        table->first[j] = length - table->taps - near;
    }
    for (size_t i = 0, j = table->shares ? (size_t)table->outputs * (size_t)table->taps - 1 : 0;
         i < j; i++, j--) {
        const double near = table->shares[i];
        table->shares[i] = table->shares[j];
        table->shares[j] = near;
    }
}

Shares *shares_of(Tables *tables, int axis, int from, int to)
{
    if (tables->made[axis][from][to]) return tables->made[axis][from][to];
    const Lattice source = tables->lattices[axis][from], output = tables->lattices[axis][to];
    Shares *table = allocate(&tables->arena, 1, sizeof(Shares));
    *table = (Shares){.outputs = output.length,
                      .taps = 1,
                      .first = allocate(&tables->arena, (size_t)output.length, sizeof(int32_t))};
    if (source.span == output.span && source.pitch == output.pitch && source.phase == output.phase)
        for (int i = 0; i < output.length; i++) table->first[i] = min_int(i, source.length - 1);
    else if (tables->sampling.filter.shape == NEAREST)
        pick_nearest(table->first, source, output, &tables->sampling);
    else
        share_out(table, source, output, &tables->sampling, &tables->arena);
    if (tables->sampling.mirrored[axis]) mirror(table, source.length);
    return tables->made[axis][from][to] = table;
}
