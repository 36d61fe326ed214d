/* A stage makes rows of samples from the rows of earlier stages. scaler/plan/stages.py defines each
 * operation; bind/bind.c fills in these structures. */
#ifndef SCALER_STAGE_H
#define SCALER_STAGE_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
    MAX_INPUTS = 4,
    MAX_PLANES = 4,
    MAX_WIDTH = 1 << 25,   /* samples */
    MAX_BATCH = 32,        /* rows that one kernel call may write */
    BOTH_ROWS = 2,         /* that OP_LERP_BOTH makes for each load of its tables */
    GATHER_ROWS = 3,       /* likewise for a gather or a horizontal lerp */
    WIDE_BITS = 30,        /* the fraction bits of wide weights that are less than two */
    MOST_FOLDED = 64,      /* taps */
    LANE_BYTES = 16,       /* the reach of a byte shuffle */
    MAX_VECTOR_BYTES = 64, /* tables and scratch rows are padded to this */
    BLOCK_ROOM = 256,      /* bytes that a ring has for a row, however short it is */
    RING_SLACK = 256,      /* bytes after a ring's last row, which a kernel may load and ignore */
};

typedef enum { U8, I16, U16, I32, F32, F64, SAMPLE_TYPE_COUNT } SampleType;

typedef enum {
    OP_READ,
    OP_GATHER,
    OP_PICK,
    OP_LERP_ACROSS,
    OP_LERP_DOWN,
    OP_SUM_ACROSS,
    OP_SUM_DOWN,
    OP_FLOAT_ACROSS,
    OP_FLOAT_DOWN,
    OP_MIX,
    OP_INTERLEAVE,
    OP_SHIFT,
    OP_MULTIPLY,
    OP_DIVIDE,
    OP_TONE_MAP,
    OP_LOOK_UP,
    OP_TRANSFER,
    OP_DITHER,
    /* Only vector backends have these shortcuts. */
    OP_LERP_BOTH,   /* both lerps, for shrinking so far that no source row serves twice */
    OP_LERP_STRIPS, /* both lerps, for enlarging, and for shrinking by less than half */
    OP_HALVE,       /* both lerps, at exactly half the width and height */
    OP_SUM_FOLDED,  /* a vertical sum straight from a plane, whose weights are mostly symmetric */
    OP_SUM_HALVED,  /* a horizontal sum of words, at exactly half the width */
    OP_FLOAT_PAIRS, /* a horizontal sum of two single floats, which skips most samples */
    OP_MIX_PIXELS,  /* the mixes that make RGB from YUV, and their interleave */
    OP_MIX_PACKED,  /* a mix of each pixel's three or four bytes, with no gathers before it */
    OP_SWIZZLE,     /* a gather that reorders the three or four bytes of every pixel */
    OP_COPY,        /* a pick of every row in turn */
    OP_COUNT
} Operation;

/* The input rows that a kernel call gets. */
typedef enum {
    SAME_ROWS, /* for each output row in turn, that row of each input */
    SAME_TAPS, /* the taps that its output rows share */
    OWN_TAPS,  /* the taps of each output row, weight_pitch apart */
    ALL_TAPS,  /* all the rows from its first output's first tap to its last output's last */
} Pull;

typedef struct {
    Pull pull;
    enum { NO_TABLE, PICKS, LERPS, SUMS } table; /* what it takes of a geometry's tables */
    bool is_horizontal;
    bool is_bound;  /* no plan has it: binding puts it in place of other steps */
    bool in_blocks; /* its vector kernel takes a whole block of the shortest row; see is_cramped */
} Traits;

static const Traits TRAITS[OP_COUNT] = {
    [OP_READ] = {.table = PICKS},
    [OP_GATHER] = {SAME_ROWS, PICKS, .is_horizontal = true},
    [OP_PICK] = {SAME_TAPS, .table = PICKS},
    [OP_LERP_ACROSS] = {SAME_ROWS, LERPS, .is_horizontal = true},
    [OP_LERP_DOWN] = {SAME_TAPS, LERPS, .in_blocks = true},
    [OP_SUM_ACROSS] = {SAME_ROWS, SUMS, .is_horizontal = true},
    [OP_SUM_DOWN] = {SAME_TAPS, SUMS, .in_blocks = true},
    [OP_FLOAT_ACROSS] = {SAME_ROWS, SUMS, .is_horizontal = true},
    [OP_FLOAT_DOWN] = {SAME_TAPS, .table = SUMS},
    [OP_MIX] = {.in_blocks = true},
    [OP_INTERLEAVE] = {.in_blocks = true},
    [OP_SHIFT] = {.in_blocks = true},
    [OP_DITHER] = {.in_blocks = true},
    [OP_LERP_BOTH] = {OWN_TAPS, LERPS, .is_bound = true},
    [OP_LERP_STRIPS] = {ALL_TAPS, LERPS, .is_bound = true},
    [OP_HALVE] = {OWN_TAPS, LERPS, .is_bound = true},
    [OP_SUM_FOLDED] = {OWN_TAPS, SUMS, .is_bound = true},
    [OP_SUM_HALVED] = {SAME_ROWS, SUMS, .is_horizontal = true, .is_bound = true},
    [OP_FLOAT_PAIRS] = {SAME_ROWS, SUMS, .is_horizontal = true, .is_bound = true},
    [OP_MIX_PIXELS] = {.in_blocks = true},
    [OP_MIX_PACKED] = {.in_blocks = true},
    [OP_SWIZZLE] = {.is_bound = true},
    [OP_COPY] = {.is_bound = true},
};

