"""A user's training function: checked here, and opened afresh wherever a run is done."""

import inspect
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import cloudpickle

from gathershare.agents.catalogue import LEARNERS
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.planning.checksums import checksum_of, is_plain
from gathershare.experiments.planning.user_code import (
    CodeChanged,
    Imports,
    Source,
    local,
)

Train = Callable[..., Any]


@dataclass(frozen=True)
class Named:
    """A function that was given as `module:function`, with its `files` as they were then."""

    source: Source
    files: dict[str, bytes] = field(repr=False)

    @property
    def folders(self) -> list[Path]:
        """Where its code lies."""
        return [self.source.folder, self.source.working_folder]

    @property
    def package(self) -> str:
        """The top of its module's name."""
        return self.source.module.partition(".")[0]

    @contextmanager
    def __call__(self) -> Iterator[Train]:
        if local(self.source.folder) == self.source.folder:  # A cluster has a copy of its own.
            for file, text in self.files.items():
                if not Path(file).is_file() or Path(file).read_bytes() != text:
                    raise CodeChanged(
                        f"{file} was changed while its runs were going on: undo that."
                    )
        with self.source.imports():
            yield self.source.load()[0]


@dataclass
class Given:
    """A function that was given as an object. Other processes get a copy of it for each run."""

    function: Train | None
    folders: list[Path]
    package: ClassVar[str] = ""
    _pickled: bytes = field(default=b"", repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return Given, (None, self.folders, self.pickled())

    def pickled(self) -> bytes:
        """The function with all that it refers to, as it was when this was first asked."""
        try:
            self._pickled = self._pickled or cloudpickle.dumps(self.function)
        except Exception as error:
            raise BadInput(
                f"{name_of(self.function)} cannot be sent to other processes ({error}); make what "
                "it uses inside it, or pass workers=0"
            ) from error
        return self._pickled

    @contextmanager
    def __call__(self) -> Iterator[Train]:
        if self.function is not None:
            yield self.function
            return
        with Imports([str(local(folder)) for folder in self.folders], ""):
            yield pickle.loads(self._pickled)


class Facts(NamedTuple):
    """What a run folder keeps of a function. `defaults` are those of its keywords."""

    checksum: str
    defaults: dict[str, Any]
    takes_any_keyword: bool
    given_rules: bool


def name_of(function: Any) -> str:
    """What results call a function that was given as an object."""
    if isinstance(function, partial):
        return name_of(function.func)
    name = str(getattr(function, "__name__", type(function).__name__)).strip("<>")
    return f"your_{name}" if name in LEARNERS else name


def examine(target: str | Train) -> tuple[Named | Given, Facts, list[str]]:
    """A way to open the function, the facts about it, and the keywords that it requires."""
    opener: Named | Given
    if isinstance(target, str):
        source = Source.named(target)
        name = target
        imports = source.imports()
        with imports:
            function, module = source.load()
        opener = Named(source, imports.contents())
        checksum = imports.checksum(module)
    else:
        function = target
        name = name_of(target)
        opener = Given(function, [_root_of(function)])
        checksum = checksum_of(function)
    try:
        signature = inspect.signature(function)
        taken = signature.bind_partial("make_env", "rounds", "seed").arguments
    except (TypeError, ValueError) as error:
        raise BadInput(f"{name} must take (make_env, rounds, seed): {error}") from None
    rest = [entry for entry in signature.parameters.values() if entry.name not in taken]
    keywords = [e for e in rest if e.kind in (e.POSITIONAL_OR_KEYWORD, e.KEYWORD_ONLY)]
    facts = Facts(
        checksum=checksum,
        defaults={e.name: e.default if is_plain(e.default) else None for e in keywords},
        takes_any_keyword=any(entry.kind == entry.VAR_KEYWORD for entry in rest),
        given_rules=bool(getattr(function, "given_rules", False)),
    )
    return opener, facts, [entry.name for entry in keywords if entry.default is entry.empty]


def _root_of(function: Any) -> Path:
    """The folder from which a function's module was imported."""
    name = getattr(getattr(function, "func", function), "__module__", "")
    file = getattr(sys.modules.get(name), "__file__", None)
    if file is None:
        return Path.cwd()
    return Path(file).absolute().parents[name.count(".") + (Path(file).stem == "__init__")]
