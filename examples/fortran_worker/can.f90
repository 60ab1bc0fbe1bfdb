! The sheet metal of a can, which must hold a volume that the problem file gives.
program can
    use mpiopt
    implicit none
    double precision, parameter :: pi = acos(-1d0)
    type(mpiopt_worker) :: worker
    double precision, allocatable :: x(:)
    double precision :: area, shortfall

    call mpiopt_open(worker)
    do while (mpiopt_receive(worker, x))
        associate (radius => x(1), height => x(2))
            area = 2*pi*radius*(radius + height)
            shortfall = 1 - pi*radius**2*height/mpiopt_value(worker, "volume")
        end associate
        call mpiopt_send(worker, [area, shortfall])
    end do
    call mpiopt_close(worker)
end program
