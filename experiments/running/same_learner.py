"""One folder never holds two versions of a learner, and never answers for another learner.

There are two tests. A checksum notices any change to the code and values that it covers. Then a
stored run is replayed, which can notice the rest: a data file, say, or a module that is imported
only during a run.
"""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing

import numpy as np

from gathershare.envs.core.errors import BadInput
from gathershare.envs.core.states import states_of
from gathershare.envs.theory.policies import with_seat
from gathershare.experiments.messages import say
from gathershare.experiments.packing import unpack
from gathershare.experiments.plan import Plan, Result, Run
from gathershare.experiments.running.jobs import jobs
from gathershare.experiments.running.local_cores import Executor
from gathershare.experiments.storing.run_folder import RunFolder, library_versions

_REPLAYS_WITHOUT_CHECKSUM = 5


def conflict(folder: RunFolder, how: str, hint: str = "") -> BadInput:
    """The error for a folder that an experiment cannot use."""
    return BadInput(
        f"{folder.path} holds a different experiment ({how}); choose another --out{hint}"
    )


def require_same_learners(
    folder: RunFolder, plan: Plan, places: Mapping[int, Run], executor: Executor
) -> None:
    """Refuse a plan whose learners or partners did not make the folder's results.

    `places` has the plan's run for each of the folder's. Failed runs do not count, so a learner
    that has only ever failed may be mended and run again.
    """
    runs_of: dict[str, list[Run]] = defaultdict(list)
    unsure = set()
    for stored, result in folder.results():
        if not result.policy or stored.number not in places:
            continue
        run = places[stored.number]
        _require_same_fixed_partner(folder, run, result)
        seats = zip(stored.learners_by_seat, run.learners_by_seat, strict=True)
        for old, new in dict(seats).items():
            if old is None or new is None or old.is_built_in:
                continue
            is_same = folder.is_same_code(old, new)
            if is_same is None:
                unsure.add(new.name)
            elif not is_same:
                raise conflict(folder, f"it differs in code of {new.name}, or in a value it uses")
            runs_of[new.name].append(run._replace(number=stored.number))

    for name, runs in runs_of.items():
        if name in unsure:
            sample = runs[:: -(-len(runs) // _REPLAYS_WITHOUT_CHECKSUM)]
        else:
            sample = [min(runs, key=lambda run: run.rounds)]
        for run in sample:
            _require_replay(folder, name, run, executor, plan.timeout, name not in unsure)


def _require_same_fixed_partner(folder: RunFolder, run: Run, result: Result) -> None:
    """A result holds its partner's whole policy, so this needs no checksum."""
    partner = run.task.partner
    if partner is None or partner.learns or run.task.is_scored:
        return
    stored = unpack(result.policy)
    now = with_seat(states_of(run.task.rules), stored, partner.policy.table, partner.learners_seat)
    if not np.allclose(stored, now, rtol=0, atol=1e-9):
        raise conflict(folder, f"it differs in the policy of the partner {partner.name}")


def _require_replay(
    folder: RunFolder,
    name: str,
    run: Run,
    executor: Executor,
    timeout: float | None,
    has_same_checksum: bool,
) -> None:
    def replay() -> Result:
        with closing(executor.run(jobs([run], timeout))) as finished:
            ((result,),) = finished
        return result

    say(f"Replaying run {run.number:,}, to see that {name} is the learner that made it.")
    first = replay()
    if _is_same(first, folder.result(run.number)):
        return
    if first.record["failure"]:
        cause = f"now it fails ({first.record['failure']})"
    elif first.record.get("raced"):
        cause = "its processes or threads do not move in a fixed order"
    elif not _is_same(first, replay()):
        cause = "it draws from something other than its seed"
    elif folder.manifest["versions"] != [library_versions()]:
        cause = "library versions have changed"
    else:
        suspect = "a file that it reads" if has_same_checksum else "its code or its data"
        raise conflict(folder, f"{name} now gives another result: has {suspect} changed?")
    if not has_same_checksum:
        raise conflict(folder, f"{name} cannot be identified, and does not repeat its run: {cause}")
    say(f"The code of {name} is unchanged, but it does not repeat that run: {cause}.")


def _is_same(one: Result, other: Result) -> bool:
    if one.record.get("rounds_played") != other.record.get("rounds_played"):
        return False
    pairs = (one.policy, other.policy), (one.curve, other.curve)
    return all(a == b or (bool(a and b) and _is_close(a, b)) for a, b in pairs)


def _is_close(one: bytes, other: bytes) -> bool:
    """Another processor may round differently."""
    first, second = unpack(one), unpack(other)
    return first.shape == second.shape and np.allclose(first, second, rtol=1e-6, atol=1e-9)
