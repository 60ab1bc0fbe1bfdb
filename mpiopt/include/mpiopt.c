/* The functions of mpiopt.h as symbols to link to, for mpiopt.f90. C and C++ need the header alone. */
#define MPIOPT_API
#include "mpiopt.h"

int mpiopt_fortran_comm(const mpiopt_worker *worker) { return (int)MPI_Comm_c2f(mpiopt_comm(worker)); }
