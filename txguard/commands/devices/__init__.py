"""List the bundled devices, or print one."""
