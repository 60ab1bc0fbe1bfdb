/* mpiopt.h: makes a C or C++ program a worker of mpiopt. There is nothing to link but MPI.
 *
 *     mpiopt_worker *worker = mpiopt_open();
 *     const double *x;
 *     while ((x = mpiopt_receive(worker)))
 *         mpiopt_send(worker, simulate(x, mpiopt_comm(worker)));
 *     mpiopt_close(worker);
 *
 *     mpicc -I"$(python -m mpiopt include)" simulation.c -o simulation
 *     mpiexec -n 1 python -m mpiopt run problem.toml : -n 23 ./simulation
 *
 * mpiopt's docs/protocol.md describes the messages.
 */
#ifndef MPIOPT_H
#define MPIOPT_H

#include <math.h>
#include <mpi.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/select.h>
#include <unistd.h>

#define MPIOPT_PROTOCOL 1

/* mpiopt.c defines this as nothing, to give the Fortran module symbols to link to. */
#ifndef MPIOPT_API
#define MPIOPT_API static inline
#endif

typedef struct mpiopt_worker mpiopt_worker;

/* Joins the master. Every rank calls it once, before its set-up; it calls MPI_Init if nobody has. A rank
 * that gets no work, because the master refuses the problem or the rank is left over from the groups, ends
 * here with exit code 0. From here on SIGINT, SIGTERM and SIGUSR1 are ignored, unless they have a handler:
 * the master gets them too, and stops the workers once their results are safe. */
MPIOPT_API mpiopt_worker *mpiopt_open(void);

/* The ranks that evaluate together. Use it in place of MPI_COMM_WORLD, which includes the master. */
MPIOPT_API MPI_Comm mpiopt_comm(const mpiopt_worker *worker);

/* Waits for a point, without spinning. Returns its variables in the order of the problem file, valid until
 * the next call, or NULL once the search is over. Every rank of a group gets the same point. */
MPIOPT_API const double *mpiopt_receive(mpiopt_worker *worker);

/* The number of variables of the current point, and its problem's place in the series, from 1. */
MPIOPT_API int mpiopt_dimension(const mpiopt_worker *worker);
MPIOPT_API int mpiopt_problem(const mpiopt_worker *worker);

/* Which evaluation this is, as mpiopt.current_trial() tells in Python: its number in its problem, from 1; its
 * group's first rank; that group's place among those of its node, from 0; and a seed from 1 to 899,999,963,
 * which differs for each trial and is the same when a run is repeated. Each is -1 while there is no point. */
MPIOPT_API int mpiopt_trial_number(const mpiopt_worker *worker);
MPIOPT_API int mpiopt_trial_worker(const mpiopt_worker *worker);
MPIOPT_API int mpiopt_trial_slot(const mpiopt_worker *worker);
MPIOPT_API int mpiopt_trial_seed(const mpiopt_worker *worker);

/* A variable or a constant by name, as a number or as text. A choice that is no number gives its position,
 * from 0. An unknown name gives NaN or "", and ends the run as bad input. */
MPIOPT_API double mpiopt_value(mpiopt_worker *worker, const char *name);
MPIOPT_API const char *mpiopt_text(mpiopt_worker *worker, const char *name);

/* Each point gets one of these three answers. In a group only the values of its rank 0 count, and the other
 * ranks need not send any; a failure counts from any rank. NaN and infinity are failures too.
 * Several values are the objectives, or a fit's residuals or modelled values, followed by the constraints. */
MPIOPT_API void mpiopt_send(mpiopt_worker *worker, double value);
MPIOPT_API void mpiopt_send_values(mpiopt_worker *worker, const double *values, int count);
MPIOPT_API void mpiopt_fail(mpiopt_worker *worker, const char *message);

/* Frees the worker and its communicator, and calls MPI_Finalize if mpiopt_open called MPI_Init. */
MPIOPT_API void mpiopt_close(mpiopt_worker *worker);

/* ---- The rest is private. ---- */

