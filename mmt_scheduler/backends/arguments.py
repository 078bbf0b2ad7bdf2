"""A configuration as a script's command-line arguments."""

from collections.abc import Mapping


def to_arguments(config: Mapping[str, object]) -> list[str]:
    """``--name value`` for each entry, as a list that no shell ever sees."""
    arguments = []
    for name, value in config.items():
        text = str(value)
        # Standing alone, "--x" or "-1e-05" would look like another option to argparse.
        arguments += [f"--{name}={text}"] if text.startswith("-") else [f"--{name}", text]
    return arguments
