! Every procedure of the Fortran module, for compiled.toml. It answers as worker.c does.
program simulation
    use mpiopt
    implicit none
    type(mpiopt_worker) :: worker
    double precision, allocatable :: x(:)
    double precision :: total
    integer :: comm

    call mpiopt_open(worker)
    comm = mpiopt_comm(worker)
    do while (mpiopt_receive(worker, x))
        total = mpiopt_value(worker, "offset") + 200 + 10*mpiopt_problem(worker) + x(1)
        if (mpiopt_trial_number(worker) < 1 .or. mpiopt_trial_worker(worker) /= 1 .or. &
            mpiopt_trial_slot(worker) /= 0 .or. mpiopt_trial_seed(worker) < 1) then
            call mpiopt_fail(worker, "the trial is not described")
        else if (x(1) < 1) then
            call mpiopt_fail(worker, mpiopt_text(worker, "why"))
        else if (mpiopt_problem(worker) == 1) then
            call mpiopt_send(worker, total)
        else
            call mpiopt_send(worker, [total, 3 - x(1)])
        end if
    end do
    call mpiopt_close(worker)
end program