enum { MPIOPT__HELLO = 1, MPIOPT__ORDER = 2, MPIOPT__REPORT = 3, MPIOPT__TEXT = 4 };
enum { MPIOPT__STOP = 0, MPIOPT__START = 1, MPIOPT__TRIAL = 2 };
enum { MPIOPT__DONE = 0, MPIOPT__ERROR = 1, MPIOPT__INVALID = 5 };
enum { MPIOPT__TRIAL_HEAD = 5, MPIOPT__REPORT_HEAD = 6 };

struct mpiopt_worker {
    MPI_Comm link, comm;
    double *order, began;
    char *text, misuse[200];
    long *serving;
    int owns_mpi, leads, owes_report, stopped, problem, variables, entries, order_length;
};

static inline void mpiopt__abort(int code, const char *why) {
    struct timeval pause = {0, 300000}; /* for the launcher to pass the message on */
    fprintf(stderr, "mpiopt: error: %s\n", why);
    fflush(stderr);
    select(0, NULL, NULL, NULL, &pause);
    MPI_Abort(MPI_COMM_WORLD, code);
    _exit(code);
}

/* The id of the process that the master counts on, or 0. A child forked from it may leave as it likes. */
static inline long *mpiopt__serving(void) {
    static long process;
    return &process;
}

/* After MPI_Finalize the master would wait for ever, and after exit(0) the job could pass for a success. */
static inline void mpiopt__on_exit(void) {
    if (*mpiopt__serving() != (long)getpid()) return;
    *mpiopt__serving() = 0;
    fflush(NULL);
    mpiopt__abort(1, "a worker ended before the search was over. To give up on one point, call mpiopt_fail.");
}

static inline int mpiopt__on_finalize(MPI_Comm comm, int key, void *value, void *state) {
    (void)comm, (void)key, (void)value, (void)state;
    mpiopt__on_exit();
    return MPI_SUCCESS;
}

static inline void *mpiopt__allocate(size_t bytes) {
    void *memory = calloc(bytes + 1, 1);
    if (!memory) mpiopt__abort(1, "a worker is out of memory.");
    return memory;
}

/* A blocking call would burn a core. The first look after a sleep only wakes the library, so looks come in
 * pairs; the pause doubles up to a millisecond. */
static inline void mpiopt__pause(int *looks) {
    if (++*looks % 2 == 0) {
        struct timeval pause;
        pause.tv_sec = 0;
        pause.tv_usec = *looks < 14 ? 10 << *looks / 2 : 1000;
        select(0, NULL, NULL, NULL, &pause);
        if (*looks > 14) *looks = 14;
    }
}

static inline void *mpiopt__take(const mpiopt_worker *worker, int tag, MPI_Datatype type, size_t size,
                                 int *length) {
    MPI_Status status;
    int arrived = 0, looks = 0, count;
    void *data;
    while (MPI_Iprobe(0, tag, worker->link, &arrived, &status), !arrived) mpiopt__pause(&looks);
    MPI_Get_count(&status, type, &count);
    data = mpiopt__allocate((size_t)count * size);
    MPI_Recv(data, count, type, 0, tag, worker->link, MPI_STATUS_IGNORE);
    if (length) *length = count;
    return data;
}

static inline int mpiopt__next_order(mpiopt_worker *worker) {
    free(worker->order);
    worker->order = (double *)mpiopt__take(worker, MPIOPT__ORDER, MPI_DOUBLE, sizeof(double), &worker->order_length);
    worker->stopped = (int)worker->order[0] == MPIOPT__STOP;
    if (worker->stopped) *worker->serving = 0;
    return (int)worker->order[0];
}

