"""The version check that every stored format shares."""

from intertick.errors import InputError, quoted


def check_version(version: object, newest: int, what: str) -> None:
    if type(version) is not int or version < 1:
        raise InputError(f"{what} is damaged: its version is {quoted(version)}.")
    if version > newest:
        raise InputError(
            f"{what} has version {version}, newer than the version {newest} that this release "
            "reads. Upgrade intertick."
        )
