"""A user's training function or agent class: checked here, and loaded afresh for each run."""

import inspect
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Literal, NamedTuple

from gathershare.agents.global_settings import restored_settings
from gathershare.agents.user_learners import require_agent_class
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.user_code import pickling
from gathershare.experiments.user_code.checksums import checksum_of, is_plain
from gathershare.experiments.user_code.imports import CodeChanged, Imports, Source, local
from gathershare.experiments.user_code.main_module import findable_by_helpers

Train = Callable[..., Any]
FIRST_BUILT_INS = ("q", "hysteretic", "wolf", "optimist", "ppo", "jax_ppo", "gradient", "lola")
"""No user's learner can have these names. Any later built-in gives way to a user's of its name."""

_CHECKSUM_BEFORE: dict[str, str] = {}
"""A function that runs in this process may write to its own lists, and so change its checksum.
This leads from each checksum that arose so to the one that the function had at first."""


@dataclass(frozen=True)
class Snapshot:
    """A user's files as they were when the experiment was planned."""

    files: dict[str, bytes] = field(default_factory=dict, repr=False)
    time: float = field(default_factory=time.time)

    @contextmanager
    def unchanged(self, imports: Imports, folder: Path) -> Iterator[None]:
        """Enter `imports`. Raises `CodeChanged` if a file that the learner uses has been edited."""
        is_original = local(folder) == folder  # A cluster has a copy, which nobody edits.
        for file, text in self.files.items() if is_original else ():
            if not Path(file).is_file() or Path(file).read_bytes() != text:
                raise CodeChanged(file)
        with imports:
            yield
        for file in imports.files() - self.files.keys() if is_original else ():
            path = Path(file)  # It was imported only during the run.
            if path.is_relative_to(folder) and self.time < path.stat().st_mtime <= time.time():
                raise CodeChanged(file)


_FIRST_SNAPSHOTS: dict[str, Snapshot] = {}
"""By checksum, the files of the functions that cannot be compared with a fresh import."""


@dataclass(frozen=True)
class Named:
    """A function that was given as `module:function`."""

    source: Source
    snapshot: Snapshot

    @property
    def folders(self) -> list[Path]:
        """Where its code lies."""
        return [self.source.folder, self.source.working_folder]

    @contextmanager
    def __call__(self) -> Iterator[Train]:
        with self.snapshot.unchanged(self.source.imports(), self.source.folder):
            function = self.source.load()[0]
            with findable_by_helpers(function, self.source.load):
                yield function


@dataclass
class Given:
    """A function that was given as an object. Other processes get a copy of it for each run."""

    function: Train | None
    folders: list[Path]
    checksum: str
    _pickled: bytes = field(default=b"", repr=False)
    _snapshot: Snapshot = field(default_factory=Snapshot)

    def __reduce__(self) -> tuple[Any, ...]:
        self.freeze()
        return Given, (None, self.folders, self.checksum, self._pickled, self._snapshot)

    def freeze(self) -> None:
        """Make the copy, from the function as it is now."""
        if self._pickled:
            return
        try:
            self._pickled = self._by_name() or pickling.dumps_by_value(self.function)
        except Exception as error:
            raise BadInput(
                f"{name_of(self.function)} cannot be sent to other processes ({error}); make what "
                "it uses inside it, or pass workers=0"
            ) from error

    def _by_name(self) -> bytes:
        """A pickle that imports the user's modules, unless that would give another function.

        It would if a file has been edited since its import, or a value in a module has been set.
        """
        pickled = pickling.dumps(self.function)
        try:
            checksum, imports = self._load_afresh(pickled)
        except Exception:
            return b""
        is_other = bool(imports.modules) and checksum != self.checksum
        # A module that draws random numbers as it is imported gives another checksum every time.
        if is_other and checksum == self._load_afresh(pickled)[0]:
            return b""
        self._snapshot = Snapshot(imports.contents())
        if is_other:
            self._snapshot = _FIRST_SNAPSHOTS.setdefault(self.checksum, self._snapshot)
        return pickled

    def _load_afresh(self, pickled: bytes) -> tuple[str, Imports]:
        imports = self._imports()
        with restored_settings(), redirect_stdout(sys.stderr), imports:
            return checksum_of(pickle.loads(pickled)), imports

    def _imports(self) -> Imports:
        return Imports([str(local(folder)) for folder in self.folders])

    @contextmanager
    def __call__(self) -> Iterator[Train]:
        if self.function is None:
            with self._snapshot.unchanged(self._imports(), self.folders[0]):
                load = partial(pickle.loads, self._pickled)
                function = load()
                with findable_by_helpers(function, load):
                    yield function
            return
        try:
            yield self.function
        finally:
            _CHECKSUM_BEFORE.setdefault(checksum_of(self.function), self.checksum)


