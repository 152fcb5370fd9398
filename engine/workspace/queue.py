"""Which jobs may run. There is no scheduler: each waiting job reads the others' tickets and decides.

A ticket is a file in its job's folder, and counts only while the job is alive, so a crash blocks nobody.
Heavy and light jobs stand in a line each. Either line may fill the cores, and they share the memory.
"""

import contextlib
import json
import os
import time
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

import psutil

from engine import atomic, machine
from engine.locks import holding
from engine.workspace import owners

_WAITING, _RUNNING = "waiting.json", "running.json"
_SECONDS_BETWEEN_LOOKS = 0.25
_SECONDS_TO_LAPSE = 30  # a waiting process that is silent for so long is suspended, and is passed


class Need(NamedTuple):
    cores: int
    memory: int
    """Bytes, at its peak."""
    light: bool


class Ticket(NamedTuple):
    job: Path
    number: int
    need: Need
    running: bool
    lapsed: bool = False


def in_order(jobs: Path) -> AbstractContextManager[None]:
    """Whoever joins or leaves a line holds this, for a moment."""
    return holding(jobs / "queue.lock")


def join(job: Path, need: Need) -> None:
    """Within `in_order`. It is running at once if there is room."""
    number = 1 + max((each.number for each in tickets(job.parent)), default=0)
    atomic.write_text(job / _WAITING, json.dumps({"number": number} | need._asdict()), durable=False)
    if _has_turn(job):
        (job / _WAITING).rename(job / _RUNNING)


def wait_for_turn(job: Path, waiting: Callable[[], None] = lambda: None) -> bool:
    """False if the job was cancelled or removed meanwhile."""
    while (job / _WAITING).exists() and not (job / owners.CANCELLED).exists():
        # The lock is not taken for a mere look, so that a process is hardly ever suspended holding it.
        with contextlib.suppress(OSError):  # Windows renames no file that another is reading
            os.utime(job / _WAITING)
            if _has_turn(job):
                with in_order(job.parent):
                    if _has_turn(job):
                        (job / _WAITING).rename(job / _RUNNING)  # which needs no room on the disk
                        break
        waiting()
        time.sleep(_SECONDS_BETWEEN_LOOKS)
    return (job / _RUNNING).exists() and not (job / owners.CANCELLED).exists()


def place(job: Path) -> int:
    """In its line, from 1; 0 if it is not waiting."""
    if (own := _read(job)) is None or own.running:
        return 0
    return 1 + sum(each.need.light == own.need.light for each in _ahead(own, tickets(job.parent)))


def tickets(jobs: Path) -> list[Ticket]:
    """Of living jobs, in the order in which they came."""
    found = (_read(job) for job in jobs.iterdir() if owners.is_alive(job))
    return sorted(filter(None, found), key=lambda ticket: ticket.number)


def may_start(own: Ticket, everyone: Sequence[Ticket], cores: int, memory_left: int) -> bool:
    """`memory_left` is what the running jobs will leave at their peaks."""
    running, ahead = [each for each in everyone if each.running], _ahead(own, everyone)
    if any(each.need.light == own.need.light for each in ahead):
        return False
    if not running:  # however much it needs: there will never be more
        return not ahead or own.need.memory + ahead[0].need.memory <= memory_left
    busy = sum(each.need.cores for each in running if each.need.light == own.need.light)
    if (busy and busy + own.need.cores > cores) or own.need.memory > memory_left:
        return False
    # A light job may use what a heavy one will want, but only while that one has its elders to wait for.
    # So a stream of them cannot hold it back for ever.
    if not ahead or (own.need.light and any(each.number < ahead[0].number for each in running)):
        return True
    return own.need.memory + ahead[0].need.memory <= memory_left


def memory_when_idle(jobs: Path) -> int:
    """What a job would have at hand once the others have ended."""
    return machine.memory_at_hand() + sum(_held(each.job) for each in tickets(jobs) if each.running)


def _has_turn(job: Path) -> bool:
    everyone = tickets(job.parent)
    if (own := next((each for each in everyone if each.job == job), None)) is None:
        return False
    if len(everyone) == 1:
        return True
    to_come = sum(max(each.need.memory - _held(each.job), 0) for each in everyone if each.running)
    # What this process holds is at hand to the job only if the job is this process, and not its launcher.
    others = 0 if psutil.Process() in owners.processes(job) else _measured([psutil.Process()])
    return may_start(own, everyone, machine.cores(), machine.memory_at_hand() - others - to_come)


def _ahead(own: Ticket, everyone: Sequence[Ticket]) -> list[Ticket]:
    return [each for each in everyone if each.number < own.number and not (each.running or each.lapsed)]


def _held(job: Path) -> int:
    return _measured(owners.processes(job))


def _measured(processes: Sequence[psutil.Process]) -> int:
    """Memory that the user has set is for all jobs together, whatever they hold so far."""
    total = 0
    for process in [] if os.environ.get(machine.MEMORY_SETTING) else processes:
        with contextlib.suppress(psutil.Error):
            total += process.memory_info().rss
    return total


def _read(job: Path) -> Ticket | None:
    for name in (_WAITING, _RUNNING):  # in the order of the rename, so that it is never missed
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            silent = time.time() - (job / name).stat().st_mtime
            record = json.loads((job / name).read_bytes())
            number, running = record.pop("number"), name == _RUNNING
            return Ticket(job, number, Need(**record), running, not running and silent > _SECONDS_TO_LAPSE)
    return None
