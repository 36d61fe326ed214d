/* turn(backend, source, output, transposes). */
#include "objects.h"

static bool is_plane(const Py_buffer *view)
{
    return view->ndim == 3 && view->itemsize == 1 && (view->shape[2] == 1 || view->strides[2] == 1)
           && (view->shape[1] == 1 || view->strides[1] == view->shape[2]);
}

static bool turn_views(const Backend *backend, const Py_buffer *in, const Py_buffer *out,
                       bool transposes)
{
    if (!is_plane(in) || !is_plane(out) || in->shape[transposes] != out->shape[0]
        || in->shape[!transposes] != out->shape[1] || in->shape[2] != out->shape[2])
        return PyErr_Format(PyExc_ValueError, "these planes are no turn of each other");
    const Turn turn = {in->buf,       out->buf,      in->strides[0], out->strides[0],
                       out->shape[1], out->shape[0], out->shape[2]};
    PyThreadState *thread = PyEval_SaveThread();
    (transposes ? backend->transpose : backend->mirror)(&turn);
    PyEval_RestoreThread(thread);
    return true;
}

PyObject *turn_plane(PyObject *Py_UNUSED(module), PyObject *args)
{
    const char *name;
    PyObject *source, *output;
    int transposes;
    Backend backend;
    if (!PyArg_ParseTuple(args, "sOOp", &name, &source, &output, &transposes)) return NULL;
    if (!find_backend(name, &backend))
        return PyErr_Format(PyExc_ValueError, "a turn needs a backend that this CPU runs");
    Py_buffer in, out;
    if (PyObject_GetBuffer(source, &in, PyBUF_STRIDES) < 0) return NULL;
    bool is_done = PyObject_GetBuffer(output, &out, PyBUF_STRIDES | PyBUF_WRITABLE) == 0;
    if (is_done) {
        is_done = turn_views(&backend, &in, &out, transposes);
        PyBuffer_Release(&out);
    }
    PyBuffer_Release(&in);
    return is_done ? Py_NewRef(Py_None) : NULL;
}
