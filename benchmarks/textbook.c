/* Scaling one 8-bit plane as a first attempt would: pixel by pixel, in floating point. */

#include <stddef.h>
#include <stdint.h>

typedef struct {
    uint8_t *pixels;
    ptrdiff_t stride;
    int width, height, channels;
} Plane;

/* Where an output pixel falls along one axis. */
typedef struct {
    int before, after, nearest;
    float fraction;
} Place;

static inline Place locate(int index, int source, int output)
{
    float at = (index + 0.5f) * source / output - 0.5f;
    if (at < 0) at = 0;
    int before = (int)at;
    int after = before + 1 < source ? before + 1 : before;
    return (Place){before, after, (int)(at + 0.5f), at - before};
}

static inline uint8_t *pixel(Plane plane, int x, int y)
{
    return plane.pixels + y * plane.stride + x * plane.channels;
}

static inline void copy_nearest(Plane source, Place x, Place y, uint8_t *out)
{
    const uint8_t *nearest = pixel(source, x.nearest, y.nearest);
    for (int c = 0; c < source.channels; c++) out[c] = nearest[c];
}

static inline void blend(Plane source, Place x, Place y, uint8_t *out)
{
    const uint8_t *top_left = pixel(source, x.before, y.before);
    const uint8_t *top_right = pixel(source, x.after, y.before);
    const uint8_t *bottom_left = pixel(source, x.before, y.after);
    const uint8_t *bottom_right = pixel(source, x.after, y.after);
    for (int c = 0; c < source.channels; c++) {
        float top = top_left[c] + (top_right[c] - top_left[c]) * x.fraction;
        float bottom = bottom_left[c] + (bottom_right[c] - bottom_left[c]) * x.fraction;
        out[c] = (uint8_t)(top + (bottom - top) * y.fraction + 0.5f);
    }
}

void fill_table(Place *table, int source, int output)
{
    for (int i = 0; i < output; i++) table[i] = locate(i, source, output);
}

void nearest(Plane source, Plane output)
{
    for (int y = 0; y < output.height; y++)
        for (int x = 0; x < output.width; x++)
            copy_nearest(source, locate(x, source.width, output.width),
                         locate(y, source.height, output.height), pixel(output, x, y));
}

void bilinear(Plane source, Plane output)
{
    for (int y = 0; y < output.height; y++)
        for (int x = 0; x < output.width; x++)
            blend(source, locate(x, source.width, output.width),
                  locate(y, source.height, output.height), pixel(output, x, y));
}

void nearest_with_tables(Plane source, Plane output, const Place *columns, const Place *rows)
{
    for (int y = 0; y < output.height; y++)
        for (int x = 0; x < output.width; x++)
            copy_nearest(source, columns[x], rows[y], pixel(output, x, y));
}

void bilinear_with_tables(Plane source, Plane output, const Place *columns, const Place *rows)
{
    for (int y = 0; y < output.height; y++)
        for (int x = 0; x < output.width; x++)
            blend(source, columns[x], rows[y], pixel(output, x, y));
}