static inline void mpiopt__report(mpiopt_worker *worker, int status, const double *values, int count,
                                  const char *message) {
    double *report;
    size_t length;
    int i;
    if (!worker->owes_report) {
        /* The master has this point's answer already, so the next report carries the complaint. */
        snprintf(worker->misuse, sizeof worker->misuse, "the worker answered twice to the point before.");
        return;
    }
    if (worker->misuse[0]) status = MPIOPT__INVALID, message = worker->misuse;
    if (status != MPIOPT__DONE || count < 0) count = 0;
    length = message ? strlen(message) : 0;
    report = (double *)mpiopt__allocate((size_t)(MPIOPT__REPORT_HEAD + count) * sizeof(double));
    report[0] = status;
    report[1] = MPI_Wtime() - worker->began;
    if (report[1] < 0) report[1] = 0; /* the clock may have been set back */
    report[2] = length > 0;
    report[3] = count;
    for (i = 0; i < count; i++) report[MPIOPT__REPORT_HEAD + i] = values[i];
    MPI_Send(report, MPIOPT__REPORT_HEAD + count, MPI_DOUBLE, 0, MPIOPT__REPORT, worker->link);
    if (length) MPI_Send(message, length < 4000 ? (int)length : 4000, MPI_BYTE, 0, MPIOPT__TEXT, worker->link);
    free(report);
    worker->owes_report = 0;
}

/* Returns the position of a name, and points `text` at its text. */
static inline int mpiopt__find(mpiopt_worker *worker, const char *name, const char **text) {
    const char *entry = worker->text;
    int i;
    if (!entry) mpiopt__abort(2, "a worker asked for a value while it had no point; call mpiopt_receive first.");
    for (i = 0; i < worker->entries; i++) {
        *text = entry + strlen(entry) + 1;
        if (strcmp(entry, name) == 0) return i;
        entry = *text + strlen(*text) + 1;
    }
    snprintf(worker->misuse, sizeof worker->misuse,
             "the worker asked for '%.100s', which is neither a variable nor a constant.", name);
    *text = "";
    return -1;
}

/* Returns one of the numbers after a trial's constants. An older master sends none. */
static inline int mpiopt__about_trial(const mpiopt_worker *worker, int which) {
    int position = MPIOPT__TRIAL_HEAD + worker->entries + which;
    return worker->text && position < worker->order_length ? (int)worker->order[position] : -1;
}

static inline void mpiopt__ignore(int number) {
    void (*previous)(int) = signal(number, SIG_IGN);
    if (previous != SIG_DFL && previous != SIG_ERR) signal(number, previous);
}

MPIOPT_API mpiopt_worker *mpiopt_open(void) {
    mpiopt_worker *worker;
    double hello[4] = {MPIOPT_PROTOCOL, 0, 0, 0};
    char host[MPI_MAX_PROCESSOR_NAME];
    MPI_Request request;
    int initialized, rank, length, key, done = 0, looks = 0;

    MPI_Initialized(&initialized);
    if (!initialized) MPI_Init(NULL, NULL);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    if (rank == 0)
        mpiopt__abort(2, "this worker is rank 0, where the master belongs. Start both with the MPI library that it "
                         "was built with, as in: mpiexec -n 1 python -m mpiopt run problem.toml : -n 23 ./simulation");
    mpiopt__ignore(SIGINT);
    mpiopt__ignore(SIGTERM);
    mpiopt__ignore(SIGUSR1);
    if (getenv("LSB_JOBID")) /* LSF warns with this one. */
        mpiopt__ignore(SIGUSR2);

    worker = (mpiopt_worker *)mpiopt__allocate(sizeof *worker);
    worker->owns_mpi = !initialized;
    worker->comm = MPI_COMM_NULL;
    worker->serving = mpiopt__serving(); /* each source file has its own */
    *worker->serving = (long)getpid();
    atexit(mpiopt__on_exit);
    /* MPI_Finalize begins by deleting the attributes of MPI_COMM_SELF. */
    MPI_Comm_create_keyval(MPI_COMM_NULL_COPY_FN, mpiopt__on_finalize, &key, NULL);
    MPI_Comm_set_attr(MPI_COMM_SELF, key, NULL);
    MPI_Comm_free_keyval(&key);
    MPI_Comm_idup(MPI_COMM_WORLD, &worker->link, &request);
    while (MPI_Test(&request, &done, MPI_STATUS_IGNORE), !done) mpiopt__pause(&looks);
    MPI_Get_processor_name(host, &length);
    MPI_Send(hello, 4, MPI_DOUBLE, 0, MPIOPT__HELLO, worker->link);
    MPI_Send(host, length, MPI_BYTE, 0, MPIOPT__TEXT, worker->link);

    if (mpiopt__next_order(worker) == MPIOPT__START) {
        int size = (int)worker->order[2], group = (int)worker->order[3];
        if (size > 1)
            MPI_Comm_split(worker->link, group < 0 ? MPI_UNDEFINED : group, 0, &worker->comm);
        else
            MPI_Comm_dup(MPI_COMM_SELF, &worker->comm);
    }
    if (worker->comm == MPI_COMM_NULL) {
        /* Any other exit code would hide the master's. */
        worker->owns_mpi = 1;
        mpiopt_close(worker);
        exit(0);
    }
    MPI_Comm_rank(worker->comm, &rank);
    worker->leads = rank == 0;
    return worker;
}

