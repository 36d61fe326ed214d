/* A geometry's tables and weights. scaler/plan/tables.py and arithmetic.py are their specification,
 * which these files follow operation by operation, so that every double is rounded alike. */
#ifndef SCALER_TABLES_H
#define SCALER_TABLES_H

#include "arena.h"

enum { ACROSS, DOWN, AXES };
enum { LATTICES = 5 };

enum { MOST_SUPPORT = 3 };

/* A row of FILTERS in scaler/plan/filters.py. */
typedef struct {
    enum { NEAREST, AREA, POLYNOMIAL, SINC } shape;
    int support;
    struct {
        double origin, a, b, c, d;
    } pieces[MOST_SUPPORT];
} Filter;

typedef struct {
    Filter filter;
    enum { CENTER, ORIGIN, CORNERS } align;
    enum { HALF_UP, HALF_DOWN, FLOOR } rounding;
    bool antialias, repeats_edges, mirrored[AXES];
} Sampling;

typedef struct {
    int span, length, pitch, phase, start;
} Lattice;

typedef struct {
    bool is_lerp;
    int dropped, narrow_bits;
    double tolerance;
} Quantization;

typedef struct Weights {
    int32_t *values; /* [outputs][taps] */
    int shift;
    bool wide;
    Quantization quantization;
    struct Weights *next; /* of the same shares */
} Weights;

typedef struct {
    int outputs, taps;
    int32_t *first;
    double *shares; /* [outputs][taps]; NULL for one tap */
    Weights *weights;
} Shares;

/* Each is made when it is first needed. */
typedef struct {
    Sampling sampling;
    Lattice lattices[AXES][LATTICES];
    Shares *made[AXES][LATTICES][LATTICES];
    Arena arena;
} Tables;

/* Whether no arithmetic on it can overflow. */
bool is_sound(const Lattice *lattice);

Shares *shares_of(Tables *tables, int axis, int source, int output);

/* The shares must have at least two taps, and a lerp's exactly two. */
const Weights *weights_of(Shares *shares, Quantization quantization, Arena *arena);

/* To the nearest whole number, and a half to the even one, without a call to the maths library. */
static inline double nearest_whole(double x) { return x + 0x1.8p52 - 0x1.8p52; }

#endif
