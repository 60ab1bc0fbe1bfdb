! Uses the procedures of the Fortran module that the example does not.
program check
    use, intrinsic :: iso_c_binding
    use mpiopt
    implicit none
    type(mpiopt_worker) :: worker
    double precision, allocatable :: x(:)
    interface
        integer(c_int) function size_of(comm) bind(c)
            import
            integer(c_int), value :: comm
        end function
    end interface

    call mpiopt_open(worker)
    do while (mpiopt_receive(worker, x))
        if (x(1) < 1) then
            call mpiopt_fail(worker, mpiopt_text(worker, "why  ")//"!")
        else if (mpiopt_text(worker, "why") == "trial") then
            call mpiopt_send(worker, dble([mpiopt_trial_number(worker), mpiopt_trial_worker(worker), &
                                           mpiopt_trial_slot(worker), mpiopt_trial_seed(worker)]))
        else
            call mpiopt_send(worker, x(1) + 10*mpiopt_problem(worker) + 100*size_of(mpiopt_comm(worker)))
        end if
    end do
    call mpiopt_close(worker)
end program
