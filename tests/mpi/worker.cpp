// A compiled worker that behaves as the constant `way` of its problem says.
#include <mpiopt.h>
#include <unistd.h>

#include <cmath>
#include <fstream>
#include <string>

int main() {
    mpiopt_worker *worker = mpiopt_open();
    int rank;
    MPI_Comm_rank(mpiopt_comm(worker), &rank);
    while (const double *x = mpiopt_receive(worker)) {
        const std::string way = mpiopt_text(worker, "way");
        if (way == "sum") {
            const double size = std::string(mpiopt_text(worker, "size")) == "large" ? 100 : 0;
            const double sum = x[0] + x[1] + size + mpiopt_value(worker, "list[1]");
            mpiopt_send(worker, sum + 1000 * mpiopt_problem(worker) + 10000 * mpiopt_dimension(worker));
        } else if (way == "fail") {
            if (x[0] == 0) mpiopt_fail(worker, "mesh tangled");
            else mpiopt_send(worker, x[0] == 1 ? NAN : x[0] == 2 ? -INFINITY : x[0]);
        } else if (way == "pair") {
            const double values[] = {x[0], 2 - x[0]};
            mpiopt_send_values(worker, values, 2);
        } else if (way == "misspelt") {
            mpiopt_send(worker, mpiopt_value(worker, "absent"));
        } else if (way == "leave") {
            break;
        } else if (way == "finalize" || way == "exit") {
            if (way == "finalize") MPI_Finalize();
            return 0;
        } else if (way == "held") {
            std::ofstream("started");
            while (access("go", F_OK)) usleep(20000);
            mpiopt_send(worker, 7);
        } else if (way == "stuck" && rank == 1) {
            mpiopt_fail(worker, "mesh tangled");
        } else if (way == "stuck" || way == "hang") {
            pause();
        }
    }
    mpiopt_close(worker);
}
