"""The help pages, and the way to declare an option for them.

Typer's own pages name Python types, and they wrap examples so that these cannot be copied. So we
lay the pages out ourselves, from these parts:

- The first paragraph of a command's docstring is its line in the list of commands, and the other
  paragraphs describe it. A last section, "Examples:", is printed as it stands.
- `option`, `switch` and `argument` give each parameter a placeholder, a text and a group.
"""

import inspect
import shutil
import textwrap
from enum import StrEnum
from typing import Any, get_args

import typer
from typer.core import TyperCommand, TyperGroup

_WIDEST = 80
_NARROWEST = 50
_NAME_COLUMNS = 22  # The text of an option begins after this many columns.
_NO_BREAK = "\N{NO-BREAK SPACE}"
_PLACEHOLDERS = {
    "POWER": "A POWER needs its unit, as in 30dBm, 1W or 10mW.",
    "SHARE": "A SHARE is a percentage such as 0.1%, or a fraction such as 1e-3.",
    "VALUES": "VALUES is one value for all, a list such as 1,1,2, or a file. Write FILE:NAME to "
    "choose one column or variable of the file.",
}
Row = tuple[str, str]  # a name, and the text beside it


class Group(StrEnum):
    """The headings under which options are listed, in the order of the page."""

    MAIN = "Main options"
    OUTPUT = "Output"
    METHOD = "Method"
    OBJECTIVE = "Objective"
    SYSTEM = "Noise and power consumption"
    CONSTRAINTS = "Weights and constraints"
    READING = "Reading channel files"
    OTHER = "Other options"


def option(
    placeholder: str,
    text: str,
    group: Group = Group.MAIN,
    *,
    default: str | bool = True,
    names: tuple[str, ...] = (),
    **more: Any,
) -> Any:
    """An option that takes a value. `default` says in words what happens if it is left out."""
    return typer.Option(
        *names, metavar=placeholder, help=text, rich_help_panel=group, show_default=default, **more
    )


def switch(name: str, text: str, group: Group = Group.MAIN) -> Any:
    """An option that takes no value."""
    return typer.Option(name, help=text, rich_help_panel=group)


def argument(placeholder: str, text: str, *, default: str | bool = True) -> Any:
    """A positional argument. `default` says in words what happens if it is left out."""
    return typer.Argument(metavar=placeholder, help=text, show_default=default)


def _fill(text: str, first: str = "", rest: str = "") -> str:
    """Break lines only at spaces, so that the name of an option stays whole."""
    width = max(_NARROWEST, min(shutil.get_terminal_size().columns, _WIDEST))
    return textwrap.fill(
        " ".join(text.split()).replace("Default: ", f"Default:{_NO_BREAK}"),
        width - 1,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    ).replace(_NO_BREAK, " ")


def _heading(title: str) -> str:
    return typer.style(f"{title}:", bold=True)


def _section(title: str, rows: list[Row], columns: int = _NAME_COLUMNS) -> str:
    """Names with their texts beside them. A long name gets a line of its own."""
    lines, margin = [_heading(title)], " " * columns
    for name, text in rows:
        start = f"  {name}  "
        if len(start) > columns:
            lines += [start.rstrip(), _fill(text, margin, margin)]
        else:
            lines.append(_fill(text, start.ljust(columns), margin))
    return "\n".join(lines)


def _is_option(parameter: Any) -> bool:
    return bool(parameter.opts[0].startswith("-"))


def _default(parameter: Any) -> str:
    """The sentence on what happens if a parameter is left out. A switch needs none."""
    value = parameter.default
    if getattr(parameter, "is_flag", False):
        return ""
    if parameter.required:
        return "Required." if _is_option(parameter) else ""
    if isinstance(parameter.show_default, str):
        return f"Default: {parameter.show_default}."
    if value is None:
        return ""
    if isinstance(value, float):
        value = f"{value:g}".replace("e-0", "e-")
    return f"Default: {value}."


def _row(parameter: Any) -> Row:
    name = parameter.metavar or ""
    if _is_option(parameter):
        flags = ", ".join(sorted(parameter.opts, key=len) + parameter.secondary_opts)
        name = f"{flags} {name}".rstrip()
    return name, f"{parameter.help} {_default(parameter)}"


def _parameter_sections(parameters: list[Any]) -> list[str]:
    """The arguments, the options by group, and what their placeholders mean."""
    sections = []
    if arguments := [_row(item) for item in parameters if not _is_option(item)]:
        sections.append(_section("Arguments", arguments))
    groups: dict[str, list[Row]] = {group: [] for group in Group}
    for item in filter(_is_option, parameters):  # Typer's own --help has no group.
        groups[getattr(item, "rich_help_panel", None) or Group.OTHER].append(_row(item))
    filled = {title: rows for title, rows in groups.items() if rows}
    for title, rows in filled.items():
        sections.append(_section(title if len(filled) > 1 else "Options", rows))
    used = {(item.metavar or "").partition(",")[0] for item in parameters}
    if meanings := [text for name, text in _PLACEHOLDERS.items() if name in used]:
        sections.append("\n".join(map(_fill, meanings)))
    return sections


def _command_sections(commands: dict[str, Any]) -> list[str]:
    """The commands under the headings that they were registered with."""
    purposes: dict[str, list[Row]] = {}
    for name, command in commands.items():
        summary = (command.help or "").partition("\n\n")[0]
        purposes.setdefault(command.rich_help_panel, []).append((name, summary))
    columns = max(map(len, commands)) + 4
    return [_section(title, rows, columns) for title, rows in purposes.items()]


def _print_page(command: Any, context: Any) -> None:
    description, _, examples = inspect.cleandoc(command.help or "").partition("\n\nExamples:\n")
    usage = " ".join([context.command_path, *command.collect_usage_pieces(context)])
    sections = [f"{_heading('Usage')} {usage}", *map(_fill, description.split("\n\n"))]
    if isinstance(command, TyperGroup):
        sections += _command_sections(dict(command.commands))
    sections += _parameter_sections(command.get_params(context))
    if examples:  # They come last, where they stay on the screen.
        sections.append(
            f"{_heading('Examples')}\n{textwrap.indent(textwrap.dedent(examples), '  ')}"
        )
    typer.echo("\n\n".join(sections))


class Command(TyperCommand):
    """A command with our help page."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        # An old Typer with a new Click loses the texts of arguments, so take them from the source.
        declared = inspect.signature(kwargs["callback"]).parameters
        for item in kwargs["params"]:
            if not _is_option(item):
                item.help = get_args(declared[item.name].annotation)[1].help

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        """The words of the usage line, which Typer's versions would each bracket differently."""
        arguments = [item for item in self.params if not _is_option(item)]
        return [
            "[OPTIONS]",
            *(f"{a.metavar}" if a.required else f"[{a.metavar}]" for a in arguments),
        ]

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the page at once, as Typer's own method does."""
        _print_page(self, ctx)


class Commands(TyperGroup):
    """A command that has subcommands, with our help page."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Print the page at once. Typer relies on that when no subcommand is given."""
        _print_page(self, ctx)
