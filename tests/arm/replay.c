/* Binds and runs the recorded plans, and compares every output byte, and the gaps between the rows.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "cases.h"

/* An odd gap before each row and after the last gives the rows every alignment. */
enum { GAP = 19, FILLER = 0xa5 };

typedef struct {
    Planes planes;
    uint8_t *memory;
    size_t bytes;
} Frame;

static void *allocated(void *memory)
{
    if (memory) return memory;
    perror("replay");
    exit(EXIT_FAILURE);
}

/* Without `packed` bytes the rows hold filler too. */
static Frame new_frame(const Shapes *shapes, const char *packed)
{
    Frame frame = {.bytes = GAP};
    for (int p = 0; p < shapes->count; p++)
        frame.bytes += (size_t)(shapes->rows[p] * (shapes->row_bytes[p] + GAP));
    frame.memory = memset(allocated(malloc(frame.bytes)), FILLER, frame.bytes);

    uint8_t *row = frame.memory + GAP;
    for (int p = 0; p < shapes->count; p++) {
        frame.planes.data[p] = row;
        frame.planes.stride[p] = shapes->row_bytes[p] + GAP;
        for (int y = 0; y < shapes->rows[p]; y++, row += frame.planes.stride[p]) {
            if (!packed) continue;
            memcpy(row, packed, (size_t)shapes->row_bytes[p]);
            packed += shapes->row_bytes[p];
        }
    }
    return frame;
}

static bool gives_expected_bytes(const Case *test, const Program *program)
{
    const Frame source = new_frame(&program->source, test->source_bytes);
    const Frame expected = new_frame(&program->output, test->expected_bytes);
    const Frame output = new_frame(&program->output, NULL);
    Workspace *workspace = allocated(new_workspace(program));
    for (int slice = 0; slice < test->slices; slice++)
        run_program(workspace, &source.planes, &output.planes, slice, test->slices);
    free_workspace(workspace);
    const bool same = memcmp(output.memory, expected.memory, output.bytes) == 0;
    free(output.memory);
    free(expected.memory);
    free(source.memory);
    return same;
}

/* Returns NULL if the case passes, or else what it needs. */
static const char *replay(const Case *test)
{
    Plan plan = test->plan;
    if (!find_backend(test->backend, &plan.backend)) return "a backend that this CPU runs";

    jmp_buf failure;
    if (setjmp(failure)) return "more memory";
    Program program = {.source = test->source, .output = test->output};
    Tables tables = test->tables;
    Arena arena = tables.arena = (Arena){.failure = &failure};
    const char *fault = check_plan(&plan);
    if (!fault) fault = bind_program(&program, &plan, &tables, &arena);
    free_arena(&tables.arena);
    if (!fault && !gives_expected_bytes(test, &program)) fault = "the same bytes as NumPy";
    free_arena(&arena);
    return fault;
}

/* Whether it turns a plane as the portable loops do, which the tests in Python hold to NumPy. */
static bool turns_rightly(const Backend *backend, bool transposes, int width, int height, int bytes)
{
    const Shapes in = {1, {transposes ? width : height}, {(transposes ? height : width) * bytes}},
                 out = {1, {height}, {width * bytes}};
    const Backend backends[2] = {*backend, portable_backend()};
    const Frame source = new_frame(&in, NULL),
                made[2] = {new_frame(&out, NULL), new_frame(&out, NULL)};
    for (size_t i = 0; i < source.bytes; i++) source.memory[i] = (uint8_t)(i * 2654435761u >> 13);
    for (int i = 0; i < 2; i++) {
        const Turn turn = {source.planes.data[0],
                           made[i].planes.data[0],
                           source.planes.stride[0],
                           made[i].planes.stride[0],
                           width,
                           height,
                           bytes};
        (transposes ? backends[i].transpose : backends[i].mirror)(&turn);
    }
    const bool same = memcmp(made[0].memory, made[1].memory, made[0].bytes) == 0;
    free(made[1].memory);
    free(made[0].memory);
    free(source.memory);
    return same;
}

static int count_wrong_turns(void)
{
    Backend found[MAX_BACKENDS];
    find_backends(found);
    int wrong = 0;
    for (int bytes = 1; bytes <= 8; bytes++)
        for (int width = 1; width < 100; width += 7)
            for (int transposes = 0; transposes < 2; transposes++)
                if (!turns_rightly(&found[0], transposes, width, 140 - width, bytes)) {
                    printf("FAILED a turn of %d pixels of %d bytes\n", width, bytes);
                    wrong++;
                }
    return wrong;
}

int main(void)
{
    int failed = 0;
    for (const Case *test = cases; test < cases + case_count; test++) {
        const char *fault = replay(test);
        if (!fault) continue;
        printf("FAILED %s: needs %s\n", test->name, fault);
        failed++;
    }
    printf("%d passed, %d failed\n", case_count - failed, failed);
    return failed + count_wrong_turns() ? EXIT_FAILURE : EXIT_SUCCESS;
}