/* How many bytes from an offset on a gather loads. */
typedef enum {
    LANE = LANE_BYTES,
    ONE_VECTOR = MAX_VECTOR_BYTES,
    TWO_VECTORS = 2 * MAX_VECTOR_BYTES
} Reach;

typedef struct {
    void *data;
    size_t bytes;
} Table;

/* Moves bytes along a row. Plain loops go by `places`. For vector code, each 16 output bytes are
 * the OR of `windows` shuffled loads. */
typedef struct {
    Table places; /* int32: where each byte comes from; for a lerp, each sample's two sources */
    int windows;
    Table offsets;  /* int32 [windows][lanes] */
    Table shuffles; /* uint8 [windows][lanes][16]; 0x80 selects zero */
    /* With 64-byte vectors, a longer reach may serve four lanes: there is then an offset for each
     * vector, and `spreads` says which 32-bit piece goes where. */
    Reach reach;
    Table spreads; /* uint8 [offsets][16] */
    /* If it takes every second or fourth byte from `start` on, vector code needs no table. */
    int stride, start;
    int opaque; /* bits to set in every four bytes, for an alpha that the input lacks */
} Gather;

/* From a plane's words to 15 bits: clamp(word >> right, 0, high) << left. A `high` of 0 means no
 * cast.
 */
typedef struct {
    int right, high, left;
} Cast;

/* Two taps on either axis, or on both. */
typedef struct {
    Gather gather;      /* fetches the horizontal pairs */
    Table across, down; /* int16: a weight for each sample of a row, and for each row */
    int shift;          /* the fraction bits that the vertical one drops */
    bool short_weights; /* those across are two bytes that sum to 128 */
    bool shares_loads;  /* OP_LERP_STRIPS: one window serves a lane of bytes, or two of words */
    Cast cast;          /* OP_LERP_ACROSS: of each word that it fetches */
} Lerp;

/* clamp((sum + bias) >> shift, low, high). Unless it is wide, it has 16-bit weights, padded to an
 * even count, and wraps at 32 bits. */
typedef struct {
    Table weights;
    bool wide;
    int64_t bias;
    int shift, low, high;
    bool short_weights; /* a vertical sum's may fit bytes, row by row */
    bool is_lerp;       /* a wide one's two weights are not negative, and sum to 2^WIDE_BITS */
    struct {
        int from, to;
    } regular; /* OP_SUM_HALVED: the samples that have the middle one's weights */
    struct {
        int pairs; /* of taps; 0 if the sum is not of this kind */
        Table offsets, spreads;
    } permuted; /* see vector/permuted.h */
} Sum;

typedef struct {
    int channels;
    Table weights;   /* int16: four pairs; see vector/pixels.h */
    Table roundings; /* int32: each channel's bias and shift */
} PixelMix;

/* Takes `channels` of each `step` bytes, from the `offset`th on. */
typedef struct {
    int offset, channels, step;
    Table values;  /* 256 samples for each channel */
    Table formula; /* float: each channel's mean and std, if the values follow from them */
} LookUp;

/* As in scaler/plan/transfers.py. */
enum {
    CURVE_OCTAVES = 48,
    CURVE_BITS = 8,
    CURVE_LINES = (CURVE_OCTAVES << CURVE_BITS) + 2,
    TABLED_LEVELS = 4096
};

typedef struct {
    int input_white, white;
    Table curve;     /* float [CURVE_LINES][2], or empty */
    Table of_levels; /* float [TABLED_LEVELS]: every result, if the input has no more levels */
} Transfer;

/* A row of thresholds repeats after a number of samples that suits any vector and any pixel. */
enum { DITHER_ROWS = 16, DITHER_PERIOD = 192, DITHER_PITCH = DITHER_PERIOD + MAX_VECTOR_BYTES };

typedef struct {
    int bits, high;   /* its input is clamped to 0 and `high` */
    Table thresholds; /* int16 [DITHER_ROWS][DITHER_PITCH] */
} Dither;

