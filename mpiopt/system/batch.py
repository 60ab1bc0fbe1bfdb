"""The batch job around a run: when it ends, and the folder through which its script and the run talk."""

import contextlib
import math
import os
import re
import subprocess
import time
from pathlib import Path

ANSWER_PATIENCE = 10.0
"""Seconds that a batch system's command gets."""
PBS_POLL = 120.0
"""Seconds by which the time used may lag in PBS: the default of its MoM's `$max_check_poll`."""


def job_end() -> float:
    """Return when the job ends, in seconds since the epoch, or infinity."""
    text = os.environ.get("SLURM_JOB_END_TIME", "")  # SLURM sets this from release 23.02
    if text.isdecimal() and int(text):
        return float(text)
    return ask_job_end() or _torque_end() or math.inf


def ask_job_end() -> float | None:
    """Ask the batch system, which knows of a limit that was changed. Return None if it does not tell."""
    for variable, ask in (("SLURM_JOB_ID", _ask_slurm), ("PBS_JOBID", _ask_pbs), ("LSB_JOBID", _ask_lsf)):
        if job := os.environ.get(variable):
            return ask(job)
    return None


def _ask_slurm(job: str) -> float | None:
    rows = _output("squeue", "-h", "-j", job, "-o", "%A %e", SLURM_TIME_FORMAT="%s").splitlines()
    # One task of a job array has the array's own id, for which squeue lists all the tasks.
    text = next((row.split()[-1] for row in rows if row.startswith(f"{job} ")), "")
    return float(text) if text.isdecimal() else math.inf if text == "NONE" else None


def _ask_pbs(job: str) -> float | None:
    fields = dict(re.findall(r"^\s*(\S+) = (.*\S)", _output("qstat", "-f", job, LC_ALL="C"), re.MULTILINE))
    with contextlib.suppress(KeyError, ValueError):  # TORQUE
        return time.time() + _seconds(fields["Walltime.Remaining"])
    with contextlib.suppress(KeyError, ValueError):
        limit = _seconds(fields["Resource_List.walltime"])
        end = time.time() + limit - _seconds(fields.get("resources_used.walltime", "0"))
        # The start gives the exact end, unless the job has been suspended, which stops its clock.
        with contextlib.suppress(KeyError, ValueError):
            start = fields.get("stime") or fields["start_time"]
            began = int(start) if start.isdecimal() else time.mktime(time.strptime(start))
            lag = PBS_POLL if "resources_used.walltime" in fields else math.inf
            return max(began + limit, end - lag)
        return end
    return None


def _torque_end() -> float | None:
    """Add the limit to the job's start, which is when its list of hosts was written."""
    with contextlib.suppress(KeyError, ValueError, OSError):
        if limit := _seconds(os.environ["PBS_WALLTIME"]):
            return os.stat(os.environ["PBS_NODEFILE"]).st_mtime + limit
    return None


def _ask_lsf(job: str) -> float | None:
    if (index := os.environ.get("LSB_JOBINDEX", "0")) != "0":
        job = f"{job}[{index}]"
    # "1:59 L" is hours and minutes until the limit. With "E" or "X" it is about the user's estimate instead.
    if left := re.match(r"\s*(\d+:\d+) L", _output("bjobs", "-noheader", "-o", "time_left", job)):
        return time.time() + 60 * _seconds(left[1])
    # "60 second(s) 120.0" is the time used and the limit in minutes, which a host's name may follow.
    answer = _output("bjobs", "-noheader", "-o", "run_time runtimelimit", job)
    found = re.match(r"\s*(\d+) second\(s\)\s+(\d+(?:\.\d+)?)", answer)
    return time.time() + 60 * float(found[2]) - int(found[1]) if found and float(found[2]) else None


def _seconds(text: str) -> float:
    """Read [[hours:]minutes:]seconds."""
    return sum(int(part) * 60.0**place for place, part in enumerate(reversed(text.split(":"))))


def _output(*command: str, **variables: str) -> str:
    try:
        return subprocess.run(
            command,
            env={**os.environ, **variables},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=ANSWER_PATIENCE,
        ).stdout
    except (OSError, subprocess.TimeoutExpired):
        return ""


CONTROL = "MPIOPT_CONTROL"
"""The variable in which a job script names a folder of its own.

A file named `SIGUSR1` there has the effect of that signal, which srun would hand to every process of the job,
simulators included. The run leaves a link to its `journal`, so that the script can ask `mpiopt status`
whether to go on: a launcher's exit code does not always tell.
"""


def was_warned() -> bool:
    """Tell whether the job script has passed on the warning."""
    return CONTROL in os.environ and os.path.exists(Path(os.environ[CONTROL], "SIGUSR1"))


def link_journal(journal: Path) -> None:
    """Show the job script which journal this run writes."""
    if folder := os.environ.get(CONTROL):
        with contextlib.suppress(OSError):
            link = Path(folder, "journal")
            link.unlink(missing_ok=True)
            link.symlink_to(journal.resolve())