class UserCode(NamedTuple):
    """What is known of a function or class without running it.

    Attributes:
        opener: gives it, as fresh as it can be had.
        keywords: its settings. `defaults` has those whose default is a plain value, and `required`
            those that have none.
    """

    opener: Named | Given
    kind: Literal["function", "class"]
    checksum: str
    keywords: list[str]
    defaults: dict[str, Any]
    required: list[str]
    takes_any_keyword: bool
    given_rules: bool
    sees_others_rewards: bool
    import_name: str


def name_of(function: Any) -> str:
    """What results call a function that was given as an object."""
    if isinstance(function, partial):
        return name_of(function.func)
    name = str(getattr(function, "__name__", type(function).__name__)).strip("<>")
    return f"your_{name}" if name in FIRST_BUILT_INS else name


def is_agent_class(thing: Any) -> bool:
    """Whether it is a class that is meant as an `Agent`, perhaps with some settings bound."""
    thing = thing.func if isinstance(thing, partial) else thing
    return isinstance(thing, type) and hasattr(thing, "act")


def examine(target: str | Train) -> UserCode:
    """Load a function or class once, and read its signature."""
    opener: Named | Given
    if isinstance(target, str):
        source = Source.named(target)
        imports = source.imports()
        with restored_settings(), imports:
            function, module = source.load()
        checksum = imports.checksum(module)
        opener = Named(source, Snapshot(imports.contents()))
    else:
        function = target
        checksum = checksum_of(function)
        checksum = _CHECKSUM_BEFORE.get(checksum, checksum)
        opener = Given(function, [_root_of(function)], checksum)
    if is_agent_class(function):
        require_agent_class(getattr(function, "func", function))
    rest = _further_parameters(function, target if isinstance(target, str) else name_of(target))
    keywords = [e for e in rest if e.kind in (e.POSITIONAL_OR_KEYWORD, e.KEYWORD_ONLY)]
    return UserCode(
        opener=opener,
        kind="class" if is_agent_class(function) else "function",
        checksum=checksum,
        keywords=[entry.name for entry in keywords],
        defaults={entry.name: entry.default for entry in keywords if is_plain(entry.default)},
        required=[entry.name for entry in keywords if entry.default is entry.empty],
        takes_any_keyword=any(entry.kind == entry.VAR_KEYWORD for entry in rest),
        given_rules=_flag(function, "given_rules"),
        sees_others_rewards=_flag(function, "sees_others_rewards"),
        import_name="" if isinstance(target, str) else _import_name(function),
    )


def _flag(function: Any, name: str) -> bool:
    inner = function.func if isinstance(function, partial) else None
    return bool(getattr(function, name, getattr(inner, name, False)))


def _further_parameters(function: Any, name: str) -> list[inspect.Parameter]:
    """Those after the arguments that we pass."""
    ours = ["make_env", "rounds", "seed"]
    if is_agent_class(function):
        ours = ["actions", "discount", "rounds", "rng"]
    try:
        signature = inspect.signature(function)
        if list(signature.parameters)[:2] == ["rules", "seed"]:
            raise TypeError(
                "change its (rules, seed) to those, and get its environments from make_env"
            )
        taken = signature.bind_partial(*ours).arguments
    except (TypeError, ValueError) as error:
        raise BadInput(f"{name} must take ({', '.join(ours)}): {error}") from None
    return [entry for entry in signature.parameters.values() if entry.name not in taken]


def _import_name(function: Any) -> str:
    """The `module:function` by which a command line can name it, if there is one."""
    home = getattr(function, "__module__", "")
    name = getattr(function, "__name__", "")
    module = sys.modules.get(home)
    file = getattr(module, "__file__", None)
    if file is None or getattr(module, name, None) is not function:
        return ""
    return f"{file if home == '__main__' else home}:{name}"


def _root_of(function: Any) -> Path:
    """The folder from which a function's module was imported."""
    name = getattr(getattr(function, "func", function), "__module__", "")
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        return Path.cwd()
    return Path(file).absolute().parents[name.count(".") + (Path(file).stem == "__init__")]
