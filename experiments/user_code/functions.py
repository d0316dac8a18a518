"""A user's training function or agent class: checked here, and loaded afresh for each run."""

import inspect
import pickle
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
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
class Loader:
    """Loads a function afresh for each run, in any process, among modules of its own.

    Attributes:
        folders: where its code lies. The first is its own.
        files: the user's files as they were at `planned`, when the experiment was planned.
    """

    load: Callable[[], Train]
    imports: Callable[[], Imports]
    folders: list[Path]
    files: dict[str, bytes] = field(repr=False)
    planned: float = field(default_factory=time.time)

    @contextmanager
    def __call__(self) -> Iterator[Train]:
        """Raises `CodeChanged` if a file that the function uses has been edited."""
        folder = self.folders[0]
        is_original = local(folder) == folder  # A cluster has a copy, which nobody edits.
        for file, text in self.files.items() if is_original else ():
            if not Path(file).is_file() or Path(file).read_bytes() != text:
                raise CodeChanged(file)
        imports = self.imports()
        with imports:
            function = self.load()
            with findable_by_helpers(function, self.load):
                yield function
        for file in imports.files() - self.files.keys() if is_original else ():
            path = Path(file)  # It was imported only during the run.
            if path.is_relative_to(folder) and self.planned < path.stat().st_mtime <= time.time():
                raise CodeChanged(file)


_FIRST_LOADERS: dict[str, Loader] = {}
"""By checksum, those of the functions that cannot be compared with a fresh import."""


@dataclass
class Given:
    """A function that was given as an object. In a pickle it becomes the `Loader` of a copy."""

    function: Train
    checksum: str

    @contextmanager
    def __call__(self) -> Iterator[Train]:
        try:
            yield self.function
        finally:
            _CHECKSUM_BEFORE.setdefault(checksum_of(self.function), self.checksum)

    def __reduce__(self) -> tuple[Any, ...]:
        return Loader, tuple(vars(self.loader).values())

    @cached_property
    def loader(self) -> Loader:
        """Of a copy of the function, as that is when this is first asked for."""
        try:
            return self._by_name() or self._loader_of(pickling.dumps_by_value(self.function))
        except Exception as error:
            raise BadInput(
                f"{name_of(self.function)} cannot be sent to other processes ({error}); make what "
                "it uses inside it, or pass workers=0"
            ) from error

    def _loader_of(self, pickled: bytes) -> Loader:
        folders = [_root_of(self.function)]
        return Loader(partial(pickle.loads, pickled), partial(Imports, folders), folders, {})

    def _by_name(self) -> Loader | None:
        """One that imports the user's modules, unless that would give another function.

        It would if a file has been edited since its import, or a value in a module has been set.
        """
        loader = self._loader_of(pickling.dumps(self.function))
        try:
            checksum, imports = _trial_load(loader)
        except Exception:
            return None
        loader = replace(loader, files=imports.contents(), planned=time.time())
        if not imports.modules or checksum == self.checksum:
            return loader
        # A module that draws random numbers as it is imported gives another checksum every time.
        if checksum == _trial_load(loader)[0]:
            return None
        return replace(_FIRST_LOADERS.setdefault(self.checksum, loader), load=loader.load)


def _trial_load(loader: Loader) -> tuple[str, Imports]:
    imports = loader.imports()
    with restored_settings(), redirect_stdout(sys.stderr), imports:
        return checksum_of(loader.load()), imports


class UserCode(NamedTuple):
    """What is known of a function or class without running it.

    Attributes:
        opener: gives it, as fresh as it can be had.
        keywords: its settings. `defaults` has those whose default is a plain value, and `required`
            those that have none.
    """

    opener: Loader | Given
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
    opener: Loader | Given
    if isinstance(target, str):
        source = Source.named(target)
        imports = source.imports()
        with restored_settings(), imports:
            function, module = source.load()
        checksum = imports.checksum(module)
        opener = Loader(source.value, source.imports, source.folders, imports.contents())
    else:
        function = target
        checksum = checksum_of(function)
        checksum = _CHECKSUM_BEFORE.get(checksum, checksum)
        opener = Given(function, checksum)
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
