/* The C reader, for Python, which has no fences. Records cross as bytes, and are decoded on the other side.
 *
 * The interpreter's lock is held whenever the client is touched. So another thread may close a reader that waits.
 */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "spinfeed.h"

enum { IDLE_SLEEP_NS = 50000 };

typedef struct {
    PyObject_HEAD bool is_open;
    spinfeed_client client;
} Reader;

/* NULL, with an exception set, once the reader is closed. */
static spinfeed_client *client_of(PyObject *self) {
    Reader *reader = (Reader *)self;
    if (reader->is_open) return &reader->client;
    PyErr_SetString(PyExc_ValueError, "the client is closed");
    return NULL;
}

static PyObject *reader_close(PyObject *self, PyObject *Py_UNUSED(ignored)) {
    Reader *reader = (Reader *)self;
    if (reader->is_open) spinfeed_detach(&reader->client);
    reader->is_open = false;
    Py_RETURN_NONE;
}

static void reader_dealloc(PyObject *self) {
    PyTypeObject *type = Py_TYPE(self);
    Py_DECREF(reader_close(self, NULL));
    PyObject_Free(self);
    Py_DECREF(type);
}

/* Tries once, so that Python can do the waiting and see Ctrl-C. Fails with OSError(spinfeed_error, text). */
static PyObject *reader_new(PyTypeObject *type, PyObject *args, PyObject *Py_UNUSED(keywords)) {
    const char *path;
    Py_ssize_t path_bytes;
    int from_oldest, books, passive;
    long long stall_after_ms;
    if (!PyArg_ParseTuple(args, "z#pppL", &path, &path_bytes, &from_oldest, &books, &passive, &stall_after_ms))
        return NULL;
    if (path && strlen(path) != (size_t)path_bytes) return PyErr_Format(PyExc_ValueError, "the path holds a NUL");
    const spinfeed_options options = {
        .from_oldest = from_oldest, .books = books, .passive = passive, .stall_after_ms = stall_after_ms};
    Reader *reader = (Reader *)PyType_GenericAlloc(type, 0);
    if (!reader) return NULL;
    PyThreadState *thread = PyEval_SaveThread();
    spinfeed_error error = spinfeed_attach(&reader->client, path, &options);
    PyEval_RestoreThread(thread);
    reader->is_open = error == SPINFEED_OK;
    if (reader->is_open) return (PyObject *)reader;
    PyObject *details = Py_BuildValue("iN", error, PyUnicode_DecodeFSDefault(spinfeed_error_text(&reader->client)));
    if (details) PyErr_SetObject(PyExc_OSError, details);
    Py_XDECREF(details);
    Py_DECREF(reader);
    return NULL;
}

static double now_s(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + (double)now.tv_nsec * 1e-9;
}

static bool has_record(spinfeed_event event) { return event == SPINFEED_RECORD || event == SPINFEED_OVERRUN; }

/* Polls until something happens or the time is up. False means that an exception is set. */
static bool await_event(PyObject *self, double timeout_s, bool spin, spinfeed_record *record,
                        spinfeed_event *event) {
    for (double deadline_s = 0;;) {
        spinfeed_client *client = client_of(self);
        if (!client) return false;
        *event = spinfeed_poll(client, record);
        if (*event != SPINFEED_IDLE) return true;
        if (deadline_s == 0) deadline_s = now_s() + timeout_s;
        if (!(now_s() < deadline_s)) return true;
        PyThreadState *thread = PyEval_SaveThread();
        if (!spin) nanosleep(&(struct timespec){.tv_nsec = IDLE_SLEEP_NS}, NULL);
        PyEval_RestoreThread(thread);
        if (PyErr_CheckSignals() != 0) return false;
    }
}

/* Waits for one record and takes those behind it too. Returns their bytes, and what the last poll found. */
static PyObject *reader_read(PyObject *self, PyObject *args) {
    Py_ssize_t max_records;
    double timeout_s;
    int spin;
    spinfeed_record record;
    spinfeed_event event;
    if (!PyArg_ParseTuple(args, "ndp", &max_records, &timeout_s, &spin)) return NULL;
    if (max_records < 1) return PyErr_Format(PyExc_ValueError, "max_records must be at least 1");
    if (!await_event(self, timeout_s, spin, &record, &event)) return NULL;
    if (!has_record(event)) return Py_BuildValue("Ni", PyByteArray_FromStringAndSize(NULL, 0), event);

    spinfeed_client *client = client_of(self);
    /* The backlog is the writer's cache line, which a reader of single records has no need to disturb. */
    uint64_t room = max_records == 1 ? 1 : 1 + spinfeed_backlog(client), count = 0;
    if (room > (uint64_t)max_records) room = (uint64_t)max_records;
    if (room > spinfeed_ring_slots(client)) room = spinfeed_ring_slots(client);
    PyObject *bytes = PyByteArray_FromStringAndSize(NULL, (Py_ssize_t)(room * sizeof record));
    if (!bytes) return NULL;
    char *out = PyByteArray_AsString(bytes);
    /* An overrun ends the batch, so that the last poll tells of it. */
    do memcpy(out + count++ * sizeof record, &record, sizeof record);
    while (count < room && event == SPINFEED_RECORD && has_record(event = spinfeed_poll(client, &record)));
    if (PyByteArray_Resize(bytes, (Py_ssize_t)(count * sizeof record)) != 0) Py_CLEAR(bytes);
    return Py_BuildValue("Ni", bytes, event);
}

