"""The `hybrid-belief` command. Each module is one subcommand."""
