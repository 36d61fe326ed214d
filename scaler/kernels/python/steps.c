/* Reads a plan's step from a dict, whose keys are the names of its members in bind/bind.h. */
#include "objects.h"

typedef enum { INT, INT64, FLAG, INTS, TABLE, QUANTIZATION } Kind;

typedef struct {
    const char *name;
    int op; /* the one that may have it, since operations share their room in a stage */
    Kind kind;
    size_t offset, bytes;
} Field;

enum { ANY = -1 };

#define FIELD(op, member, kind) \
    { \
#member, op, kind, offsetof(Step, member), sizeof(((Step *)0)->member) \
    }

static const Field FIELDS[] = {
    FIELD(ANY, stage.op, INT),
    FIELD(ANY, stage.type, INT),
    FIELD(ANY, stage.inputs, INTS),
    FIELD(ANY, stage.input_count, INT),
    FIELD(ANY, stage.group, INT),
    FIELD(ANY, stage.plane, INT),
    FIELD(ANY, stage.step, INT),
    FIELD(ANY, grid, INTS),
    FIELD(ANY, channels, INT),
    FIELD(ANY, source, INT),
    FIELD(ANY, offsets, INTS),
    FIELD(ANY, quantization, QUANTIZATION),
    FIELD(ANY, low, INT),
    FIELD(ANY, high, INT),
    FIELD(ANY, place.grid, INTS),
    FIELD(ANY, place.step, INT),
    FIELD(OP_MIX, stage.taps, INT),
    FIELD(OP_MIX, stage.sum.weights, TABLE),
    FIELD(OP_MIX, stage.sum.wide, FLAG),
    FIELD(OP_MIX, stage.sum.bias, INT64),
    FIELD(OP_MIX, stage.sum.shift, INT),
    FIELD(OP_MIX, stage.sum.low, INT),
    FIELD(OP_MIX, stage.sum.high, INT),
    FIELD(OP_MIX_PIXELS, stage.pixels.channels, INT),
    FIELD(OP_MIX_PIXELS, stage.pixels.weights, TABLE),
    FIELD(OP_MIX_PIXELS, stage.pixels.roundings, TABLE),
    FIELD(OP_GATHER, stage.gather.opaque, INT),
    FIELD(OP_LERP_ACROSS, stage.lerp.cast.right, INT),
    FIELD(OP_LERP_ACROSS, stage.lerp.cast.high, INT),
    FIELD(OP_LERP_ACROSS, stage.lerp.cast.left, INT),
    FIELD(OP_SHIFT, stage.shift.bits, INT),
    FIELD(OP_DIVIDE, stage.divide.transparent, INT),
    FIELD(OP_DIVIDE, stage.divide.high, INT),
    FIELD(OP_TONE_MAP, stage.tone.tables, TABLE),
    FIELD(OP_TONE_MAP, stage.tone.display_gain, TABLE),
    FIELD(OP_LOOK_UP, stage.look_up.offset, INT),
    FIELD(OP_LOOK_UP, stage.look_up.channels, INT),
    FIELD(OP_LOOK_UP, stage.look_up.step, INT),
    FIELD(OP_LOOK_UP, stage.look_up.values, TABLE),
    FIELD(OP_LOOK_UP, stage.look_up.formula, TABLE),
    FIELD(OP_TRANSFER, stage.transfer.input_white, INT),
    FIELD(OP_TRANSFER, stage.transfer.white, INT),
    FIELD(OP_TRANSFER, stage.transfer.curve, TABLE),
    FIELD(OP_TRANSFER, stage.transfer.of_levels, TABLE),
    FIELD(ANY, stage.dither.bits, INT),
    FIELD(ANY, stage.dither.high, INT),
    FIELD(ANY, stage.dither.thresholds, TABLE),
};

/* The copy is aligned, and out of the reach of Python once it is checked. */
static bool copy_table(PyObject *object, Table *table, Arena *arena)
{
    Py_buffer view;
    if (PyObject_GetBuffer(object, &view, PyBUF_SIMPLE) < 0) return false;
    *table = (Table){try_to_allocate(arena, (size_t)view.len, 1), (size_t)view.len};
    if (table->data && view.len) memcpy(table->data, view.buf, table->bytes);
    PyBuffer_Release(&view);
    return table->data || PyErr_NoMemory();
}

static bool parse_value(PyObject *value, const Field *field, void *member, Arena *arena)
{
    switch (field->kind) {
    case INT: return PyArg_Parse(value, "i", member);
    case INT64: return (*(int64_t *)member = PyLong_AsLongLong(value)) != -1 || !PyErr_Occurred();
    case FLAG: *(bool *)member = value == Py_True; return true;
    case TABLE: return copy_table(value, member, arena);
    case QUANTIZATION: return parse_quantization(value, member);
    case INTS: break;
    }
    if (!PyTuple_Check(value) || (size_t)PyTuple_Size(value) > field->bytes / sizeof(int))
        return PyErr_Format(PyExc_TypeError, "%s must be a short tuple", field->name);
    return parse_ints(NULL, value, (int)PyTuple_Size(value), member);
}

bool parse_step(PyObject *fields, Step *step, Arena *arena)
{
    if (!PyDict_Check(fields)) return PyErr_Format(PyExc_TypeError, "a step must be a dict");
    step->stage.plane = -1;
    Py_ssize_t found = 0;
    for (const Field *field = FIELDS; field < FIELDS + sizeof FIELDS / sizeof *FIELDS; field++) {
        const Operation op = step->stage.op == OP_MIX_PACKED ? OP_MIX : step->stage.op;
        PyObject *value = field->op == ANY || field->op == (int)op
                              ? PyDict_GetItemString(fields, field->name)
                              : NULL;
        if (value && !parse_value(value, field, (char *)step + field->offset, arena)) return false;
        found += value != NULL;
    }
    return found == PyDict_Size(fields)
           || PyErr_Format(PyExc_ValueError, "a step has a field that its operation lacks");
}
