"""The command's parts: flags, --check, signals, systemd and the progress bar."""
