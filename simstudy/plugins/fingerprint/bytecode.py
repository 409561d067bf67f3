"""What a function's bytecode says that it uses."""

import dis
import functools
from collections.abc import Iterator
from dataclasses import dataclass, field
from types import CodeType

_ABOUT_A_CLASS = ("__doc__", "__firstlineno__")


@dataclass
class Usage:
    """The names in a function and in the functions inside it."""

    #: The globals that it reads, and those that it assigns.
    globals: list[str] = field(default_factory=list)
    assigned_globals: set[str] = field(default_factory=set)
    #: Every name of a global or an attribute.
    names: set[str] = field(default_factory=set)
    #: Each import, as the module, the members and the number of leading dots.
    imports: list[tuple[str, tuple[str, ...], int]] = field(default_factory=list)


@functools.lru_cache(maxsize=4096)
def usage_of(code: CodeType) -> Usage:
    """Return the names that some code uses."""
    usage = Usage()
    instructions = list(_instructions(code))
    for position, instruction in enumerate(instructions):
        name = instruction.argval
        if instruction.opcode in dis.hasname:
            usage.names.add(name)
        if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME") and not name.startswith("__"):
            usage.globals.append(name)
        elif instruction.opname == "STORE_GLOBAL":
            usage.assigned_globals.add(name)
        elif instruction.opname == "IMPORT_NAME":
            level, members = instructions[position - 2].argval, instructions[position - 1].argval
            usage.imports.append((name, members or (), level))
    return usage


@functools.lru_cache(maxsize=4096)
def operations_of(code: CodeType) -> tuple[str, tuple[object, ...]]:
    """Return what some code does, as text and the constants that it loads. No docstring counts."""
    operations: list[str] = []
    constants = []
    for instruction in dis.get_instructions(code):
        if instruction.opcode in dis.hasconst:
            operations.append(instruction.opname)
            constants.append(code.co_consts[instruction.arg or 0])
        elif instruction.opname == "STORE_NAME" and instruction.argval in _ABOUT_A_CLASS:
            del operations[-1], constants[-1:]
        elif instruction.opcode in dis.hasname:
            operations.append(f"{instruction.opname} {instruction.argrepr}")
        else:
            operations.append(f"{instruction.opname} {instruction.arg}")
    return " ".join(operations), tuple(constants)


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    for instruction in dis.get_instructions(code):
        if instruction.opname != "EXTENDED_ARG":
            yield instruction
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)