/* The client, and the instrument id that a method was given. */
static spinfeed_client *client_and_id(PyObject *self, PyObject *argument, uint32_t *id) {
    unsigned long value = PyLong_AsUnsignedLong(argument);
    *id = value < SPINFEED_ALL ? (uint32_t)value : SPINFEED_ALL;
    return PyErr_Occurred() ? NULL : client_of(self);
}

static PyObject *reader_instrument(PyObject *self, PyObject *argument) {
    uint32_t id;
    spinfeed_instrument found;
    spinfeed_client *client = client_and_id(self, argument, &id);
    if (!client) return NULL;
    if (!spinfeed_get_instrument(client, id, &found)) Py_RETURN_NONE;
    return PyBytes_FromStringAndSize((const char *)&found, sizeof found);
}

/* The ids under which a symbol has been listed, rising. Of symbols that differ in case, spinfeed_find chooses. */
static PyObject *reader_listings(PyObject *self, PyObject *args) {
    const char *symbol;
    spinfeed_instrument found, other;
    spinfeed_client *client = PyArg_ParseTuple(args, "s", &symbol) ? client_of(self) : NULL;
    PyObject *ids = client ? PyList_New(0) : NULL;
    if (!ids || !spinfeed_find(client, symbol, &found)) return ids;
    for (uint32_t id = 0; ids && id < spinfeed_instrument_count(client); id++) {
        if (!spinfeed_may_be_named_(client, id, symbol) || !spinfeed_get_instrument(client, id, &other) ||
            strncmp(other.symbol, found.symbol, sizeof found.symbol) != 0)
            continue;
        PyObject *number = PyLong_FromUnsignedLong(id);
        if (!number || PyList_Append(ids, number) != 0) Py_CLEAR(ids);
        Py_XDECREF(number);
    }
    return ids;
}

#define LATEST(cell, type)                                                              \
    static PyObject *reader_latest_##cell(PyObject *self, PyObject *argument) {         \
        uint32_t id;                                                                    \
        type value;                                                                     \
        spinfeed_client *client = client_and_id(self, argument, &id);                   \
        if (!client) return NULL;                                                       \
        int state = spinfeed_latest_##cell(client, id, &value);                         \
        if (state == SPINFEED_STATE_UNKNOWN) Py_RETURN_NONE;                            \
        return Py_BuildValue("y#i", (const char *)&value, (Py_ssize_t)sizeof value, state); \
    }
LATEST(status, spinfeed_record)
LATEST(quote, spinfeed_record)
LATEST(top, spinfeed_top)
LATEST(mark, spinfeed_record)
LATEST(reference, spinfeed_record)
LATEST(index_price, spinfeed_record)

static PyObject *reader_is_closed(PyObject *self, PyObject *argument) {
    uint32_t id;
    spinfeed_client *client = client_and_id(self, argument, &id);
    return client ? PyBool_FromLong(spinfeed_is_closed_(client, id)) : NULL;
}

static PyObject *side_bytes(const spinfeed_book *book, int side, size_t depth) {
    if (depth > spinfeed_book_depth(book, side)) depth = spinfeed_book_depth(book, side);
    PyObject *bytes = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)(depth * sizeof(spinfeed_level)));
    for (size_t index = 0; bytes && index < depth; index++) {
        spinfeed_level level = spinfeed_book_level(book, side, index);
        memcpy(PyBytes_AsString(bytes) + index * sizeof level, &level, sizeof level);
    }
    return bytes;
}

static PyObject *reader_book(PyObject *self, PyObject *args) {
    unsigned id;
    Py_ssize_t depth;
    spinfeed_client *client = PyArg_ParseTuple(args, "In", &id, &depth) ? client_of(self) : NULL;
    if (!client) return NULL;
    const spinfeed_book *book = spinfeed_get_book(client, id);
    if (!book) Py_RETURN_NONE;
    return Py_BuildValue("LLii(LL)NN", (long long)book->update_id, (long long)book->event_ns, book->price_exponent,
                         book->qty_exponent, (long long)spinfeed_book_complete_to(book, SPINFEED_BUY),
                         (long long)spinfeed_book_complete_to(book, SPINFEED_SELL),
                         side_bytes(book, SPINFEED_BUY, (size_t)depth),
                         side_bytes(book, SPINFEED_SELL, (size_t)depth));
}

