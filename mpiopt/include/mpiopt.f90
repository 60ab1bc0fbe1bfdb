! Makes a Fortran program a worker of mpiopt. mpiopt.h, which this module calls, describes each procedure.
!
!     use mpiopt
!     type(mpiopt_worker) :: worker
!     double precision, allocatable :: x(:)
!     call mpiopt_open(worker)
!     do while (mpiopt_receive(worker, x))
!         call mpiopt_send(worker, simulate(x, mpiopt_comm(worker)))
!     end do
!     call mpiopt_close(worker)
!
!     include=$(python -m mpiopt include)
!     mpicc -c "$include/mpiopt.c"
!     mpifort "$include/mpiopt.f90" simulation.f90 mpiopt.o -o simulation
module mpiopt
    use, intrinsic :: iso_c_binding
    implicit none
    private
    public :: mpiopt_worker, mpiopt_open, mpiopt_comm, mpiopt_receive, mpiopt_problem, mpiopt_value
    public :: mpiopt_text, mpiopt_send, mpiopt_fail, mpiopt_close
    public :: mpiopt_trial_number, mpiopt_trial_worker, mpiopt_trial_slot, mpiopt_trial_seed

    type :: mpiopt_worker
        private
        type(c_ptr) :: handle = c_null_ptr
    end type

    ! One value, or an array of the objectives, or of a fit's residuals or modelled values, followed by the constraints.
    interface mpiopt_send
        module procedure send_one, send_several
    end interface

    interface
        type(c_ptr) function c_open() bind(c, name="mpiopt_open")
            import
        end function
        integer(c_int) function c_comm(handle) bind(c, name="mpiopt_fortran_comm")
            import
            type(c_ptr), value :: handle
        end function
        type(c_ptr) function c_receive(handle) bind(c, name="mpiopt_receive")
            import
            type(c_ptr), value :: handle
        end function
        integer(c_int) function c_dimension(handle) bind(c, name="mpiopt_dimension")
            import
            type(c_ptr), value :: handle
        end function
        integer(c_int) function c_problem(handle) bind(c, name="mpiopt_problem")
            import
            type(c_ptr), value :: handle
        end function
        integer(c_int) function c_trial_number(handle) bind(c, name="mpiopt_trial_number")
            import
            type(c_ptr), value :: handle
        end function
        integer(c_int) function c_trial_worker(handle) bind(c, name="mpiopt_trial_worker")
            import
            type(c_ptr), value :: handle
        end function
        integer(c_int) function c_trial_slot(handle) bind(c, name="mpiopt_trial_slot")
            import
            type(c_ptr), value :: handle
        end function
        integer(c_int) function c_trial_seed(handle) bind(c, name="mpiopt_trial_seed")
            import
            type(c_ptr), value :: handle
        end function
        real(c_double) function c_value(handle, name) bind(c, name="mpiopt_value")
            import
            type(c_ptr), value :: handle
            character(kind=c_char), intent(in) :: name(*)
        end function
        type(c_ptr) function c_text(handle, name) bind(c, name="mpiopt_text")
            import
            type(c_ptr), value :: handle
            character(kind=c_char), intent(in) :: name(*)
        end function
        subroutine c_send(handle, values, count) bind(c, name="mpiopt_send_values")
            import
            type(c_ptr), value :: handle
            real(c_double), intent(in) :: values(*)
            integer(c_int), value :: count
        end subroutine
        subroutine c_fail(handle, message) bind(c, name="mpiopt_fail")
            import
            type(c_ptr), value :: handle
            character(kind=c_char), intent(in) :: message(*)
        end subroutine
        subroutine c_close(handle) bind(c, name="mpiopt_close")
            import
            type(c_ptr), value :: handle
        end subroutine
        integer(c_size_t) function c_length(text) bind(c, name="strlen")
            import
            type(c_ptr), value :: text
        end function
    end interface

contains

    subroutine mpiopt_open(worker)
        type(mpiopt_worker), intent(out) :: worker
        worker%handle = c_open()
    end subroutine

    ! The handle that `use mpi` takes. With `use mpi_f08`, assign it to a communicator's mpi_val.
    integer function mpiopt_comm(worker)
        type(mpiopt_worker), intent(in) :: worker
        mpiopt_comm = c_comm(worker%handle)
    end function

    ! Allocates x for each point. False once the search is over.
    logical function mpiopt_receive(worker, x)
        type(mpiopt_worker), intent(in) :: worker
        real(c_double), allocatable, intent(out) :: x(:)
        real(c_double), pointer :: numbers(:)
        type(c_ptr) :: point
        point = c_receive(worker%handle)
        mpiopt_receive = c_associated(point)
        if (mpiopt_receive) then
            call c_f_pointer(point, numbers, [c_dimension(worker%handle)])
            allocate (x(size(numbers)))
            x(:) = numbers
        end if
    end function

    integer function mpiopt_problem(worker)
        type(mpiopt_worker), intent(in) :: worker
        mpiopt_problem = c_problem(worker%handle)
    end function

    integer function mpiopt_trial_number(worker)
        type(mpiopt_worker), intent(in) :: worker
        mpiopt_trial_number = c_trial_number(worker%handle)
    end function

    integer function mpiopt_trial_worker(worker)
        type(mpiopt_worker), intent(in) :: worker
        mpiopt_trial_worker = c_trial_worker(worker%handle)
    end function

    integer function mpiopt_trial_slot(worker)
        type(mpiopt_worker), intent(in) :: worker
        mpiopt_trial_slot = c_trial_slot(worker%handle)
    end function

    integer function mpiopt_trial_seed(worker)
        type(mpiopt_worker), intent(in) :: worker
        mpiopt_trial_seed = c_trial_seed(worker%handle)
    end function

    real(c_double) function mpiopt_value(worker, name)
        type(mpiopt_worker), intent(in) :: worker
        character(*), intent(in) :: name
        mpiopt_value = c_value(worker%handle, trim(name)//c_null_char)
    end function

    function mpiopt_text(worker, name) result(text)
        type(mpiopt_worker), intent(in) :: worker
        character(*), intent(in) :: name
        character(:), allocatable :: text
        character(kind=c_char), pointer :: letters(:)
        type(c_ptr) :: start
        integer :: i
        start = c_text(worker%handle, trim(name)//c_null_char)
        call c_f_pointer(start, letters, [c_length(start)])
        allocate (character(size(letters)) :: text)
        do i = 1, size(letters)
            text(i:i) = letters(i)
        end do
    end function

    subroutine send_one(worker, value)
        type(mpiopt_worker), intent(in) :: worker
        real(c_double), intent(in) :: value
        call send_several(worker, [value])
    end subroutine

    subroutine send_several(worker, values)
        type(mpiopt_worker), intent(in) :: worker
        real(c_double), intent(in) :: values(:)
        call c_send(worker%handle, values, int(size(values), c_int))
    end subroutine

    subroutine mpiopt_fail(worker, message)
        type(mpiopt_worker), intent(in) :: worker
        character(*), intent(in) :: message
        call c_fail(worker%handle, trim(message)//c_null_char)
    end subroutine

    subroutine mpiopt_close(worker)
        type(mpiopt_worker), intent(inout) :: worker
        call c_close(worker%handle)
        worker%handle = c_null_ptr
    end subroutine
end module
