/* Every call of mpiopt.h, for compiled.toml. */
#include <mpiopt.h>

int main(void) {
    mpiopt_worker *worker = mpiopt_open();
    const double *x;
    while ((x = mpiopt_receive(worker))) {
        int ranks, problem = mpiopt_problem(worker);
        double values[2];
        MPI_Comm_size(mpiopt_comm(worker), &ranks);
        values[0] = mpiopt_value(worker, "offset") + 100 * ranks + 10 * problem + x[0];
        values[1] = 3 - x[mpiopt_dimension(worker) - 1];
        if (mpiopt_trial_number(worker) < 1 || mpiopt_trial_worker(worker) != 1 || mpiopt_trial_slot(worker) != 0 ||
            mpiopt_trial_seed(worker) < 1)
            mpiopt_fail(worker, "the trial is not described");
        else if (x[0] < 1)
            mpiopt_fail(worker, mpiopt_text(worker, "why"));
        else if (problem == 1)
            mpiopt_send(worker, values[0]);
        else
            mpiopt_send_values(worker, values, 2);
    }
    mpiopt_close(worker);
    return 0;
}
