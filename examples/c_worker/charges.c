/* Thomson's problem: the energy of four unit charges on a sphere. The ranks of a group share the pairs. */
#include <mpiopt.h>

enum { CHARGES = 4 };

static double energy(const double *x, MPI_Comm comm) {
    /* Rotating the sphere changes nothing, so one charge stays at the pole and one on the first meridian. */
    const double polar[CHARGES] = {0, x[0], x[1], x[2]}, azimuth[CHARGES] = {0, 0, x[3], x[4]};
    double share = 0, total;
    int rank, size, pair = 0;
    MPI_Comm_rank(comm, &rank);
    MPI_Comm_size(comm, &size);
    for (int i = 0; i < CHARGES; i++)
        for (int j = 0; j < i; j++)
            if (pair++ % size == rank) {
                double cosine = cos(polar[i]) * cos(polar[j]) +
                                sin(polar[i]) * sin(polar[j]) * cos(azimuth[i] - azimuth[j]);
                share += 1 / sqrt(2 - 2 * cosine);
            }
    MPI_Allreduce(&share, &total, 1, MPI_DOUBLE, MPI_SUM, comm);
    return total;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    mpiopt_worker *worker = mpiopt_open();
    /* A real code would read its mesh here, once. */
    const double *x;
    while ((x = mpiopt_receive(worker)))
        mpiopt_send(worker, energy(x, mpiopt_comm(worker)));
    mpiopt_close(worker);
    MPI_Finalize();
    return 0;
}
