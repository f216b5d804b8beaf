// txguard.c as a Python module. Its Core has the methods of the one in python.py, and decides nothing.
#define PY_SSIZE_T_CLEAN
#include <Python.h>

#include "txguard.h"

#define NOISE_CDB 25e-10
#define MAX_DBM 1e6
#define MAX_CDB 20000

// Tables: the structs of a Layout, in memory

typedef struct {
    txg_tables_t tables;
    Py_ssize_t count;
    void *arrays[];
} built_t;

static void free_tables(PyObject *capsule) {
    built_t *built = PyCapsule_GetPointer(capsule, NULL);
    for (Py_ssize_t i = 0; i < built->count; i++) PyMem_Free(built->arrays[i]);
    PyMem_Free(built);
}

static PyObject *field(PyObject *fields, const char *name) {
    PyObject *value = PyErr_Occurred() ? NULL : PyDict_GetItemString(fields, name);
    if (!value && !PyErr_Occurred()) PyErr_SetString(PyExc_KeyError, name);
    return value;
}

static uint64_t number(PyObject *value) {
    return value ? PyLong_AsUnsignedLongLongMask(value) : 0;
}

static void *pointer(const built_t *built, PyObject *array) {
    PyObject *index = array && array != Py_None ? PyObject_GetAttrString(array, "index") : NULL;
    uint64_t at = index ? number(index) : UINT64_MAX;
    Py_XDECREF(index);
    return at < (uint64_t)built->count ? built->arrays[at] : NULL;
}

