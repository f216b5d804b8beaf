"""Device files, transmission files and meter logs."""
