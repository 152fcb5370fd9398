"""The process behind a job: python -m engine.workspace.waiter WORKSPACE JOB.

It loads the engine only when its turn comes, so a job that waits takes hardly any memory.
"""

import sys
from pathlib import Path

from engine.locks import holding
from engine.workspace import owners, queue


def main(folder: str, job_id: str) -> None:
    job = Path(folder) / "jobs" / job_id
    with holding(job / owners.WORKER_LOCK):
        if queue.wait_for_turn(job):
            from engine.workspace import worker

            worker.main(folder, job_id)


if __name__ == "__main__":
    main(*sys.argv[1:])