#define N(name) out->name = number(field(item, #name))
#define P(name) out->name = pointer(built, field(item, #name))
#define A(name)                                                                      \
    for (size_t at = 0; field(item, #name) && at < sizeof out->name / sizeof *out->name; at++) \
    out->name[at] = number(PyTuple_GetItem(field(item, #name), (Py_ssize_t)at))
#define KIND(type, fill)                                         \
    if (!strcmp(kind, #type)) {                                  \
        type *all = PyMem_Calloc((size_t)size + 1, sizeof *all); \
        for (Py_ssize_t i = 0; all && i < size; i++) {           \
            PyObject *item = PyTuple_GET_ITEM(items, i);         \
            type *out = &all[i];                                 \
            fill;                                                \
        }                                                        \
        return all;                                              \
    }

static void *build_array(const built_t *built, const char *kind, PyObject *items) {
    Py_ssize_t size = PyTuple_Size(items);
    KIND(uint16_t, *out = number(item))
    KIND(uint32_t, *out = number(item))
    KIND(txg_limit_t, N(slot_us); N(slots); N(bin_slots); N(grain); N(rate); N(least); N(is_airtime);
         A(identity); A(skip); A(old_claims); A(top))
    KIND(txg_tariff_t, (N(scale), N(hold)))
    KIND(txg_mode_t, (P(tariffs), N(power_cdbm), N(least_drop), N(radio)))
    KIND(txg_modes_t, *out = pointer(built, item))
    KIND(txg_timing_t, (N(gap_us), N(max_burst_us)))
    KIND(txg_gate_tables_t, (P(limits), P(states), P(timings), P(factors), N(deepest_drop), N(budget_count),
                             N(state_count), N(mode_count), N(radio_count), N(boot_state), N(boot_spent)))
    KIND(txg_reserve_t, (N(rate), N(depth)))
    KIND(txg_budget_t, (P(reserves), N(floors), N(promised), N(keep), N(dearest), N(rule), N(pace),
                        N(grain_bits), N(slot_grains), N(is_brief)))
    KIND(txg_charge_t, (N(scale), N(budget)))
    KIND(txg_lane_t, (P(charges), P(levels), N(charge_count), N(power_cdbm), N(top_step), N(bottom_step),
                      N(floor_step), N(floor_drop), N(radio)))
    KIND(txg_row_t, (N(rise), N(fall), N(drop)))
    KIND(txg_radio_t, (P(rows), P(watched), N(steady_us), N(silences), N(watched_count), N(row_count),
                       N(yields), N(has_reserve)))
    return PyErr_Format(PyExc_ValueError, "unknown type %s", kind);
}

static PyObject *build_tables(PyObject *module, PyObject *arguments) {
    PyObject *arrays, *item;
    if (!PyArg_ParseTuple(arguments, "O!O!", &PyList_Type, &arrays, &PyDict_Type, &item)) return NULL;
    built_t *built = PyMem_Calloc(1, sizeof *built + (size_t)PyList_GET_SIZE(arrays) * sizeof(void *));
    PyObject *capsule = built ? PyCapsule_New(built, NULL, free_tables) : PyErr_NoMemory();
    if (!capsule) PyMem_Free(built);
    while (!PyErr_Occurred() && built->count < PyList_GET_SIZE(arrays)) {
        PyObject *array = PyList_GET_ITEM(arrays, built->count),
                 *kind = PyObject_GetAttrString(array, "kind");
        PyObject *items = kind ? PyObject_GetAttrString(array, "items") : NULL;
        const char *name = items ? PyUnicode_AsUTF8(kind) : NULL;
        void *made = name ? build_array(built, name, items) : NULL;
        if (!made && !PyErr_Occurred()) PyErr_NoMemory();
        built->arrays[built->count++] = made;
        Py_XDECREF(kind);
        Py_XDECREF(items);
    }
    if (!PyErr_Occurred()) {
        txg_tables_t *out = &built->tables;
        P(gate), P(budgets), P(radios), P(lanes), N(credit_us), N(most_credits), N(is_strict);
    }
    if (PyErr_Occurred()) Py_CLEAR(capsule);
    return capsule;
}

// Core: one guard

typedef struct {
    PyObject_HEAD
    PyObject *tables;  // the capsule
    PyObject *maker;   // makes another Core for those tables
    PyObject *write;
    PyObject *banks;  // only while it resumes
    txg_store_t store;
    txg_t *txg;  // the start of one block, which holds all of the guard's memory
    size_t size;
} Core;

static int read_bank(void *context, unsigned bank, size_t offset, uint8_t *buffer, size_t size) {
    PyObject *bytes = PyTuple_GET_ITEM(((Core *)context)->banks, bank);
    size_t length = (size_t)PyBytes_GET_SIZE(bytes);
    if (offset >= length) return 0;
    if (size > length - offset) size = length - offset;
    memcpy(buffer, PyBytes_AS_STRING(bytes) + offset, size);
    return (int)size;
}

// An exception is a failed write to the C, and is raised when the call returns.
static int write_bank(void *context, unsigned bank, const uint8_t *record, size_t size) {
    PyObject *write = PyErr_Occurred() ? NULL : ((Core *)context)->write;
    PyObject *done = write ? PyObject_CallFunction(write, "Iy#", bank, record, (Py_ssize_t)size) : NULL;
    bool written = done == Py_True;
    Py_XDECREF(done);
    return !written;
}

static PyObject *core_new(PyTypeObject *type, PyObject *arguments, PyObject *keywords) {
    PyObject *capsule, *maker;
    if (!PyArg_ParseTuple(arguments, "OO", &capsule, &maker)) return NULL;
    const txg_tables_t *tables = PyCapsule_GetPointer(capsule, NULL);
    Core *self = tables ? (Core *)type->tp_alloc(type, 0) : NULL;
    if (!self) return NULL;
    size_t budgets = tables->gate->budget_count + 1, radios = tables->gate->radio_count;  // one to spare
    size_t cells = radios * sizeof(txg_grant_t) + budgets * (sizeof(txg_kernel_t) + sizeof(txg_wish_t)) +
                   radios * budgets * (sizeof(txg_share_t) + sizeof(int64_t));
    for (size_t i = 0; i + 1 < budgets; i++) cells += tables->gate->limits[i].slots * sizeof(int32_t);
    self->size = sizeof(txg_t) + budgets * sizeof(txg_ledger_t) + radios * sizeof(txg_sender_t) + cells +
                 TXG_RECORD_BYTES(budgets);
    self->tables = Py_NewRef(capsule);
    self->maker = Py_NewRef(maker);
    self->store = (txg_store_t){read_bank, write_bank, self};
    if (!(self->txg = PyMem_Calloc(1, self->size))) {
        Py_DECREF(self);
        return PyErr_NoMemory();
    }
    txg_ledger_t *ledgers = (txg_ledger_t *)(self->txg + 1);
    txg_sender_t *senders = (txg_sender_t *)(ledgers + budgets);
    txg_init(self->txg, tables, ledgers, senders, senders + radios, (uint8_t *)(senders + radios) + cells);
    return (PyObject *)self;
}

static int core_traverse(Core *self, visitproc visit, void *arg) {
    Py_VISIT(self->write);
    return 0;
}

static int core_clear(Core *self) {
    Py_CLEAR(self->write);
    return 0;
}

static void core_dealloc(Core *self) {
    PyObject_GC_UnTrack(self);
    core_clear(self);
    Py_XDECREF(self->tables);
    Py_XDECREF(self->maker);
    PyMem_Free(self->txg);
    Py_TYPE(self)->tp_free(self);
}

// A call's first number is the time, which the C takes modulo 2^64. Any other that is out of all range is -1.
static bool numbers(PyObject *const *arguments, Py_ssize_t given, Py_ssize_t count, int64_t *n) {
    if (given != count) return PyErr_Format(PyExc_TypeError, "takes %zd numbers", count);
    n[0] = (int64_t)PyLong_AsUnsignedLongLongMask(arguments[0]);
    for (Py_ssize_t i = 1; i < count && (n[i - 1] != -1 || !PyErr_Occurred()); i++) {
        int overflow;
        n[i] = PyLong_AsLongLongAndOverflow(arguments[i], &overflow);
    }
    return !PyErr_Occurred();
}

// A time on the caller's clock, however far that is from zero.
static PyObject *time_after(PyObject *now, int64_t now_us, int64_t at_us) {
    PyObject *wait = PyLong_FromLongLong((int64_t)((uint64_t)at_us - (uint64_t)now_us));
    PyObject *at = wait ? PyNumber_Add(now, wait) : NULL;
    Py_XDECREF(wait);
    return at;
}

static uint32_t duration(int64_t duration_us) {
    return duration_us > 0 && duration_us <= UINT32_MAX ? (uint32_t)duration_us : 0;
}

static PyObject *result(int64_t value) {
    return PyErr_Occurred() ? NULL : PyLong_FromLongLong(value);
}

static PyObject *truth(bool value) {
    return PyErr_Occurred() ? NULL : PyBool_FromLong(value);
}

static PyObject *nothing(void) {
    return PyErr_Occurred() ? NULL : Py_NewRef(Py_None);
}

#define METHOD(name, count)                                                                      \
    static PyObject *name##_with(Core *self, txg_t *txg, PyObject *now, const int64_t *n);       \
    static PyObject *core_##name(Core *self, PyObject *const *arguments, Py_ssize_t given) {     \
        int64_t n[count] = {0};                                                                  \
        if (!numbers(arguments, given, count, n)) return NULL;                                   \
        return name##_with(self, self->txg, arguments[0], n);                                    \
    }                                                                                            \
    static PyObject *name##_with(Core *self, txg_t *txg, PyObject *now, const int64_t *n)

// How far a power is above its mode's, in hundredths of a dB. False unless it is a plain, finite number.
static bool above_cdb(PyObject *power, double mode_dbm, double *cdb) {
    int overflow = 0;
    if (!PyFloat_CheckExact(power) && !PyLong_CheckExact(power)) return false;
    double dbm =
        PyFloat_CheckExact(power) ? PyFloat_AS_DOUBLE(power) : PyLong_AsLongAndOverflow(power, &overflow);
    double exact = 100 * (dbm - mode_dbm);
    *cdb = exact < -MAX_CDB ? -MAX_CDB : exact > MAX_CDB ? MAX_CDB : exact;
    return !overflow && dbm > -MAX_DBM && dbm < MAX_DBM;
}

// As in python.py, with the same arguments
static PyObject *core_ask(Core *self, PyObject *const *arguments, Py_ssize_t given) {
    if (given != 7) return PyErr_Format(PyExc_TypeError, "takes 7 arguments");
    PyObject *now = arguments[1], *highest = arguments[5], *lowest = arguments[6];
    int64_t n[3];  // the time, the mode and the duration
    if (!PyLong_CheckExact(now) || !PyLong_CheckExact(arguments[3])) Py_RETURN_NONE;
    double mode_dbm = PyFloat_AsDouble(arguments[4]), exact;
    if (!numbers(arguments + 1, 3, 3, n)) return NULL;
    if ((uint64_t)n[1] >= self->txg->gate.tables->mode_count)
        return PyErr_Format(PyExc_IndexError, "no such mode");
    const txg_lane_t *lane = &self->txg->lanes[n[1]];
    int max_cdbm = TXG_FULL_POWER, min_cdbm = TXG_NO_POWER;
    if (highest != Py_None) {
        if (!above_cdb(highest, mode_dbm, &exact)) Py_RETURN_NONE;
        int cdb = (int)floor(exact + NOISE_CDB);
        max_cdbm =
            lane->power_cdbm + cdb + (!lane->levels && !(cdb % TXG_STEP_CDBM) && exact - cdb > NOISE_CDB);
    }
    if (lowest != Py_None) {
        if (!above_cdb(lowest, mode_dbm, &exact)) Py_RETURN_NONE;
        min_cdbm = lane->power_cdbm + (int)ceil(exact - NOISE_CDB);
    }
    txg_decision_t decision;
    (arguments[0] == Py_True ? txg_request : txg_decide)(self->txg, n[0], (unsigned)n[1], duration(n[2]),
                                                         (int16_t)max_cdbm, (int16_t)min_cdbm, &decision);
    int64_t number = decision.verdict | decision.cause << 2 | (decision.power_cdbm - TXG_NO_POWER) << 8 |
                     (int64_t)decision.culprit << 24;
    if (decision.verdict != TXG_DEFER || PyErr_Occurred()) return result(number);
    return Py_BuildValue("LN", (long long)number, time_after(now, n[0], decision.retry_at_us));
}

METHOD(service, 1) {
    int64_t due_us = txg_service(txg, n[0]);
    return PyErr_Occurred() ? NULL : time_after(now, n[0], due_us);
}

METHOD(settle, 4) {
    return truth(txg_settle(txg, n[0], (unsigned)n[1], (int32_t)n[2], (int16_t)n[3]));
}

// Its last number is how long ago the grant was requested.
METHOD(settle_grant, 5) {
    int64_t granted_at_us = (int64_t)((uint64_t)n[0] - (uint64_t)n[4]);
    return truth(txg_settle_grant(txg, n[0], (unsigned)n[1], granted_at_us, (int32_t)n[2], (int16_t)n[3]));
}

METHOD(last_mode, 1) {
    return result((uint64_t)n[0] < txg->gate.tables->radio_count ? txg->gate.grants[n[0]].mode : 0);
}

METHOD(status, 1) {
    Py_ssize_t budgets = txg->gate.tables->budget_count;
    uint16_t *levels = PyMem_Calloc((size_t)budgets + 1, sizeof *levels);
    if (!levels) return PyErr_NoMemory();
    txg_status_t status = txg_status(txg, n[0], levels);
    PyObject *used = PyList_New(budgets);
    for (Py_ssize_t i = 0; used && i < budgets; i++) PyList_SET_ITEM(used, i, PyLong_FromLong(levels[i]));
    PyMem_Free(levels);
    return Py_BuildValue("iiN", status.store, status.writes_left, used);
}

METHOD(charge, 4) {
    txg_charge(txg, n[0], (unsigned)n[1], duration(n[2]), (int16_t)n[3]);
    return nothing();
}

METHOD(take_turns, 1) {
    txg_take_turns(txg, n[0]);
    return nothing();
}

METHOD(withdraw, 1) {
    txg_withdraw(txg, (unsigned)n[0]);
    return nothing();
}

METHOD(power_limit, 3) {
    return result(txg_power_limit(txg, n[0], (unsigned)n[1], duration(n[2])));
}

METHOD(reserve_covers_at_us, 5) {
    int64_t at_us =
        txg_reserve_covers_at_us(txg, n[0], (unsigned)n[1], duration(n[2]), (int16_t)n[3], (unsigned)n[4]);
    return at_us == TXG_NEVER ? nothing() : time_after(now, n[0], at_us);
}

METHOD(set_state, 2) {
    txg_set_state(txg, n[0], (unsigned)n[1]);
    return result(txg_must_stop(txg));
}

METHOD(tick, 1) {
    txg_tick(txg, n[0]);
    return nothing();
}

METHOD(flush, 1) {
    return truth(txg_flush(txg, n[0]));
}

static PyObject *core_resume(Core *self, PyObject *arguments) {
    PyObject *banks, *write, *first, *second;
    long long off_time_us;
    if (!PyArg_ParseTuple(arguments, "OOL", &banks, &write, &off_time_us)) return NULL;
    if (banks == Py_None) return result(txg_resume(self->txg, NULL, off_time_us));
    if (!PyArg_ParseTuple(banks, "SS", &first, &second)) return NULL;
    Py_XSETREF(self->write, Py_NewRef(write));
    self->banks = banks;
    enum txg_found found = txg_resume(self->txg, &self->store, off_time_us);
    self->banks = NULL;
    return result(found);
}

static PyObject *core_now_us(Core *self, void *closure) {
    return result(self->txg->gate.now_us);
}

// A copy is a new Core with this one's memory, but its own pointers.
static PyObject *core_reduce(Core *self, PyObject *unused) {
    PyObject *write = self->write ? self->write : Py_None;
    return Py_BuildValue("O()(sy#O)", self->maker, SOURCE_HASH, self->txg, (Py_ssize_t)self->size, write);
}

#define KEEP(pointer) txg->pointer = own.pointer

static PyObject *core_setstate(Core *self, PyObject *state) {
    const char *hash, *memory;
    Py_ssize_t size;
    PyObject *write;
    if (!PyArg_ParseTuple(state, "sy#O", &hash, &memory, &size, &write)) return NULL;
    if (strcmp(hash, SOURCE_HASH) || (size_t)size != self->size) {
        return PyErr_Format(PyExc_ValueError, "the guard was pickled by another build of txguard");
    }
    txg_t *txg = self->txg, own = *txg;
    const txg_tables_t *tables = own.tables;
    size_t radios = tables->gate->radio_count;
    int32_t *held = own.gate.cells;
    memcpy(txg, memory, self->size);
    txg->tables = tables;
    txg->lanes = &tables->lanes[txg->gate.state * tables->gate->mode_count];
    txg->radios = &tables->radios[txg->gate.state * radios];
    KEEP(ledgers), KEEP(ledgers_end), KEEP(senders), KEEP(wishes), KEEP(gate.tables), KEEP(gate.kernels);
    KEEP(gate.grants), KEEP(gate.shares), KEEP(gate.cells), KEEP(gate.record), KEEP(tokens);
    txg->gate.store = write == Py_None ? NULL : &self->store;
    for (size_t budget = 0; budget < tables->gate->budget_count; budget++) {
        txg_ledger_t *ledger = &txg->ledgers[budget];
        txg_kernel_t *kernel = &txg->gate.kernels[budget];
        ledger->table = &tables->budgets[budget];
        ledger->limit = kernel->limit = &tables->gate->limits[budget];
        ledger->kernel = kernel;
        ledger->tokens = own.tokens + budget * radios;
        kernel->held = held;
        held += kernel->limit->slots;
    }
    Py_XSETREF(self->write, write == Py_None ? NULL : Py_NewRef(write));
    return nothing();
}

#define FAST(name) {#name, (PyCFunction)(void (*)(void))core_##name, METH_FASTCALL, NULL}

static PyMethodDef core_methods[] = {
    FAST(ask), FAST(service), FAST(settle), FAST(settle_grant), FAST(last_mode), FAST(status),
    FAST(charge), FAST(take_turns), FAST(withdraw), FAST(power_limit), FAST(reserve_covers_at_us),
    FAST(set_state), FAST(tick), FAST(flush),
    {"resume", (PyCFunction)core_resume, METH_VARARGS, NULL},
    {"__reduce__", (PyCFunction)core_reduce, METH_NOARGS, NULL},
    {"__setstate__", (PyCFunction)core_setstate, METH_O, NULL},
    {NULL},
};

static PyGetSetDef core_fields[] = {{"now_us", (getter)core_now_us}, {NULL}};

static PyTypeObject core_type = {
    PyVarObject_HEAD_INIT(NULL, 0)
    .tp_name = "guard.native._txguard.Core",
    .tp_basicsize = sizeof(Core),
    .tp_flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_HAVE_GC,
    .tp_new = core_new,
    .tp_dealloc = (destructor)core_dealloc,
    .tp_traverse = (traverseproc)core_traverse,
    .tp_clear = (inquiry)core_clear,
    .tp_methods = core_methods,
    .tp_getset = core_fields,
};

static PyMethodDef functions[] = {{"build_tables", build_tables, METH_VARARGS, NULL}, {NULL}};
static PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_txguard", NULL, -1, functions};

PyMODINIT_FUNC PyInit__txguard(void) {
    PyObject *module = PyModule_Create(&definition);
    if (module && (PyModule_AddType(module, &core_type) || PyModule_AddStringMacro(module, SOURCE_HASH))) {
        Py_CLEAR(module);
    }
    return module;
}
