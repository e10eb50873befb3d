"""The `variantblp` command. Nothing heavy is imported until a subcommand needs it."""

from policy.command.commands import main

__all__ = ["main"]