#define REQUEST(form)                                                             \
    static PyObject *reader_request_##form(PyObject *self, PyObject *argument) {  \
        uint32_t id;                                                              \
        spinfeed_client *client = client_and_id(self, argument, &id);             \
        if (!client) return NULL;                                                 \
        spinfeed_request_##form(client, id);                                      \
        Py_RETURN_NONE;                                                           \
    }
REQUEST(books)
REQUEST(orders)

#define NUMBER(name)                                                                 \
    static PyObject *reader_##name(PyObject *self, PyObject *Py_UNUSED(ignored)) {   \
        spinfeed_client *client = client_of(self);                                   \
        return client ? PyLong_FromUnsignedLongLong(spinfeed_##name(client)) : NULL; \
    }
NUMBER(instrument_count)
NUMBER(position)
NUMBER(backlog)
NUMBER(ring_slots)
NUMBER(epoch)
NUMBER(heartbeat_age_ns)

/* From an int64 and an int8 buffer into a float64 one, with NaN for an absent value. */
static PyObject *to_doubles(PyObject *Py_UNUSED(module), PyObject *args) {
    Py_buffer mantissas, exponents, out;
    if (!PyArg_ParseTuple(args, "y*y*w*", &mantissas, &exponents, &out)) return NULL;
    bool fits = mantissas.len == 8 * exponents.len && out.len == mantissas.len;
    for (Py_ssize_t index = 0; fits && index < exponents.len; index++) {
        int64_t mantissa;
        memcpy(&mantissa, (const char *)mantissas.buf + 8 * index, 8);
        double value =
            mantissa == SPINFEED_NULL ? NAN : spinfeed_to_double(mantissa, ((int8_t *)exponents.buf)[index]);
        memcpy((char *)out.buf + 8 * index, &value, 8);
    }
    PyBuffer_Release(&mantissas);
    PyBuffer_Release(&exponents);
    PyBuffer_Release(&out);
    return fits ? Py_NewRef(Py_None) : PyErr_Format(PyExc_ValueError, "the buffers differ in length");
}

#define METHOD(name, flags) {#name, reader_##name, flags, NULL}
static PyMethodDef reader_methods[] = {
    METHOD(read, METH_VARARGS),
    METHOD(close, METH_NOARGS),
    METHOD(instrument, METH_O),
    METHOD(listings, METH_VARARGS),
    METHOD(latest_status, METH_O),
    METHOD(latest_quote, METH_O),
    METHOD(latest_top, METH_O),
    METHOD(latest_mark, METH_O),
    METHOD(latest_reference, METH_O),
    METHOD(latest_index_price, METH_O),
    METHOD(is_closed, METH_O),
    METHOD(book, METH_VARARGS),
    METHOD(request_books, METH_O),
    METHOD(request_orders, METH_O),
    METHOD(instrument_count, METH_NOARGS),
    METHOD(position, METH_NOARGS),
    METHOD(backlog, METH_NOARGS),
    METHOD(ring_slots, METH_NOARGS),
    METHOD(epoch, METH_NOARGS),
    METHOD(heartbeat_age_ns, METH_NOARGS),
    {0},
};

static PyType_Slot reader_slots[] = {
    {Py_tp_new, reader_new}, {Py_tp_dealloc, reader_dealloc}, {Py_tp_methods, reader_methods}, {0}};
static PyType_Spec reader_spec = {"spinfeed._ring.Reader", sizeof(Reader), 0, Py_TPFLAGS_DEFAULT, reader_slots};
static PyMethodDef functions[] = {{"to_doubles", to_doubles, METH_VARARGS, NULL}, {0}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, .m_name = "spinfeed._ring", .m_methods = functions};

#define CONSTANT(name) PyModule_AddIntConstant(module, #name, SPINFEED_##name)

PyMODINIT_FUNC PyInit__ring(void) {
    PyObject *module = PyModule_Create(&definition), *type = module ? PyType_FromSpec(&reader_spec) : NULL;
    if (!type || PyModule_AddObjectRef(module, "Reader", type) || CONSTANT(ALL) || CONSTANT(OVERRUN) ||
        CONSTANT(STALLED) || CONSTANT(ENDED) || CONSTANT(CRASHED) || CONSTANT(NO_ENGINE) || CONSTANT(NO_ANSWER))
        Py_CLEAR(module);
    Py_XDECREF(type);
    return module;
}
