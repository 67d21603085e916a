"""The objects in which users give a method its options."""


class Options:
    """Base of the frozen, hashable option objects that users pass as `method`."""


def require_positive(options: Options, *names: str) -> None:
    """Each of those fields must be None or a positive integer."""
    for name in names:
        value = getattr(options, name)
        if value is None:
            continue
        is_integer = hasattr(value, "__index__") and not isinstance(value, bool)
        if not is_integer or value < 1:
            raise ValueError(f"{type(options).__name__}({name}={value!r}): {name} must be a positive integer")


def require_choice(options: Options, name: str, choices: tuple[object, ...]) -> None:
    if getattr(options, name) not in choices:
        given = f"{type(options).__name__}({name}={getattr(options, name)!r})"
        raise ValueError(f"{given}: {name} must be one of {', '.join(map(repr, choices))}")


DEFAULT_P_FAIL = 0.01  # where a plan is tuned if nothing else is known
