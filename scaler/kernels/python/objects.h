/* What the files of the module scaler._native share. */
#ifndef SCALER_OBJECTS_H
#define SCALER_OBJECTS_H

#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>

#include "../bind/bind.h"

/* Without a GIL, an object that changes is locked for that time. */
#ifndef Py_GIL_DISABLED
#undef Py_BEGIN_CRITICAL_SECTION
#undef Py_END_CRITICAL_SECTION
#define Py_BEGIN_CRITICAL_SECTION(object) {
#define Py_END_CRITICAL_SECTION() }
#endif

enum { MAX_IDLE = 64 };

typedef struct {
    PyObject_HEAD
    Tables tables;
} TablesObject;

typedef struct {
    PyObject_HEAD
    Program program;
    PyObject *plan;            /* which holds some of its tables */
    Arena arena;               /* and this the rest */
    Workspace *idle[MAX_IDLE]; /* guarded by the GIL, or a critical section */
    int idle_count;
} ProgramObject;

extern PyType_Spec tables_spec, plan_spec, program_spec;
extern PyTypeObject *tables_type, *program_type;

/* From `objects`, or else from a tuple. PyArg_ParseTuple would take longer than a small table does.
 */
bool parse_ints(PyObject *const *objects, PyObject *tuple, int count, int *values);

PyObject *turn_plane(PyObject *module, PyObject *args);

bool parse_step(PyObject *fields, Step *step, Arena *arena);

/* A converter for "O&". */
int parse_quantization(PyObject *object, void *quantization);

static inline void free_object(PyObject *object)
{
    PyObject *type = (PyObject *)Py_TYPE(object);
    PyObject_Free(object);
    Py_DECREF(type);
}

#define METHOD(function) ((PyCFunction)(void (*)(void))(function))

#endif