typedef struct {
    Operation op;
    SampleType type, input_type;
    int width, input_width; /* in samples */
    int height;
    int inputs[MAX_INPUTS], input_count;

    /* The rows of OP_READ lie in a source plane, where `first` says. Those of any other stage with
     * a plane lie in the output, from row y on. The rest (plane -1) live in a ring of scratch rows.
     */
    int plane, x, y;
    int ring;
    int batch;
    int joinable; /* rows that may go as one long row, if its planes have no gaps between them */
    int group;    /* outputs that draw on the same stages advance together */

    /* Each output draws on `taps` input rows, or on so many samples that lie `step` apart. */
    Table first; /* int32: the first of them */
    int taps, step;

    Dither dither; /* of OP_DITHER; or of a vector OP_LERP_DOWN or OP_MIX_PIXELS that ends in one */

    union {
        Gather gather;
        Lerp lerp;
        Sum sum; /* also of a mix, whose taps are its inputs, or the bytes of a pixel */
        PixelMix pixels;
        LookUp look_up;
        Transfer transfer;
        struct {
            Table shares; /* of the samples' type: [outputs][taps] */
            Table tiles;  /* int32: the starts of runs of four input samples, which cover all that
                             are used */
        } floats;
        struct {
            Table shares; /* float [2][width] */
            Table runs;   /* int32: the outputs from which a lane makes four */
            int rest;     /* the first output that no run is sure to make */
        } pairs;
        struct {
            int bits; /* to the right */
        } shift;
        struct {
            int transparent, high;
        } divide;
        struct {
            Table tables;       /* ToneTables */
            Table display_gain; /* float: HLG's */
        } tone;
    };
} Stage;

/* As in scaler/plan/tone.py. */
enum {
    SIGNAL_STEPS = 4096,
    LOWEST_OCTAVE = -24,
    OCTAVE_BITS = 9,
    LIGHT_PLACES = 30 << OCTAVE_BITS
};

typedef struct {
    float zeros[3], to_signal[3][3], light[SIGNAL_STEPS + 2], luminance[3],
        curve_gain[LIGHT_PLACES], to_709[3][2];
    int16_t levels[LIGHT_PLACES];
} ToneTables;

/* One kernel call: write `count` rows, the first of which is row y of the stage. The operation's
 * Pull says what `in` has. OP_LERP_BOTH gets the taps of 2 BOTH_ROWS - 1 more rows, to prefetch. */
typedef struct {
    const uint8_t **in;
    uint8_t **out;
    int y, count;
    ptrdiff_t in_ahead,
        out_ahead; /* from these rows to the next call's, where they are a plane's */
    void *columns; /* for a horizontal sum: MAX_VECTOR_BYTES for each input sample, and for `step`
                      more */
} Rows;

typedef void (*Kernel)(const Stage *stage, const Rows *rows);

/* A plane's pixels on their way to another, whose width and height these are. Strides may be
 * negative. */
typedef struct {
    const uint8_t *in;
    uint8_t *out;
    ptrdiff_t in_stride, out_stride, width, height, pixel_bytes;
} Turn;

typedef void (*TurnKernel)(const Turn *turn);

static inline int sample_bytes(SampleType type)
{
    return type == U8 ? 1 : type == F64 ? 8 : type == I32 || type == F32 ? 4 : 2;
}

/* What 16-bit weights can weigh. */
static inline bool is_narrow(SampleType type) { return type == U8 || type == I16; }

static inline bool is_float(SampleType type) { return type == F32 || type == F64; }

static inline int min_int(int a, int b) { return a < b ? a : b; }

static inline int max_int(int a, int b) { return a > b ? a : b; }

static inline size_t round_up(size_t n, size_t unit) { return (n + unit - 1) / unit * unit; }

/* How many weights a sum or a lerp has for each output. */
static inline int weight_pitch(const Stage *stage)
{
    return TRAITS[stage->op].table != LERPS && stage->sum.wide ? stage->taps
                                                               : (stage->taps + 1) & ~1;
}

/* The samples, or the pixels, that a kernel `in_blocks` takes at a time. */
static inline int block_length(const Stage *stage, int vector_bytes)
{
    if (stage->op == OP_INTERLEAVE) return vector_bytes / sample_bytes(stage->type);
    const bool is_sum = stage->op == OP_SUM_DOWN || stage->op == OP_MIX;
    const bool is_half = is_sum ? stage->sum.wide && stage->taps
                                : stage->op == OP_SHIFT || stage->op == OP_MIX_PIXELS;
    return vector_bytes >> is_half;
}

/* Whether a block passes the end of its rows, which must then lie in rings. */
static inline bool is_cramped(const Stage *stage, int input_width, int vector_bytes)
{
    return TRAITS[stage->op].in_blocks
           && min_int(stage->width, input_width) < block_length(stage, vector_bytes);
}

/* The outputs that a stage with both lerps makes at a time. */
static inline int block_width(const Stage *stage, int vector_bytes)
{
    return stage->op == OP_LERP_STRIPS ? 2 * vector_bytes : vector_bytes;
}

/* The bytes that a gather makes for a row; a horizontal lerp gathers two for each sample. */
static inline int gathered_bytes(const Stage *stage)
{
    return stage->width * sample_bytes(stage->type);
}

static inline size_t gathered_lanes(const Stage *stage)
{
    return round_up((size_t)gathered_bytes(stage), MAX_VECTOR_BYTES) / LANE_BYTES;
}

#endif
