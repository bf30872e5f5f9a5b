"""The command group, which suggests an option or a command only for a slip of spelling."""

from typing import Any

from typer.core import TyperGroup

from fpsphere.io.spelling import intended


class Commands(TyperGroup):
    """Typer's own suggestions go by shared letters, and so offer `export` for `import`.

    Typer's releases differ in where their contexts and errors are defined, so neither is named.
    """

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        self.suggest_commands = False
        if args and args[0] not in self.commands and (meant := intended(args[0], self.commands)):
            ctx.fail(f"No such command {args[0]!r}. Did you mean {meant!r}?")
        return super().resolve_command(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        try:
            return super().invoke(ctx)
        except Exception as error:
            _keep_the_intended_option(error)
            raise


def _keep_the_intended_option(error: Any) -> None:
    if getattr(error, "possibilities", None):
        meant = intended(error.option_name, error.possibilities)
        error.possibilities = [meant] if meant else None