MPIOPT_API MPI_Comm mpiopt_comm(const mpiopt_worker *worker) { return worker->comm; }

MPIOPT_API const double *mpiopt_receive(mpiopt_worker *worker) {
    if (worker->owes_report && worker->leads)
        mpiopt__report(worker, MPIOPT__INVALID, NULL, 0, "the worker sent no value; call mpiopt_send.");
    else if (worker->owes_report)
        mpiopt__report(worker, MPIOPT__DONE, NULL, 0, NULL);
    free(worker->text);
    worker->text = NULL;
    while (!worker->stopped) {
        if (mpiopt__next_order(worker) != MPIOPT__TRIAL) continue;
        worker->problem = (int)worker->order[1] + 1;
        worker->variables = (int)worker->order[3];
        worker->entries = worker->variables + (int)worker->order[4];
        worker->text = (char *)mpiopt__take(worker, MPIOPT__TEXT, MPI_BYTE, 1, NULL);
        worker->owes_report = 1;
        worker->began = MPI_Wtime();
        return worker->order + MPIOPT__TRIAL_HEAD;
    }
    return NULL;
}

MPIOPT_API int mpiopt_dimension(const mpiopt_worker *worker) { return worker->variables; }

MPIOPT_API int mpiopt_problem(const mpiopt_worker *worker) { return worker->problem; }

MPIOPT_API int mpiopt_trial_number(const mpiopt_worker *worker) { return mpiopt__about_trial(worker, 0); }

MPIOPT_API int mpiopt_trial_worker(const mpiopt_worker *worker) { return mpiopt__about_trial(worker, 1); }

MPIOPT_API int mpiopt_trial_slot(const mpiopt_worker *worker) { return mpiopt__about_trial(worker, 2); }

MPIOPT_API int mpiopt_trial_seed(const mpiopt_worker *worker) { return mpiopt__about_trial(worker, 3); }

MPIOPT_API double mpiopt_value(mpiopt_worker *worker, const char *name) {
    const char *text;
    int position = mpiopt__find(worker, name, &text);
    return position < 0 ? (double)NAN : worker->order[MPIOPT__TRIAL_HEAD + position];
}

MPIOPT_API const char *mpiopt_text(mpiopt_worker *worker, const char *name) {
    const char *text;
    mpiopt__find(worker, name, &text);
    return text;
}

MPIOPT_API void mpiopt_send(mpiopt_worker *worker, double value) { mpiopt_send_values(worker, &value, 1); }

MPIOPT_API void mpiopt_send_values(mpiopt_worker *worker, const double *values, int count) {
    mpiopt__report(worker, MPIOPT__DONE, values, count, NULL);
}

MPIOPT_API void mpiopt_fail(mpiopt_worker *worker, const char *message) {
    mpiopt__report(worker, MPIOPT__ERROR, NULL, 0, message);
}

MPIOPT_API void mpiopt_close(mpiopt_worker *worker) {
    int owns_mpi = worker->owns_mpi;
    /* The master would wait for ever for a worker that just left. */
    snprintf(worker->misuse, sizeof worker->misuse, "the worker called mpiopt_close before the search was over.");
    while (mpiopt_receive(worker)) continue;
    if (worker->comm != MPI_COMM_NULL) MPI_Comm_free(&worker->comm);
    MPI_Comm_free(&worker->link);
    free(worker->order);
    free(worker);
    if (owns_mpi) MPI_Finalize();
}

#endif
