# Loads libmalm, and keeps Julia's tasks and interrupts from crossing Go's frames.

const LIBRARY = Ref{Ptr{Cvoid}}(C_NULL)

function __init__()
    name = Sys.iswindows() ? "libmalm.dll" : Sys.isapple() ? "libmalm.0.dylib" : "libmalm.so.0"
    path = get(ENV, "MALM_LIBRARY", name)
    try
        LIBRARY[] = Libdl.dlopen(path)  # never closed: Go cannot be unloaded
    catch cause
        error("$(sprint(showerror, cause))\nRun `make install`, or set MALM_LIBRARY to the library's file.")
    end
end

entry(name::Symbol) = Libdl.dlsym(LIBRARY[], name)

const GATES = Dict{Int,ReentrantLock}()
const GATES_LOCK = ReentrantLock()

# Every use of the library goes through here. Go ties its frames to the thread, so if a callback does yield, its task
# must come back on that thread, and no other task may enter Go there in between. Ctrl-C waits for a callback.
function in_library(action::Function)
    task = current_task()
    was_sticky = task.sticky
    task.sticky = true
    try
        gate = lock(() -> get!(ReentrantLock, GATES, Threads.threadid()), GATES_LOCK)
        return lock(() -> disable_sigint(action), gate)
    finally
        task.sticky = was_sticky
    end
end
