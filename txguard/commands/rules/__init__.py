"""List the rules and their sources, or show one."""
