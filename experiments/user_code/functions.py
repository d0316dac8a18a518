"""What we can tell of a user's training function or agent class without running it."""

import inspect
import sys
from functools import partial
from inspect import Parameter
from typing import Any, Literal, NamedTuple

from gathershare.agents.global_settings import restored_settings
from gathershare.agents.user_learners import require_agent_class
from gathershare.envs.core.errors import BadInput
from gathershare.experiments.user_code.checksums import is_plain
from gathershare.experiments.user_code.imports import Source
from gathershare.experiments.user_code.loaders import Function, Given, Loader

FIRST_BUILT_INS = ("q", "hysteretic", "wolf", "optimist", "ppo", "jax_ppo", "gradient", "lola")
"""No user's learner can have these names. Any later built-in gives way to a user's of its name."""

_FUNCTION_ARGUMENTS = ("make_env", "rounds", "seed")
_CLASS_ARGUMENTS = ("actions", "discount", "rounds", "rng")
_KEYWORD_KINDS = (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY)


class UserCode(NamedTuple):
    """A user's function or class, as a plan needs it.

    Attributes:
        opener: `with opener() as function` gives it for one run.
        keywords: the names of its settings.
        defaults: those settings whose default is a plain value.
        required: those that have no default.
        import_name: the `module:function` of one that was given as an object, if it has one.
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


def examine(target: str | Function) -> UserCode:
    """Read a function or class, which is given as an object or named as `module:function`."""
    if not isinstance(target, str):
        given = Given(target, name_of(target))
        code = _read(target, given.name, given, given.checksum)
        return code._replace(import_name=_import_name(target))
    source = Source.named(target)
    imports = source.imports()
    with restored_settings(), imports:
        function, module = source.load()
    loader = Loader(source.value, source.imports, source.folders, imports.contents())
    return _read(function, target, loader, imports.checksum(module))


def name_of(function: Any) -> str:
    """What results call a function that was given as an object."""
    function = _without_partial(function)
    name = str(getattr(function, "__name__", type(function).__name__)).strip("<>")
    return f"your_{name}" if name in FIRST_BUILT_INS else name


def is_agent_class(thing: Any) -> bool:
    """Whether it is a class that is meant as an `Agent`, perhaps with some settings bound."""
    thing = _without_partial(thing)
    return isinstance(thing, type) and hasattr(thing, "act")


def _read(function: Function, name: str, opener: Loader | Given, checksum: str) -> UserCode:
    is_class = is_agent_class(function)
    if is_class:
        require_agent_class(_without_partial(function))
    own = _own_parameters(function, name, _CLASS_ARGUMENTS if is_class else _FUNCTION_ARGUMENTS)
    defaults = {one.name: one.default for one in own if one.kind in _KEYWORD_KINDS}
    return UserCode(
        opener=opener,
        kind="class" if is_class else "function",
        checksum=checksum,
        keywords=list(defaults),
        defaults={key: default for key, default in defaults.items() if is_plain(default)},
        required=[key for key, default in defaults.items() if default is Parameter.empty],
        takes_any_keyword=any(one.kind == Parameter.VAR_KEYWORD for one in own),
        given_rules=_has_flag(function, "given_rules"),
        sees_others_rewards=_has_flag(function, "sees_others_rewards"),
        import_name="",
    )


def _own_parameters(function: Function, name: str, ours: tuple[str, ...]) -> list[Parameter]:
    """Its parameters after those that take our arguments."""
    must_take = f"{name} must take ({', '.join(ours)})"
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError) as error:
        raise BadInput(f"{must_take}: {error}") from None
    if list(signature.parameters)[:2] == ["rules", "seed"]:
        raise BadInput(
            f"{must_take}: change its (rules, seed) to those, "
            "and get its environments from make_env"
        )
    try:
        taken = signature.bind_partial(*ours).arguments
    except TypeError as error:
        raise BadInput(f"{must_take}: {error}") from None
    return [one for one in signature.parameters.values() if one.name not in taken]


def _has_flag(function: Function, name: str) -> bool:
    """Whether the user has set an attribute such as `train.given_rules = True`."""
    inner_flag = getattr(_without_partial(function), name, False)
    return bool(getattr(function, name, inner_flag))


def _without_partial(function: Any) -> Any:
    while isinstance(function, partial):
        function = function.func
    return function


def _import_name(function: Function) -> str:
    """The `module:function` by which a command line can name it, if there is one."""
    home = getattr(function, "__module__", "")
    name = getattr(function, "__name__", "")
    module = sys.modules.get(home)
    file = getattr(module, "__file__", None)
    if file is None or getattr(module, name, None) is not function:
        return ""
    return f"{file if home == '__main__' else home}:{name}"
