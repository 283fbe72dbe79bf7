/* NumPy's arrays without a call into Python. A small batch makes and reads hundreds of them. */
#pragma once
#define NPY_NO_DEPRECATED_API NPY_2_0_API_VERSION
#include <numpy/arrayobject.h>

/* `np.empty(count, dtype)`, or with `columns` above 0, `np.empty((count, columns), dtype)`. */
static inline PyObject *new_table(Py_ssize_t count, Py_ssize_t columns, PyObject *dtype) {
    PyArray_Descr *type;
    npy_intp shape[] = {count, columns};
    if (PyArray_ImportNumPyAPI() < 0 || !PyArray_DescrConverter(dtype, &type)) return NULL;
    return PyArray_NewFromDescr(&PyArray_Type, type, columns ? 2 : 1, shape, NULL, NULL, 0, NULL);
}

static inline PyObject *new_array(Py_ssize_t count, PyObject *dtype) { return new_table(count, 0, dtype); }

typedef struct {
    void *data;
    Py_ssize_t itemsize, nbytes;
} ArrayMemory;

/* Returns -1, with an exception, for anything but a contiguous array. */
static inline int read_memory(PyObject *object, ArrayMemory *memory) {
    PyArrayObject *array = (PyArrayObject *)object;
    if (PyArray_ImportNumPyAPI() < 0) return -1;
    if (!PyArray_Check(object) || !PyArray_IS_C_CONTIGUOUS(array)) {
        PyErr_SetString(PyExc_ValueError, "expected a contiguous array");
        return -1;
    }
    *memory = (ArrayMemory){PyArray_DATA(array), PyArray_ITEMSIZE(array), PyArray_ITEMSIZE(array)};
    for (int axis = 0; axis < PyArray_NDIM(array); axis++) memory->nbytes *= PyArray_DIM(array, axis);
    return 0;
}

/* `np.ascontiguousarray`, for an array. */
static inline PyObject *contiguous(PyObject *object) {
    if (PyArray_ImportNumPyAPI() < 0) return NULL;
    if (PyArray_Check(object) && PyArray_IS_C_CONTIGUOUS((PyArrayObject *)object)) return Py_NewRef(object);
    return PyArray_FROM_OF(object, NPY_ARRAY_C_CONTIGUOUS);
}
