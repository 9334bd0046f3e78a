"""Path sets, backups and traffic splits."""
